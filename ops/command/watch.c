/* watch: the change feed. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define WAIT_MS 2000

static const Flag AFTER = {"--after", FLAG_TEXT, "N|PIN", "Start after this commit (the newest)"};

static void print_change_as_json(const TideChange *change)
{
    SCOPED(map_free) Map map = {0};

    map_add_number(&map, "commit", change->commit);
    Buffer *entries = map_field(&map, "entries");
    pack_array(entries, change->count);
    for (size_t i = 0; i < change->count; i++) {
        SCOPED(map_free) Map entry = {0};

        entry_to_map(change->entries[i], &entry);
        TideValue packed = map_value(&entry);
        buffer_append(entries, value_encoding(&packed));
    }
    output_json(map_value(&map));
}

static void print_change(const TideChange *change)
{
    for (size_t i = 0; i < change->count; i++) {
        SCOPED(buffer_free) Buffer line = {0};

        buffer_printf(&line, "%" PRIu64 "\t", change->commit);
        format_entry(change->entries[i], &line);
        output_line(&line);
    }
}

static void report_confirmation(const TideFeed *feed)
{
    if (tide_feed_confirmed(feed)) {
        output_remark("note", "the feed is current again");
    } else {
        output_remark("warning",
                      "no endpoint can confirm that it is current, so commits after %" PRIu64
                      " may be late; still trying",
                      tide_feed_position(feed));
    }
}

static Status follow(Console *console, TideFeed *feed, uint64_t limit, Error *error)
{
    bool confirmed = true;

    while (limit > 0) {
        const TideChange *change = NULL;

        TRY(console_check(console, tide_feed_next(feed, WAIT_MS, &change), error));
        if (confirmed != tide_feed_confirmed(feed)) {
            confirmed = !confirmed;
            report_confirmation(feed);
        }
        if (change != NULL) {
            (console->json ? print_change_as_json : print_change)(change);
            TRY(output_flush(error));
            limit--;
        }
    }
    return STATUS_OK;
}

static Status run_watch(Console *console, const Arguments *arguments, Error *error)
{
    const char *start = arguments_text(arguments, &AFTER);
    TideRange range;
    TideFeed *feed = NULL;
    CommitId after = 0;

    TRY(flags_range(arguments, &range, error));
    if (start != NULL) {
        TRY(view_resolve(console, start, &after, error));
    }
    TRY(console_check(console,
                      tide_feed_open(console->client, range, start == NULL ? NULL : &after, &feed),
                      error));

    Status status =
        follow(console, feed, arguments_number(arguments, &LIMIT_FLAG, UINT64_MAX), error);
    if (status == STATUS_UNAVAILABLE) {
        error_format_hint(error, "--after %" PRIu64 " goes on from here", tide_feed_position(feed));
    }
    tide_feed_free(feed);
    return status;
}

const Command WATCH_COMMAND = {
    .name = "watch",
    .summary = "Print commits as they happen",
    .details =
        "Each line is a commit id, a key, and its value or \"(deleted)\". With -o json, each\n"
        "line is a whole commit. --limit counts commits. While no endpoint is current, it warns\n"
        "and keeps trying.",
    .example = "watch --prefix users/ --after 0",
    .flags = {RANGE_FLAGS, &AFTER, &LIMIT_FLAG},
    .places = PLACE_COMMAND_LINE,
    .run = run_watch,
};
