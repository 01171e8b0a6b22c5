/* tidemark bench: from flags to a plan, and from a run to its report. */
#include "ops/command/command.h"
#include "node/runtime/base/process.h"
#include "ops/bench/workloads.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define SLOTS_MAX 100000
#define DURATION_MS_MAX ((Millis)30 * 24 * 3600 * 1000)
/* Of the values in one request or reply, which must fit a page; and of all that are in flight. */
#define BATCH_BYTES_MAX (2 * MIB)
#define UNDER_WAY_BYTES_MAX GIB

typedef struct Workload {
    OperationStart *start;
    uint64_t depth;
    uint64_t batch_keys; /* 0 if it takes no --batch */
    bool reads_view;
} Workload;

static const Flag WORKLOAD = {"WORKLOAD", FLAG_CHOICE,
                              "load|put|churn|get|get-at|scan|transaction"};

/* In the order of those choices. */
static const Workload WORKLOADS[] = {
    {workload_load, 4, .batch_keys = 100},
    {workload_put, 64},
    {workload_churn, 64},
    {workload_get, 64},
    {workload_get_at, 64, .reads_view = true},
    {workload_scan, 4, .batch_keys = 100, .reads_view = true},
    {workload_transaction, 64},
};

static const Flag CONNECTIONS = {"--connections", FLAG_NUMBER, "N", "Clients (4)", 1, 10000};
static const Flag DEPTH = {"--depth", FLAG_NUMBER,
                           "N",       "Operations under way on each (64; 4 for load and scan)",
                           1,         CALLS_UNDER_WAY_MAX};
static const Flag KEYS = {"--keys", FLAG_NUMBER, "N", "How many keys (100000)", 1, KEYS_MAX - 1};
static const Flag VALUE_SIZE = {"--value-size", FLAG_SIZE, "SIZE", "Of each value (256)", 0, MIB};
static const Flag DURATION = {
    "--duration", FLAG_DURATION, "DURATION", "Stop after this long (5s)", 1, DURATION_MS_MAX};
static const Flag OPERATIONS = {"--operations", FLAG_NUMBER, "N", "Stop after this many", 1};
static const Flag RATE = {"--rate", FLAG_NUMBER, "N", "Start N a second, not as many as possible",
                          1,        100000000};
static const Flag BATCH = {
    "--batch", FLAG_NUMBER, "N", "Keys in a commit of load, or in a scan (100)", 1, 1000};
static const Flag AT = {"--at", FLAG_TEXT, "COMMIT|PIN",
                        "The view of get-at and scan (the newest)"};
static const Flag PREFIX = {"--prefix", FLAG_TEXT, "PREFIX", "What the keys start with (_b)"};

static Status refuse_flag(const Arguments *arguments, const Flag *flag, bool refused, Error *error)
{
    if (refused && arguments_have(arguments, flag)) {
        return FAIL_USAGE(error, "leave it out", "%s means nothing to bench %s", flag->name,
                          arguments->operands[0]);
    }
    return STATUS_OK;
}

static Status check_plan(const Plan *plan, Error *error)
{
    uint64_t slots = plan->connections * plan->depth;
    uint64_t batch_bytes = plan->batch_keys * plan->value.size;
    uint64_t keys_least = plan->start == workload_scan          ? plan->batch_keys
                          : plan->start == workload_transaction ? 2
                                                                : 1;

    if (plan->prefix.size > KEY_PREFIX_BYTES_MAX) {
        return FAIL_USAGE(error, "shorten it", "--prefix is over %d bytes", KEY_PREFIX_BYTES_MAX);
    }
    if (plan->keys < keys_least) {
        return FAIL_USAGE(error, "raise --keys", "one operation needs %" PRIu64 " keys",
                          keys_least);
    }
    if (batch_bytes > BATCH_BYTES_MAX) {
        return FAIL_USAGE(error, "lower --batch or --value-size",
                          "the values of one operation come to over %zu MiB",
                          BATCH_BYTES_MAX / MIB);
    }
    if (slots > SLOTS_MAX || slots * batch_bytes > UNDER_WAY_BYTES_MAX) {
        return FAIL_USAGE(error, "lower --connections or --depth",
                          "over %d operations or %zu GiB would be under way", SLOTS_MAX,
                          UNDER_WAY_BYTES_MAX / GIB);
    }
    return STATUS_OK;
}

static TideValue random_value(size_t size, Buffer *space)
{
    while (space->size <= size) {
        store_u64(buffer_extend(space, sizeof(uint64_t)), process_random());
    }
    return tide_binary(tide_bytes(space->data, size));
}

static Status choose_view(Console *console, const char *named, CommitId *view, Error *error)
{
    TideValue reply;

    if (named != NULL) {
        return view_resolve(console, named, view, error);
    }
    Map request = map_request("pin_list");
    TRY(console_call(console, &request, &reply, error));
    *view = field_number(reply, "view");
    return STATUS_OK;
}

