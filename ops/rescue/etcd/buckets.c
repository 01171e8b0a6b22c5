/* Integers in keys are big-endian, and the messages are in stored.proto.
 *
 *   bucket  key                                                       value
 *   key     revision (8), "_", place within it (8); "t" in a deletion  KeyValue
 *   lease   id (8)                                                    Lease
 *   meta    scheduledCompactRev, finishedCompactRev                   as a key of "key" */
#include "ops/rescue/etcd/buckets.h"

#include "ops/rescue/etcd/stored.pb-c.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/scope.h"
#include "wal/base/text.h"

#include <inttypes.h>

#define REVISION_BYTES 17
/* An empty etcd is at revision 1. */
#define FIRST_WRITTEN_REVISION 2
/* What etcd makes of a TTL below 1, with its default timeouts. */
#define TTL_MS_MIN 2000
/* The limit counts MessagePack's header too. */
#define PLAIN_BYTES_MAX (VALUE_BYTES_MAX - 5)
/* Unknown fields take many times their size when they are decoded. */
#define DECODING_OVERHEAD_BYTES_MAX (64 * KIB)

typedef struct Reading {
    const Bolt *bolt;
    RowVisitor visit_row;
    LeaseVisitor visit_lease;
    void *context;
} Reading;

static Status refuse(const Bolt *bolt, const BoltItem *item, const char *what, Error *error)
{
    return FAIL(error, STATUS_DAMAGED, "%s is damaged: %s at offset %" PRIu64,
                bolt->file->path.text, what, item->offset);
}

static void *allocate_within(void *bytes_left, size_t size)
{
    if (size > *(size_t *)bytes_left) {
        return NULL;
    }
    *(size_t *)bytes_left -= size;
    return memory_allocate(size);
}

static void release(void *bytes_left, void *memory)
{
    (void)bytes_left;
    free(memory);
}

/* NULL if it is malformed. */
static void *decode(const ProtobufCMessageDescriptor *type, Bytes encoded)
{
    size_t bytes_left = encoded.size + DECODING_OVERHEAD_BYTES_MAX;
    ProtobufCAllocator allocator = {allocate_within, release, &bytes_left};

    return protobuf_c_message_unpack(type, &allocator, encoded.size, encoded.data);
}

static void free_pair(Stored__KeyValue **pair)
{
    stored__key_value__free_unpacked(*pair, NULL);
}

static void free_lease(Stored__Lease **lease)
{
    stored__lease__free_unpacked(*lease, NULL);
}

static Bytes bytes_of_field(ProtobufCBinaryData field)
{
    return bytes_of(field.data, field.len);
}

Status buckets_check_present(const Bolt *bolt, Error *error)
{
    static const char *const names[] = {"key", "lease", "meta"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        bool found = false;

        TRY(bolt_has_bucket(bolt, names[i], &found, error));
        if (!found) {
            error_format(error, STATUS_USAGE,
                         "%s is a bbolt database, but not etcd's: it has no bucket \"%s\"",
                         bolt->file->path.text, names[i]);
            error_format_hint(error, "name a file that \"etcdctl snapshot save\" wrote");
            return STATUS_USAGE;
        }
    }
    return STATUS_OK;
}

static bool parse_revision(Bytes bytes, CommitId *revision)
{
    if (bytes.size != REVISION_BYTES || bytes.data[sizeof *revision] != '_') {
        return false;
    }
    *revision = load_u64(bytes.data);
    return *revision <= INT64_MAX;
}

static Status read_compaction(void *context, const BoltItem *item, Error *error)
{
    const Reading *reading = context;
    CommitId *highest = reading->context;
    CommitId revision = 0;

    if (!bytes_equal(item->key, bytes_of_string("scheduledCompactRev")) &&
        !bytes_equal(item->key, bytes_of_string("finishedCompactRev"))) {
        return STATUS_OK;
    }
    if (!parse_revision(item->value, &revision)) {
        return refuse(reading->bolt, item, "a malformed revision of a compaction", error);
    }
    *highest = max_u64(*highest, revision);
    return STATUS_OK;
}

Status buckets_compacted(const Bolt *bolt, CommitId *revision, Error *error)
{
    *revision = 0;
    return bolt_each(bolt, "meta", read_compaction, &(Reading){bolt, .context = revision}, error);
}

static bool has_possible_history(const Stored__KeyValue *pair, CommitId revision)
{
    return (CommitId)pair->mod_revision == revision &&
           pair->create_revision >= FIRST_WRITTEN_REVISION &&
           pair->create_revision <= pair->mod_revision && pair->version > 0 &&
           pair->version - 1 <= pair->mod_revision - pair->create_revision &&
           (pair->version > 1 || pair->create_revision == pair->mod_revision);
}

