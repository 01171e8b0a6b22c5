/* Reads about the database as a whole: its digest, its commits, its indexes and its named pins. */
#include "node/api/cursor.h"
#include "node/api/reads.h"
#include "wal/base/pack.h"

/* Few enough for an impatient view and a page. */
#define LOG_PAGE_COMMITS_MAX 10000

typedef struct Listing {
    Buffer *reply;
    size_t opened;
    size_t count;
    const Author *author;
} Listing;

Status answer_digest(Answering *answering, Error *error)
{
    uint8_t digest[DIGEST_BYTES];

    (void)error;
    if (view_digest(&answering->view, digest) == WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
        return STATUS_OK;
    }
    answer_open(answering, 1);
    pack_string(answering->reply, "digest");
    pack_hexadecimal(answering->reply, bytes_of(digest, sizeof digest));
    return STATUS_OK;
}

/* The newest commit up to `newest` that was made by `until_ms`; below the listed ones if none. */
static CommitId commit_until(View *view, CommitId newest, Millis until_ms)
{
    CommitId low = max_u64(view->horizon, 1) - 1;
    CommitInfo info;

    while (low < newest) {
        CommitId middle = newest - (newest - low) / 2;

        if (view_commit_info(view, middle, &info) && info.wall_ms <= until_ms) {
            low = middle;
        } else {
            newest = middle - 1;
        }
    }
    return newest;
}

Status answer_log(Answering *answering, Error *error)
{
    const Fields *fields = &answering->request->fields;
    Bytes position = answering->request->reading.cursor_position;
    uint64_t limit = field_number(fields, FIELD_LIMIT, LIMIT_DEFAULT);
    Buffer *reply = answering->reply;
    View *view = &answering->view;
    CommitId commit = view->commit;
    uint8_t next[sizeof commit];
    CommitInfo info;

    (void)error;
    if (position.size == sizeof commit) {
        commit = min_u64(commit, load_u64(position.data));
    } else if (field_is_given(fields, FIELD_UNTIL_MS)) {
        commit = commit_until(view, commit, field_number(fields, FIELD_UNTIL_MS, 0));
    }
    size_t opened = pack_map_open(reply);
    pack_uint_field(reply, "view", view->commit);
    pack_string(reply, "commits");
    Listing listing = {reply, pack_array_open(reply)};
    bool more = view_commit_info(view, commit, &info);
    for (; more && listing.count < min_u64(limit, LOG_PAGE_COMMITS_MAX); listing.count++) {
        pack_map(reply, 3);
        pack_uint_field(reply, "commit", commit);
        pack_uint_field(reply, "time_ms", info.wall_ms);
        pack_uint_field(reply, "writes", info.writes);
        more = view_commit_info(view, --commit, &info);
    }
    pack_close(reply, listing.opened, listing.count);
    if (more) {
        store_u64(next, commit);
        cursor_pack(reply, view->commit, bytes_of(next, sizeof next));
    }
    pack_close(reply, opened, more ? 3 : 2);
    return STATUS_OK;
}

static Listing listing_open(Answering *answering, const char *name)
{
    answer_open(answering, 1);
    pack_string(answering->reply, name);
    return (Listing){answering->reply, pack_array_open(answering->reply),
                     .author = &answering->request->author};
}

static void listing_close(Answering *answering, const Listing *listing, Walk walk)
{
    pack_close(listing->reply, listing->opened, listing->count);
    if (walk == WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
    }
}

static void list_index(void *context, const IndexInfo *info)
{
    Listing *listing = context;

    if (!author_reaches(listing->author, info->definition.prefix)) {
        return;
    }
    pack_map(listing->reply, 5);
    pack_key_field(listing->reply, "name", info->definition.name);
    pack_key_field(listing->reply, "prefix", info->definition.prefix);
    pack_key_field(listing->reply, "field", info->definition.field);
    pack_bool_field(listing->reply, "unique", info->definition.unique);
    pack_string_field(listing->reply, "state", info->state == INDEX_READY ? "ready" : "building");
    listing->count++;
}

Status answer_index_list(Answering *answering, Error *error)
{
    Listing listing = listing_open(answering, "indexes");

    (void)error;
    listing_close(answering, &listing, view_each_index(&answering->view, list_index, &listing));
    return STATUS_OK;
}

static void list_pin(void *context, const NamedPin *pin)
{
    Listing *listing = context;

    pack_map(listing->reply, 2);
    pack_key_field(listing->reply, "name", pin->name);
    pack_uint_field(listing->reply, "view", pin->view);
    listing->count++;
}

Status answer_pin_list(Answering *answering, Error *error)
{
    Listing listing = listing_open(answering, "pins");

    (void)error;
    listing_close(answering, &listing, view_each_named_pin(&answering->view, list_pin, &listing));
    return STATUS_OK;
}

/* The view shows that this node is recent enough. The answer itself comes from the core thread. */
Status answer_backup(Answering *answering, Error *error)
{
    if (answering->request->reading.expired) {
        return FAIL(error, STATUS_UNAVAILABLE,
                    "this node could not begin a backup in time; try again, or on another node");
    }
    answering->request->reading.need = NEED_CHECKPOINT;
    answering->served = SERVED_WAITS;
    return STATUS_OK;
}
