/* log and log find: commits by their wall time. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/moment.h"
#include "ops/command/output.h"
#include "wal/base/text.h"

#include <inttypes.h>

#define LIMIT_DEFAULT 20
#define PAGE_COMMITS 1000
#define TIME_FORMS "\"2031-05-17 09:30\" (local), \"2031-05-17T09:30:15.250Z\" or \"10m ago\""

static const Flag UNTIL = {"--until", FLAG_TEXT, "TIME", "Skip the commits after this time"};
static const Flag LIMIT = {"--limit", FLAG_NUMBER, "N", "Stop after N commits (20)", 1};

/* A walk back through the commits. */
typedef struct LogReader {
    Console *console;
    const Arguments *arguments;
    Millis until_ms; /* UINT64_MAX for no bound */
    uint64_t page_size;
    TideView view;
    TideItems page;
    TideValue cursor;
    bool started;
} LogReader;

static Status parse_time(const char *text, Millis *time_ms, Error *error)
{
    if (!moment_parse(text, moment_now_ms(), time_ms)) {
        return FAIL_USAGE(error, "write it as " TIME_FORMS, "%s is not a time",
                          text_quote(bytes_of_string(text)).text);
    }
    return STATUS_OK;
}

static Status fetch_page(LogReader *reader, Error *error)
{
    TideValue reply;

    if (!reader->started) {
        TRY(flags_view(reader->console, reader->arguments, &reader->view, error));
    }
    Map request = view_request("log", reader->view);
    map_add_number(&request, "limit", reader->page_size);
    if (reader->until_ms != UINT64_MAX) {
        map_add_number(&request, "until_ms", reader->until_ms);
    }
    if (reader->started) {
        buffer_append(map_field(&request, "cursor"), value_encoding(&reader->cursor));
    }
    TRY(console_call(reader->console, &request, &reply, error));
    reader->page = tide_items(tide_field(reply, "commits"));
    reader->cursor = tide_field(reply, "cursor");
    reader->started = true;
    return STATUS_OK;
}

/* *commit is no value at the end. */
static Status next_commit(LogReader *reader, TideValue *commit, Error *error)
{
    while (!tide_items_next(&reader->page, commit)) {
        if (reader->started && reader->cursor.size == 0) {
            *commit = (TideValue){0};
            break;
        }
        TRY(fetch_page(reader, error));
    }
    return STATUS_OK;
}

static void print_commit(TideValue commit)
{
    SCOPED(buffer_free) Buffer line = {0};
    uint64_t writes = field_number(commit, "writes");

    buffer_printf(&line, "%" PRIu64 "\t", field_number(commit, "commit"));
    moment_format(field_number(commit, "time_ms"), &line);
    buffer_printf(&line, "\t%" PRIu64 " write%s", writes, writes == 1 ? "" : "s");
    output_line(&line);
}

static Status run_log(Console *console, const Arguments *arguments, Error *error)
{
    uint64_t limit = arguments_number(arguments, &LIMIT, LIMIT_DEFAULT);
    LogReader reader = {console, arguments, UINT64_MAX, min_u64(limit, PAGE_COMMITS)};
    TideValue commit;

    if (arguments_have(arguments, &UNTIL)) {
        TRY(parse_time(arguments_text(arguments, &UNTIL), &reader.until_ms, error));
    }
    for (; limit > 0; limit--) {
        TRY(next_commit(&reader, &commit, error));
        if (commit.size == 0) {
            break;
        }
        (console->json ? output_json : print_commit)(commit);
        TRY(output_check(error));
    }
    return STATUS_OK;
}

const Command LOG_COMMAND = {
    .name = "log",
    .summary = "List commits with their wall time, newest first",
    .details = "A TIME is " TIME_FORMS ".",
    .example = "log --until \"10m ago\" --limit 5",
    .flags = {&UNTIL, &LIMIT, VIEW_FLAGS},
    .places = PLACE_NO_TRANSACTION,
    .run = run_log,
};

static Status run_find(Console *console, const Arguments *arguments, Error *error)
{
    LogReader reader = {console, arguments, .page_size = 1};
    TideValue commit;

    TRY(parse_time(arguments->operands[0], &reader.until_ms, error));
    TRY(next_commit(&reader, &commit, error));
    if (commit.size == 0) {
        return FAIL(error, STATUS_NOT_FOUND, "no commit that is still kept is that old");
    }
    output_answer(console, "commit", field_number(commit, "commit"));
    return STATUS_OK;
}

const Command LOG_FIND_COMMAND = {
    .name = "log find",
    .operands = "TIME",
    .summary = "Print the commit id that was the newest at a time",
    .details = "A TIME is " TIME_FORMS ".",
    .example = "log find \"10m ago\"",
    .flags = {VIEW_FLAGS},
    .places = PLACE_NO_TRANSACTION,
    .run = run_find,
};
