/* The change feed. Its whole state is `after` and a cursor, so it resumes on any node. */
#include "node/client/failure.h"
#include "node/client/reader.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/unpack.h"

/* A node that is stale has no news either, so this is how long it can go unnoticed. */
#define WATCH_MS_MAX 2000
/* A check's time on the feed's own node, and on all. The second outlasts an election. */
#define CHECK_ATTEMPT_MS 500
#define CHECK_MS 3000
/* So that a caller that polls does not pay for a check each time. */
#define CHECK_INTERVAL_MS 500

struct TideFeed {
    TideClient *client;
    Fields range;
    CommitId position; /* every commit up to this one has been handed out */
    bool confirmed;
    Millis check_due_ms;
    CommitId newest; /* that the latest check found */

    CommitId after; /* of the next request */
    Buffer cursor;  /* encoded; while a commit is coming in parts */
    Answer page;
    Bytes commits; /* those of the page that have not been taken */
    size_t commit_count;

    /* The commit that is being put together, and then lent to the user. */
    TideChange change;
    Buffer encoded_entries;
    bool is_partial;
    TideEntry *entries;
    const TideEntry **pointers;
};

/* Runs the call as a linearizable read, within the range so that a token with prefixes may. */
static TideStatus find_newest(const TideFeed *feed, Call *call, CommitId *newest)
{
    Answer answer;

    fields_append(&call->fields, &feed->range);
    fields_number(&call->fields, "limit", 1);
    fields_flag(&call->fields, "keys_only", true);
    TIDE_TRY(call_run(feed->client, call, &answer));
    *newest = answer.view;
    buffer_free(&answer.map);
    return TIDE_OK;
}

static void note_check(TideFeed *feed, bool confirmed)
{
    feed->confirmed = confirmed;
    feed->check_due_ms = clock_now_ms() + CHECK_INTERVAL_MS;
}

/* Only a node that is current can serve a linearizable read. This one starts on the feed's node,
 * and the client's reads, the feed's among them, then stay with the node that serves it. */
static TideStatus check(TideFeed *feed)
{
    Call *call = call_new(OPERATION_SCAN, CHECK_MS);

    call->attempt_ms = CHECK_ATTEMPT_MS;

    TideStatus status = find_newest(feed, call, &feed->newest);
    note_check(feed, status == TIDE_OK);
    return status_is_passing(status) ? TIDE_OK : status;
}

TideStatus tide_feed_open(TideClient *client, TideRange range, const uint64_t *after,
                          TideFeed **feed)
{
    TIDE_REQUIRE(feed);
    *feed = NULL;
    TIDE_REQUIRE(client);

    TideFeed *made = NEW(TideFeed);
    made->client = client;
    made->confirmed = true;
    made->after = after != NULL ? *after : 0;
    fields_range(&made->range, range);

    TideStatus status = after != NULL
                            ? fields_check(&made->range)
                            : find_newest(made, call_new(OPERATION_SCAN, 0), &made->after);
    made->position = made->after;
    if (status != TIDE_OK) {
        tide_feed_free(made);
        made = NULL;
    }
    *feed = made;
    return status;
}

static TideStatus fetch_page(TideFeed *feed, Millis wait_ms)
{
    Call *call = call_new(OPERATION_CHANGES, max_u64(min_u64(wait_ms, WATCH_MS_MAX), 1));
    Answer page;
    Bytes commits;
    size_t count;

    fields_append(&call->fields, &feed->range);
    fields_number(&call->fields, "after", feed->after);
    fields_optional(&call->fields, "cursor", value_of(buffer_bytes(&feed->cursor)));

    TideStatus status = call_run(feed->client, call, &page);
    feed->confirmed &= !status_is_passing(status);
    TIDE_TRY(status);

    Bytes map = buffer_bytes(&page.map);
    if (!reply_list(map, "commits", &commits, &count) ||
        reply_repeats_cursor(map, buffer_bytes(&feed->cursor))) {
        buffer_free(&page.map);
        return reply_malformed("changes");
    }
    buffer_free(&feed->page.map);
    feed->page = page;
    feed->commits = commits;
    feed->commit_count = count;
    buffer_assign(&feed->cursor, lookup_field(map, "cursor"));
    if (feed->cursor.size == 0) {
        feed->after = max_u64(feed->after, page.view);
    }
    return TIDE_OK;
}

