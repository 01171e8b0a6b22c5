/* Values, leases and their links, named pins and sessions. */
#include "engine/image_check.h"

#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

typedef struct Check {
    const Engine *engine;
    Error *error;
    Buffer key;
    uint64_t linked_views; /* in which a key has a lease, summed over the keys */
    uint64_t link_views;   /* in which a link is live, summed over the links */
} Check;

/* Is given each live version, with the retained views that show it. */
typedef Status (*SpanCheck)(Check *check, Bytes key, const Span *span);

static bool is_ascii(Bytes text)
{
    uint64_t bits = 0;
    size_t at = 0;

    for (uint64_t word; at + sizeof word <= text.size; at += sizeof word) {
        memcpy(&word, text.data + at, sizeof word);
        bits |= word;
    }
    for (; at < text.size; at++) {
        bits |= text.data[at];
    }
    return (bits & UINT64_C(0x8080808080808080)) == 0;
}

/* Takes `count` values that lie `depth` levels down. This is what every release has stored, so it
 * does not follow document_check if that comes to refuse more. */
static bool take_values(Bytes *in, size_t count, size_t depth, bool utf8)
{
    for (Item item; count > 0; count--) {
        if (!unpack_item(in, &item) ||
            (utf8 && item.type == ITEM_STR && !is_ascii(item.bytes) && !text_is_utf8(item.bytes))) {
            return false;
        }
        if ((item.type == ITEM_ARRAY || item.type == ITEM_MAP) &&
            (depth == VALUE_DEPTH_MAX ||
             !take_values(in, item.count * (item.type == ITEM_MAP ? 2 : 1), depth + 1, utf8))) {
            return false;
        }
    }
    return true;
}

/* A message may have been cut inside a character. */
bool image_check_reply(Bytes reply)
{
    size_t count = 0;

    return unpack_map(&reply, &count) && take_values(&reply, 2 * count, 1, false) &&
           reply.size == 0;
}

static bool is_live_throughout(Check *check, Space space, Bytes key, Views views)
{
    const TreeKey *found = tree_find(check->engine->keyspace.trees[space], key);
    const Version *last = chain_at(found, views.to - 1);

    /* `created` starts again after a deletion. */
    return version_is_live(last) && version_entry(last, key).created <= views.from;
}

static Status check_user_key(Check *check, Bytes key, const Span *span)
{
    Bytes value = version_value(span->version);
    LeaseId lease = version_lease(span->version);

    if (!take_values(&value, 1, 0, true)) {
        return INCONSISTENT(check->error,
                            "the value of key %s at view %" PRIu64
                            " is nested too deeply, or holds a string that is not UTF-8",
                            text_quote(key).text, span->views.from);
    }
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
    Millis now_ms = commits_get(&check->engine->commits, span->views.from)->moment.cluster_ms;
    LeaseId id = load_u64(key.data);

    if (id != entry.created) {
        return INCONSISTENT(check->error, "lease %" PRIu64 " was granted by commit %" PRIu64, id,
                            entry.created);
    }
    if (outlasts_ttl(catalog_lease(entry.value).deadline_ms, span->version, now_ms)) {
        return INCONSISTENT(check->error, "lease %" PRIu64 " outlasts its TTL at view %" PRIu64, id,
                            span->views.from);
    }
    return STATUS_OK;
}

static Status check_renewals(const Engine *engine, Error *error)
{
    TreeCursor cursor;

    tree_seek(engine->keyspace.renewals, (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        Renewal renewal = keyspace_renewal_of(key);

        if (outlasts_ttl(renewal.deadline_ms, keyspace_lease(&engine->keyspace, renewal.lease),
                         engine->published.cluster_ms)) {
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
    Views views = image_views(check->engine);
    TreeCursor cursor;

    tree_seek(check->engine->keyspace.trees[space], (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        for (Span span = spans_of(key, views); span_next_live(&span);) {
            TRY(check_span(check, tree_key_bytes(key), &span));
        }
    }
    return STATUS_OK;
}

static Status check_spaces(Check *check)
{
    TRY(check_space(check, SPACE_PINS, check_pin));
    TRY(check_space(check, SPACE_LEASES, check_lease));
    TRY(check_space(check, SPACE_LINKS, count_link));
    TRY(check_space(check, SPACE_USER, check_user_key));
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
    return image_check_reply(answer.bytes) && unpack_uint(in, &status) &&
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

static Status check_sessions(const Engine *engine, Error *error)
{
    SessionCheck check = {.mark = &engine->published, .sound = true};

    sessions_encode(engine->sessions, check_session_block, &check);
    return check.sound ? STATUS_OK
                       : INCONSISTENT(error, "a session has a time or an answer that no write of "
                                             "its could have left");
}

Status image_check(const Engine *engine, Error *error)
{
    Check check = {.engine = engine, .error = error};
    Status status = check_spaces(&check);

    buffer_free(&check.key);
    TRY(status);
    TRY(check_renewals(engine, error));
    TRY(image_check_indexes(engine, error));
    return check_sessions(engine, error);
}
