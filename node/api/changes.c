/* The change feed: whole commits, a page at a time. Its cursor names a commit too large for one
 * page, and how far into it the consumer has come. */
#include "node/api/cursor.h"
#include "node/api/proposals.h"
#include "node/api/reads.h"
#include "wal/base/bounds.h"
#include "wal/base/pack.h"

#include <inttypes.h>

typedef struct Feed {
    Buffer *reply;
    uint64_t limit;
    size_t map_opened;
    uint64_t commits; /* the open one among them */
    /* The open commit. */
    CommitId commit;
    size_t commit_opened;
    size_t entries_opened;
    uint64_t entries;
    /* The page is full, and this is where. */
    bool full;
    Buffer last_position;
    CommitId stopped_at;
} Feed;

Status prepare_changes(Request *request, Error *error)
{
    Reading *reading = &request->reading;

    reading->range = request_range(request, &request->fields);
    TRY(cursor_parse(request, error));
    reading->has_after = (request->fields.present & (HAS(AFTER) | HAS(CURSOR))) != 0;
    reading->after = reading->cursor_view > 0 ? reading->cursor_view - 1
                                              : field_number(&request->fields, FIELD_AFTER, 0);
    return STATUS_OK;
}

static void close_commit(Feed *feed, bool partial)
{
    if (feed->commits == 0) {
        return;
    }
    pack_close(feed->reply, feed->entries_opened, feed->entries);
    pack_close(feed->reply, feed->commit_opened, partial ? 3 : 2);
    if (partial) {
        pack_bool_field(feed->reply, "partial", true);
    }
}

static void open_commit(Feed *feed, CommitId commit)
{
    feed->commits++;
    feed->commit = commit;
    feed->commit_opened = pack_map_open(feed->reply);
    pack_uint_field(feed->reply, "commit", commit);
    pack_string(feed->reply, "entries");
    feed->entries_opened = pack_array_open(feed->reply);
    feed->entries = 0;
}

static bool feed_add(void *context, const Entry *entry, Bytes position)
{
    Feed *feed = context;
    bool new_commit = entry->commit != feed->commit;

    if (feed->full || (new_commit && feed->commits == feed->limit)) {
        feed->stopped_at = entry->commit;
        return false;
    }
    if (new_commit) {
        close_commit(feed, false);
        open_commit(feed, entry->commit);
    }
    pack_entry(feed->reply, entry, true);
    feed->entries++;
    if (feed->reply->size - feed->map_opened >= PAGE_BYTES) {
        feed->full = true;
        buffer_append(&feed->last_position, position);
    }
    return true;
}

/* A commit that the page cut is left for the next reply, unless it is the only one. */
static void feed_close(Feed *feed, size_t list_opened, CommitId view)
{
    bool cut = feed->stopped_at != 0 && feed->stopped_at == feed->commit;
    bool partial = cut && feed->commits == 1;

    if (cut && !partial) {
        feed->reply->size = feed->commit_opened;
        feed->commits--;
    } else {
        close_commit(feed, partial);
    }
    pack_close(feed->reply, list_opened, feed->commits);
    pack_uint_field(feed->reply, "view", feed->stopped_at != 0 ? feed->stopped_at - 1 : view);
    if (partial) {
        cursor_pack(feed->reply, feed->commit, buffer_bytes(&feed->last_position));
    }
    pack_close(feed->reply, feed->map_opened, partial ? 3 : 2);
    buffer_free(&feed->last_position);
}

static Status check_after(const View *view, CommitId after, Error *error)
{
    if (after < view->horizon) {
        return FAIL(error, STATUS_SNAPSHOT_TOO_OLD,
                    "the changes after commit %" PRIu64 " have been vacuumed up to commit %" PRIu64
                    "; read the range afresh, and follow it from that view",
                    after, view->horizon);
    }
    if (after > view->commit) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"after\" is above the view, %" PRIu64,
                    view->commit);
    }
    return STATUS_OK;
}

Status answer_changes(Answering *answering, Error *error)
{
    Request *request = answering->request;
    Reading *reading = &request->reading;
    View *view = &answering->view;

    if (!reading->has_after) {
        reading->has_after = true;
        reading->after = view->commit;
    }
    TRY(check_after(view, reading->after, error));

    Feed feed = {
        .reply = answering->reply,
        .limit = field_number(&request->fields, FIELD_LIMIT, LIMIT_DEFAULT),
        .map_opened = pack_map_open(answering->reply),
    };
    WalkOptions options = {false, reading->cursor_position, feed_add, &feed};
    pack_string(feed.reply, "commits");
    size_t list_opened = pack_array_open(feed.reply);
    Walk walk = view_changes(view, reading->after, reading->range, &options);
    feed_close(&feed, list_opened, view->commit);

    bool view_can_move = (request->fields.present & (HAS(AT) | HAS(PIN) | HAS(CURSOR))) == 0;
    if (walk == WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
    } else if (feed.commits == 0 && view_can_move && !reading->expired) {
        reading->after = view->commit;
        reading->need = NEED_CHANGE;
        answering->served = SERVED_WAITS;
    } else if (feed.commits == 0 && view_can_move) {
        pack_grow_map(feed.reply, feed.map_opened);
        pack_bool_field(feed.reply, "confirmed", reading->fresh);
    }
    return STATUS_OK;
}