/* Fetches a page, and keeps `confirmed` up to date. There may be nothing new after a success. */
static TideStatus advance(TideFeed *feed, Millis wait_ms)
{
    TideStatus status = fetch_page(feed, wait_ms);

    if (status == TIDE_NOT_CAUGHT_UP) {
        Buffer refusal = failure_save();

        status = check(feed);
        /* Then no node is to blame: the feed starts from a commit that has not been made. */
        if (status == TIDE_OK && feed->confirmed && feed->newest < feed->after) {
            failure_record(buffer_bytes(&refusal));
            status = TIDE_NOT_CAUGHT_UP;
        }
        buffer_free(&refusal);
        return status;
    }
    TIDE_TRY(status);
    if (lookup_flag(buffer_bytes(&feed->page.map), "confirmed")) {
        note_check(feed, true);
    } else if ((feed->commit_count == 0 || !feed->confirmed) &&
               clock_now_ms() >= feed->check_due_ms) {
        return check(feed);
    }
    return TIDE_OK;
}

/* Adds the page's next commit, or part of one, to the change. */
static bool take_part(TideFeed *feed)
{
    Bytes rest = feed->commits;
    Bytes part;
    Bytes entries;
    size_t count;

    if (!unpack_value(&rest, &part) || !reply_list(part, "entries", &entries, &count)) {
        return false;
    }
    CommitId commit = lookup_number(part, "commit");

    if (feed->is_partial ? commit != feed->change.commit : commit <= feed->position) {
        return false;
    }
    if (!feed->is_partial) {
        feed->change = (TideChange){.commit = commit};
        buffer_clear(&feed->encoded_entries);
    }
    buffer_append(&feed->encoded_entries, entries);
    feed->change.count += count;
    feed->commits = rest;
    feed->commit_count--;
    feed->is_partial =
        feed->commit_count == 0 && feed->cursor.size > 0 &&
        (lookup_flag(part, "partial") || lookup_flag(buffer_bytes(&feed->page.map), "partial"));
    return true;
}

static bool decode_change(TideFeed *feed)
{
    Bytes in = buffer_bytes(&feed->encoded_entries);
    size_t room = max_u64(feed->change.count, 1);

    feed->entries = memory_resize(feed->entries, room, sizeof *feed->entries);
    feed->pointers = memory_resize(feed->pointers, room, sizeof *feed->pointers);
    for (size_t i = 0; i < feed->change.count; i++) {
        if (!reply_read_entry(&in, &feed->entries[i])) {
            return false;
        }
        feed->pointers[i] = &feed->entries[i];
    }
    feed->change.entries = feed->pointers;
    return true;
}

/* Forgets whatever has not been handed out, so that a repeated call leaves no gap. */
static TideStatus start_over(TideFeed *feed)
{
    feed->after = feed->position;
    feed->cursor.size = 0;
    feed->commit_count = 0;
    feed->is_partial = false;
    return reply_malformed("changes");
}

/* Returns with commits in the page, or with none once the time has come. */
static TideStatus await_commits(TideFeed *feed, Millis until_ms)
{
    bool is_overtime = false;

    while (feed->commit_count == 0) {
        TIDE_TRY(advance(feed, time_until_ms(until_ms, clock_now_ms())));
        if (feed->commit_count > 0 || feed->cursor.size > 0) {
            continue;
        }
        if (feed->is_partial) {
            return start_over(feed);
        }
        feed->position = feed->after;
        if (clock_now_ms() >= until_ms) {
            /* A check may have found commits that the page lacked. They get one more request. */
            if (is_overtime || feed->newest <= feed->after) {
                break;
            }
            is_overtime = true;
        }
    }
    return TIDE_OK;
}

TideStatus tide_feed_next(TideFeed *feed, uint64_t wait_ms, const TideChange **change)
{
    Millis until_ms = time_after_ms(clock_now_ms(), wait_ms);

    TIDE_REQUIRE(change);
    *change = NULL;
    TIDE_REQUIRE(feed);
    do {
        TIDE_TRY(await_commits(feed, until_ms));
        if (feed->commit_count == 0) {
            return TIDE_OK;
        }
        if (!take_part(feed)) {
            return start_over(feed);
        }
    } while (feed->is_partial);

    if (!decode_change(feed)) {
        return start_over(feed);
    }
    feed->position = feed->change.commit;
    *change = &feed->change;
    return TIDE_OK;
}

uint64_t tide_feed_position(const TideFeed *feed)
{
    return feed->position;
}

bool tide_feed_confirmed(const TideFeed *feed)
{
    return feed->confirmed;
}

void tide_feed_free(TideFeed *feed)
{
    if (feed != NULL) {
        fields_free(&feed->range);
        buffer_free(&feed->cursor);
        buffer_free(&feed->page.map);
        buffer_free(&feed->encoded_entries);
        free(feed->entries);
        free(feed->pointers);
        free(feed);
    }
}