static Status read_row(void *context, const BoltItem *item, Error *error)
{
    const Reading *reading = context;
    bool deletion = item->key.size == REVISION_BYTES + 1 && item->key.data[REVISION_BYTES] == 't';
    Row row = {.offset = item->offset, .size = (uint32_t)item->value.size};

    if (!parse_revision(bytes_of(item->key.data, item->key.size - deletion), &row.revision) ||
        row.revision < FIRST_WRITTEN_REVISION) {
        return refuse(reading->bolt, item, "a malformed revision", error);
    }
    SCOPED(free_pair) Stored__KeyValue *pair = decode(&stored__key_value__descriptor, item->value);
    if (pair == NULL || (pair->key.len == 0 && item->value.size > 0)) {
        return refuse(reading->bolt, item, "a malformed key and value", error);
    }
    if (!deletion && pair->key.len > 0) {
        if (!has_possible_history(pair, row.revision)) {
            return refuse(reading->bolt, item, "a key with impossible revisions", error);
        }
        row.created = (CommitId)pair->create_revision;
        row.version = (uint64_t)pair->version;
        row.lease = (LeaseId)pair->lease;
    }
    row.too_large =
        pair->key.len > KEY_BYTES_MAX || (!deletion && pair->value.len > PLAIN_BYTES_MAX);
    return reading->visit_row(reading->context, bytes_of_field(pair->key), &row, error);
}

Status buckets_each_row(const Bolt *bolt, RowVisitor visit, void *context, Error *error)
{
    return bolt_each(bolt, "key", read_row, &(Reading){bolt, visit, .context = context}, error);
}

static Status refuse_size(const Stored__KeyValue *pair, Error *error)
{
    bool for_key = pair->key.len > KEY_BYTES_MAX;

    error_format(error, STATUS_TOO_LARGE, "%skey %s has %zu bytes, and the limit is %zu",
                 for_key ? "" : "the value of ", text_quote(bytes_of_field(pair->key)).text,
                 for_key ? pair->key.len : pair->value.len,
                 for_key ? KEY_BYTES_MAX : PLAIN_BYTES_MAX);
    error_format_hint(error, "nothing was restored; shorten or delete it in etcd, and save another "
                             "snapshot");
    return STATUS_TOO_LARGE;
}

Status buckets_pack_value(const Bolt *bolt, const Row *row, Buffer *out, Error *error)
{
    SCOPED(buffer_free) Buffer encoded = {0};

    TRY(file_read(bolt->file, row->offset, row->size, &encoded, error));
    SCOPED(free_pair)
    Stored__KeyValue *pair = decode(&stored__key_value__descriptor, buffer_bytes(&encoded));
    if (pair == NULL || (CommitId)pair->mod_revision != row->revision) {
        return FAIL(error, STATUS_DAMAGED, "%s changed while it was read", bolt->file->path.text);
    }
    if (row->too_large) {
        return refuse_size(pair, error);
    }
    pack_key(out, bytes_of_field(pair->value));
    return STATUS_OK;
}

static Status read_lease(void *context, const BoltItem *item, Error *error)
{
    const Reading *reading = context;
    SCOPED(free_lease) Stored__Lease *lease = decode(&stored__lease__descriptor, item->value);

    if (lease == NULL || lease->id == 0 || item->key.size != sizeof(LeaseId) ||
        load_u64(item->key.data) != (LeaseId)lease->id ||
        lease->ttl_seconds > (int64_t)(ETCD_TTL_MS_MAX / 1000)) {
        return refuse(reading->bolt, item, "a malformed lease", error);
    }
    reading->visit_lease(reading->context, (LeaseId)lease->id,
                         lease->ttl_seconds > 0 ? (Millis)lease->ttl_seconds * 1000 : TTL_MS_MIN);
    return STATUS_OK;
}

Status buckets_each_lease(const Bolt *bolt, LeaseVisitor visit, void *context, Error *error)
{
    return bolt_each(bolt, "lease", read_lease, &(Reading){bolt, NULL, visit, context}, error);
}

static Status count_item(void *count, const BoltItem *item, Error *error)
{
    (void)item;
    (void)error;
    ++*(uint64_t *)count;
    return STATUS_OK;
}

Status buckets_count_auth(const Bolt *bolt, uint64_t *users, uint64_t *roles, Error *error)
{
    *users = *roles = 0;
    TRY(bolt_each(bolt, "authUsers", count_item, users, error));
    return bolt_each(bolt, "authRoles", count_item, roles, error);
}
