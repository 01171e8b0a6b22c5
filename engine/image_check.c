/* Leases and their links, named pins and sessions. */
#include "engine/image_check.h"

#include "engine/stored.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

typedef struct Check {
    const Database *database;
    Error *error;
    Buffer key;
    uint64_t linked_views; /* in which a key has a lease, summed over the keys */
    uint64_t link_views;   /* in which a link is live, summed over the links */
} Check;

/* Is given each live version, with the retained views that show it. */
typedef Status (*SpanCheck)(Check *check, Bytes key, const Span *span);

static bool is_live_throughout(Check *check, Space space, Bytes key, Views views)
{
    const TreeKey *found = tree_find(check->database->keyspace.trees[space], key);
    const Version *last = chain_at(found, views.to - 1);

    /* `created` starts again after a deletion. */
    return version_is_live(last) && version_entry(last, key).created <= views.from;
}

static Status check_user_key(Check *check, Bytes key, const Span *span)
{
    LeaseId lease = version_lease(span->version);

    if (lease == 0) {
        return STATUS_OK;
    }
    Bytes link = catalog_key(&check->key, lease, key);
    if (!is_live_throughout(check, SPACE_LEASES, bytes_of(link.data, ID_BYTES), span->views) ||
        !is_live_throughout(check, SPACE_LINKS, link, span->views)) {
        return INCONSISTENT(check->error,
                            "key %s has lease %" PRIu64 " from view %" PRIu64
                            ", and that lease does not have the key",
                            text_quote(key).text, lease, span->views.from);
    }
    check->linked_views += views_count(span->views);
    return STATUS_OK;
}

static Status count_link(Check *check, Bytes key, const Span *span)
{
    (void)key;
    check->link_views += views_count(span->views);
    return STATUS_OK;
}

static bool outlasts_ttl(Millis deadline_ms, const Version *lease, Millis now_ms)
{
    return deadline_ms > lease_deadline(catalog_lease(version_value(lease)), now_ms);
}

static Status check_lease(Check *check, Bytes key, const Span *span)
{
    Entry entry = version_entry(span->version, key);
    Millis now_ms = commits_get(&check->database->commits, span->views.from)->moment.cluster_ms;
    LeaseId id = load_u64(key.data);

    if (id == 0 || (id != entry.created && check->database->published.format < FORMAT_ETCD)) {
        return INCONSISTENT(check->error, "lease %" PRIu64 " was granted by commit %" PRIu64, id,
                            entry.created);
    }
    if (outlasts_ttl(catalog_lease(entry.value).deadline_ms, span->version, now_ms)) {
        return INCONSISTENT(check->error, "lease %" PRIu64 " outlasts its TTL at view %" PRIu64, id,
                            span->views.from);
    }
    return STATUS_OK;
}

static Status check_renewals(const Database *database, Error *error)
{
    TreeCursor cursor;

    tree_seek(database->keyspace.renewals, (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        Renewal renewal = keyspace_renewal_of(key);

        if (outlasts_ttl(renewal.deadline_ms, keyspace_lease(&database->keyspace, renewal.lease),
                         database->published.cluster_ms)) {
            return INCONSISTENT(error, "lease %" PRIu64 " is renewed for longer than its TTL",
                                renewal.lease);
        }
    }
    return STATUS_OK;
}

/* A pin may lie below the horizon: "restore --at" brings back one that was dropped later. */
static Status check_pin(Check *check, Bytes name, const Span *span)
{
    CommitId view = catalog_priority(version_value(span->version));

    if (view >= span->version->commit) {
        return INCONSISTENT(check->error, "commit %" PRIu64 " puts pin %s at view %" PRIu64,
                            span->version->commit, text_quote(name).text, view);
    }
    return STATUS_OK;
}

static Status check_space(Check *check, Space space, SpanCheck check_span)
{
    Views views = image_views(check->database);
    TreeCursor cursor;

    tree_seek(check->database->keyspace.trees[space], (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        for (Span span = spans_of(key, views); span_next_live(&span);) {
            TRY(check_span(check, tree_key_bytes(key), &span));
        }
    }
    return STATUS_OK;
}

static Status check_spaces(Check *check, bool leased)
{
    TRY(check_space(check, SPACE_PINS, check_pin));
    TRY(check_space(check, SPACE_LEASES, check_lease));
    TRY(check_space(check, SPACE_LINKS, count_link));
    TRY(leased ? check_space(check, SPACE_USER, check_user_key) : STATUS_OK);
    if (check->link_views != check->linked_views) {
        return INCONSISTENT(check->error, "a lease has a key that does not have that lease");
    }
    return STATUS_OK;
}

typedef struct SessionCheck {
    const Mark *mark;
    Millis written_ms; /* of the session before */
    bool sound;
} SessionCheck;

static bool take_session(SessionCheck *check, Bytes *in)
{
    Millis before_ms = check->written_ms;
    uint64_t done = 0;
    uint64_t forgotten = 0;

    return unpack_uint(in, &check->written_ms) && check->written_ms >= before_ms &&
           check->written_ms <= check->mark->cluster_ms && unpack_uint(in, &done) &&
           unpack_uint(in, &forgotten);
}

static bool take_answer(const SessionCheck *check, Bytes *in)
{
    uint64_t status = 0;
    Item answer;

    if (!unpack_item(in, &answer)) {
        return false;
    }
    if (answer.type == ITEM_UINT) {
        return answer.natural <= check->mark->commit;
    }
    return stored_reply_is_sound(answer.bytes) && unpack_uint(in, &status) &&
           status == answer_status(answer.bytes);
}

/* The block is as sessions.c lays it out. */
static void check_session_block(void *context, Bytes block)
{
    SessionCheck *check = context;

    for (Item first; check->sound && unpack_item(&block, &first);) {
        check->sound =
            first.type == ITEM_BIN ? take_session(check, &block) : take_answer(check, &block);
    }
}

static Status check_sessions(const Database *database, Error *error)
{
    SessionCheck check = {.mark = &database->published, .sound = true};

    sessions_encode(database->sessions, check_session_block, &check);
    return check.sound ? STATUS_OK
                       : INCONSISTENT(error, "a session has a time or an answer that no write of "
                                             "its could have left");
}

Status image_check(const Database *database, bool leased, Error *error)
{
    Check check = {.database = database, .error = error};
    Status status = check_spaces(&check, leased);

    buffer_free(&check.key);
    TRY(status);
    TRY(check_renewals(database, error));
    TRY(image_check_indexes(database, error));
    return check_sessions(database, error);
}
