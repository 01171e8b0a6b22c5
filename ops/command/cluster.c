/* digest, checkpoint and readers: questions for the nodes themselves. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "ops/command/tour.h"
#include "wal/base/pack.h"

static const Flag NODE = {"NODE", FLAG_NUMBER, .least = 1, .most = UINT32_MAX};
static const Flag PIN = {"PIN", FLAG_NUMBER};

static Status run_digest(Console *console, const Arguments *arguments, Error *error)
{
    Map request;
    TideValue reply;

    TRY(flags_read_request(console, arguments, "digest", &request, error));
    TRY(console_call(console, &request, &reply, error));
    output_fields(console, reply);
    return STATUS_OK;
}

const Command DIGEST_COMMAND = {
    .name = "digest",
    .summary = "Print a hash of everything in a view",
    .details = "Every node gives the same digest for the same view.",
    .example = "digest --at 100 --endpoints 127.0.0.1:7410",
    .flags = {VIEW_FLAGS},
    .places = PLACE_NO_TRANSACTION,
    .run = run_digest,
};

static Status checkpoint_node(Console *node, uint64_t id, void *state, Error *error)
{
    SCOPED(map_free) Map result = {0};
    Map request = map_request("checkpoint");
    TideValue reply;

    (void)state;
    console_be_patient(node, &request);
    TRY(console_call(node, &request, &reply, error));
    map_add_number(&result, "node", id);
    map_add_number(&result, "commit", field_number(reply, "commit"));
    output_fields(node, map_value(&result));
    return STATUS_OK;
}

static Status run_checkpoint(Console *console, const Arguments *arguments, Error *error)
{
    (void)arguments;
    return tour_all(console, checkpoint_node, NULL, error);
}

const Command CHECKPOINT_COMMAND = {
    .name = "checkpoint",
    .summary = "Have each node write a checkpoint now",
    .details = "The nodes among the endpoints take turns. Each has ten minutes, or --timeout.",
    .example = "checkpoint",
    .places = PLACE_NO_TRANSACTION,
    .run = run_checkpoint,
};

typedef struct Readers {
    Buffer rows; /* an open list */
    size_t count;
} Readers;

static Status collect_readers(Console *node, uint64_t id, void *state, Error *error)
{
    Readers *readers = state;
    Map request = map_request("readers");
    TideValue reply;
    TideValue reader;

    TRY(console_call(node, &request, &reply, error));
    for (TideItems items = tide_items(tide_field(reply, "readers"));
         tide_items_next(&items, &reader); readers->count++) {
        TideItems fields = tide_items(reader);

        pack_map(&readers->rows, fields.count / 2 + 1);
        pack_uint_field(&readers->rows, "node", id);
        buffer_append(&readers->rows, bytes_from_tide(fields.rest));
    }
    return STATUS_OK;
}

static Status run_readers(Console *console, const Arguments *arguments, Error *error)
{
    static const char *const columns[] = {"node",    "pin",    "view", "age_ms",
                                          "idle_ms", "client", NULL};
    Readers readers = {0};
    size_t opened = pack_array_open(&readers.rows);
    Status status = tour_all(console, collect_readers, &readers, error);

    (void)arguments;
    pack_close(&readers.rows, opened, readers.count);
    if (status == STATUS_OK || readers.count > 0) {
        output_table(console, value_in(&readers.rows), columns);
    }
    buffer_free(&readers.rows);
    return status;
}

const Command READERS_COMMAND = {
    .name = "readers",
    .summary = "List the views that clients have pinned",
    .details = "Each node among the endpoints is asked. \"readers end\" takes a pin away.",
    .example = "readers",
    .places = PLACE_ANY,
    .run = run_readers,
};

static Status end_reader(Console *node, uint64_t id, void *state, Error *error)
{
    const uint64_t *pin = state;
    Map request = map_request("release");
    TideValue reply;

    (void)id;
    map_add_number(&request, "pin", *pin);
    TRY(console_call(node, &request, &reply, error));
    output_number(node, "ended", *pin);
    return STATUS_OK;
}

static Status run_readers_end(Console *console, const Arguments *arguments, Error *error)
{
    uint64_t node = 0;
    uint64_t pin = 0;

    TRY(flag_parse(&NODE, arguments->operands[0], &node, error));
    TRY(flag_parse(&PIN, arguments->operands[1], &pin, error));
    return tour_one(console, (MemberId)node, end_reader, &pin, error);
}

const Command READERS_END_COMMAND = {
    .name = "readers end",
    .operands = "NODE PIN",
    .summary = "Take a pin away, so that vacuum can pass it",
    .example = "readers end 2 17",
    .places = PLACE_ANY,
    .run = run_readers_end,
};