static Status make_plan(Console *console, const Arguments *arguments, Plan *plan, Buffer *value,
                        Error *error)
{
    const char *prefix = arguments_text(arguments, &PREFIX);
    uint64_t choice;

    TRY(flag_parse(&WORKLOAD, arguments->operands[0], &choice, error));
    const Workload *workload = &WORKLOADS[choice];
    bool loads = workload->start == workload_load;

    TRY(refuse_flag(arguments, &AT, !workload->reads_view, error));
    TRY(refuse_flag(arguments, &BATCH, workload->batch_keys == 0, error));
    TRY(refuse_flag(arguments, &DURATION, loads, error));
    TRY(refuse_flag(arguments, &OPERATIONS, loads, error));
    *plan = (Plan){
        .start = workload->start,
        .connections = arguments_number(arguments, &CONNECTIONS, 4),
        .depth = arguments_number(arguments, &DEPTH, workload->depth),
        .operations = arguments_number(arguments, &OPERATIONS, 0),
        .rate = arguments_number(arguments, &RATE, 0),
        .prefix = bytes_of_string(prefix != NULL ? prefix : "_b"),
        .keys = arguments_number(arguments, &KEYS, 100000),
        .batch_keys = arguments_number(arguments, &BATCH, max_u64(workload->batch_keys, 1)),
        .value = random_value(arguments_number(arguments, &VALUE_SIZE, 256), value),
    };
    if (loads) {
        plan->operations = (plan->keys + plan->batch_keys - 1) / plan->batch_keys;
    }
    plan->duration_ms = arguments_number(arguments, &DURATION, plan->operations == 0 ? 5000 : 0);
    TRY(check_plan(plan, error));
    return workload->reads_view
               ? choose_view(console, arguments_text(arguments, &AT), &plan->view, error)
               : STATUS_OK;
}

typedef struct Percentile {
    const char *label;
    const char *field;
    uint64_t permille;
} Percentile;

static const Percentile PERCENTILES[] = {
    {"median", "p50_ms", 500}, {"90%", "p90_ms", 900},  {"99%", "p99_ms", 990},
    {"99.9%", "p999_ms", 999}, {"max", "max_ms", 1000},
};

static double latency_ms(const Run *run, const Percentile *percentile)
{
    return (double)histogram_permille(&run->latencies_ns, percentile->permille) / 1e6;
}

static void report_json(const char *name, const Run *run, uint64_t done, double seconds)
{
    SCOPED(map_free) Map report = {0};

    map_add_string(&report, "workload", name);
    map_add_number(&report, "connections", run->plan.connections);
    map_add_number(&report, "depth", run->plan.depth);
    map_add_number(&report, "operations", done);
    map_add_number(&report, "conflicts", run->conflicts);
    map_add_number(&report, "errors", run->errors);
    pack_double(map_field(&report, "seconds"), seconds);
    pack_double(map_field(&report, "client_cpu_seconds"), (double)run->processor_ns / 1e9);
    pack_double(map_field(&report, "per_second"), (double)done / seconds);
    for (size_t i = 0; i < COUNT_OF(PERCENTILES); i++) {
        pack_double(map_field(&report, PERCENTILES[i].field), latency_ms(run, &PERCENTILES[i]));
    }
    output_json(map_value(&report));
}

static void report_text(const char *name, const Run *run, uint64_t done, double seconds)
{
    SCOPED(buffer_free) Buffer text = {0};

    buffer_printf(&text, "%-12s%.0f/s, with %" PRIu64 " under way on %" PRIu64 " connection%s\n",
                  name, (double)done / seconds, run->plan.connections * run->plan.depth,
                  run->plan.connections, run->plan.connections == 1 ? "" : "s");
    buffer_printf(&text, "%-12s%" PRIu64 " in %.2f s; %" PRIu64 " conflicts, %" PRIu64 " errors\n",
                  "done", done, seconds, (uint64_t)run->conflicts, (uint64_t)run->errors);
    buffer_printf(&text, "%-12s", "latency");
    for (size_t i = 0; i < COUNT_OF(PERCENTILES); i++) {
        buffer_printf(&text, "%s%s %.3f ms", i > 0 ? ", " : "", PERCENTILES[i].label,
                      latency_ms(run, &PERCENTILES[i]));
    }
    buffer_printf(&text, "\n%-12s%.0f%% of a core", "this client",
                  (double)run->processor_ns / 1e7 / seconds);
    output_line(&text);
}

static Status run_and_report(Console *console, const Arguments *arguments, Run *run, Error *error)
{
    SCOPED(buffer_free) Buffer value = {0};

    TRY(make_plan(console, arguments, &run->plan, &value, error));
    TRY(driver_run(console, run, error));
    (console->json ? report_json : report_text)(arguments->operands[0], run,
                                                histogram_count(&run->latencies_ns),
                                                (double)run->elapsed_ns / 1e9);
    if (run->errors > 0) {
        TideError first = {run->first_status, run->first_message};
        Status status = console_fail(console, &first, error);

        error_prefix(error, "%" PRIu64 " failed; the first: ", (uint64_t)run->errors);
        return status;
    }
    return STATUS_OK;
}

static Status run_bench(Console *console, const Arguments *arguments, Error *error)
{
    Run *run = NEW(Run);
    Status status = run_and_report(console, arguments, run, error);

    free(run);
    return status;
}

const Command BENCH_COMMAND = {
    .name = "bench",
    .operands = "WORKLOAD",
    .summary = "Measure throughput and latency",
    .details = "  load         Write every key once; the workloads that read need this first\n"
               "  put          Overwrite a random key\n"
               "  churn        Put, or one time in four delete, a random key\n"
               "  get          Read a random key, linearizably\n"
               "  get-at       Read a random key at one commit\n"
               "  scan         Read 100 neighbouring keys at one commit\n"
               "  transaction  Read two keys and write both; a conflict is counted, not retried\n"
               "\n"
               "Reads go to the first endpoint. Ctrl-C ends the run early, with its report.\n"
               "The keys stay until \"tidemark delete --prefix _b\".",
    .example = "bench put --connections 4 --depth 64 --duration 10s",
    .flags = {&CONNECTIONS, &DEPTH, &KEYS, &VALUE_SIZE, &DURATION, &OPERATIONS, &RATE, &BATCH, &AT,
              &PREFIX},
    .places = PLACE_COMMAND_LINE,
    .run = run_bench,
};
