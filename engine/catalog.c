#include "engine/catalog.h"

#include "engine/stored.h"
#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

enum {
    INDEX_FIELDS = 8,
    CLEARING_FIELDS = 2,
    LEASE_FIELDS = 2, /* and the owner, if it has one */
    PIN_FIELDS = 1,
};

void catalog_pack_index(Buffer *out, const Index *index)
{
    pack_array(out, INDEX_FIELDS);
    pack_uint(out, index->info.state);
    pack_uint(out, index->info.id);
    pack_uint(out, index->info.ready);
    pack_bool(out, index->info.definition.unique);
    pack_bin(out, index->info.definition.prefix);
    pack_bin(out, index->info.definition.field);
    pack_bin(out, index->progress);
    pack_bin(out, index->info.failure);
}

void catalog_pack_clearing(Buffer *out, Clearing clearing)
{
    pack_array(out, CLEARING_FIELDS);
    pack_uint(out, clearing.since);
    pack_bin(out, clearing.progress);
}

void catalog_pack_lease(Buffer *out, Lease lease)
{
    pack_array(out, LEASE_FIELDS + (lease.owner != 0));
    pack_uint(out, lease.deadline_ms);
    pack_uint(out, lease.ttl_ms);
    if (lease.owner != 0) {
        pack_uint(out, lease.owner);
    }
}

void catalog_pack_pin(Buffer *out, CommitId view)
{
    pack_array(out, PIN_FIELDS);
    pack_uint(out, view);
}

static bool unpack_priority(Bytes *in, size_t fields, uint64_t *priority)
{
    size_t count = 0;

    return unpack_array(in, &count) && count == fields && unpack_uint(in, priority);
}

static bool unpack_index(Bytes in, Index *index)
{
    IndexInfo *info = &index->info;
    uint64_t state = 0;

    if (!unpack_priority(&in, INDEX_FIELDS, &state) || state > INDEX_FAILED) {
        return false;
    }
    info->state = (IndexState)state;
    return unpack_uint(&in, &info->id) && unpack_uint(&in, &info->ready) &&
           unpack_bool(&in, &info->definition.unique) &&
           unpack_bytes(&in, &info->definition.prefix) &&
           unpack_bytes(&in, &info->definition.field) && unpack_bytes(&in, &index->progress) &&
           unpack_bytes(&in, &info->failure);
}

static bool unpack_clearing(Bytes in, Clearing *clearing)
{
    return unpack_priority(&in, CLEARING_FIELDS, &clearing->since) &&
           unpack_bytes(&in, &clearing->progress);
}

static bool unpack_lease(Bytes in, Lease *lease)
{
    size_t count = 0;

    return unpack_array(&in, &count) && unpack_uint(&in, &lease->deadline_ms) &&
           unpack_uint(&in, &lease->ttl_ms) &&
           (count == LEASE_FIELDS ||
            (count == LEASE_FIELDS + 1 && unpack_uint(&in, &lease->owner)));
}

Index catalog_index(Bytes name, Bytes value)
{
    Index index = {.info.definition.name = name};
    bool sound = unpack_index(value, &index);

    ASSERT(sound);
    return index;
}

Clearing catalog_clearing(Bytes value)
{
    Clearing clearing = {0};
    bool sound = unpack_clearing(value, &clearing);

    ASSERT(sound);
    return clearing;
}

Lease catalog_lease(Bytes value)
{
    Lease lease = {0};
    bool sound = unpack_lease(value, &lease);

    ASSERT(sound);
    return lease;
}

uint64_t catalog_priority(Bytes value)
{
    size_t count = 0;
    uint64_t priority = 0;
    bool sound = unpack_array(&value, &count) && unpack_uint(&value, &priority);

    ASSERT(sound);
    return priority;
}

static bool accepts_key(Space space, size_t size)
{
    switch (space) {
    case SPACE_USER:
        return size > 0 && size <= KEY_BYTES_MAX;
    case SPACE_ENTRIES:
    case SPACE_LINKS:
        return size > ID_BYTES;
    case SPACE_CLEARINGS:
    case SPACE_LEASES:
        return size == ID_BYTES;
    default:
        return size > 0 && size <= NAME_BYTES_MAX;
    }
}

static bool accepts_index(Bytes value)
{
    Index index = {0};
    Error error;

    return unpack_index(value, &index) && index.info.definition.prefix.size <= KEY_BYTES_MAX &&
           (index.info.state == INDEX_FAILED) == (index.info.failure.size > 0) &&
           document_check_path(index.info.definition.field, &error) == STATUS_OK;
}

static bool accepts_value(Space space, Bytes key, Bytes value)
{
    uint64_t number = 0;

    switch (space) {
    case SPACE_ENTRIES:
        return unpack_uint(&value, &number) && number < key.size - ID_BYTES;
    case SPACE_INDEXES:
        return accepts_index(value);
    case SPACE_CLEARINGS:
        return unpack_clearing(value, &(Clearing){0});
    case SPACE_LEASES:
        return unpack_lease(value, &(Lease){0});
    case SPACE_PINS:
        return unpack_priority(&value, PIN_FIELDS, &number);
    default:
        return true;
    }
}

bool catalog_accepts(Space space, Bytes key, Bytes value)
{
    return accepts_key(space, key.size) &&
           (value.size == 0 || (value.size <= VALUE_BYTES_MAX && stored_value_is_sound(value) &&
                                accepts_value(space, key, value)));
}

Bytes catalog_key(Buffer *out, uint64_t id, Bytes rest)
{
    out->size = 0;
    store_u64(buffer_extend(out, ID_BYTES), id);
    buffer_append(out, rest);
    return buffer_bytes(out);
}

Indexing catalog_entry_key(const IndexInfo *index, Bytes key, Bytes document, Buffer *out)
{
    Bytes field;
    Bytes text;

    out->size = 0;
    if (document.size == 0 || !document_field(document, index->definition.field, &field)) {
        return INDEXING_NONE;
    }
    Bytes unread = field;
    if (unpack_bytes(&unread, &text) && text.size > INDEXED_BYTES_MAX) {
        return INDEXING_TOO_LONG;
    }
    catalog_key(out, index->id, (Bytes){0});
    if (!document_sort_key(field, out)) {
        out->size = 0;
        return INDEXING_NONE;
    }
    buffer_append(out, key);
    return INDEXING_ENTRY;
}

Bytes catalog_entry_holder(Bytes entry_key, const Version *version)
{
    Bytes value = version_value(version);
    uint64_t size = 0;
    bool sound = unpack_uint(&value, &size);

    ASSERT(sound);
    return bytes_after(entry_key, entry_key.size - size);
}

KeyRange bounds_of_prefix(Bounds *bounds, Bytes prefix)
{
    bounds->to.size = 0;
    return key_range_of_prefix(prefix, buffer_extend(&bounds->to, prefix.size));
}

KeyRange bounds_of_id(Bounds *bounds, uint64_t id)
{
    return bounds_of_prefix(bounds, catalog_key(&bounds->from, id, (Bytes){0}));
}

static Status bound_at_value(Buffer *bound, CommitId index, Bytes name, Bytes value, Error *error)
{
    catalog_key(bound, index, (Bytes){0});
    if (value.size > 0 && !document_sort_key(value, bound)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "index %s holds only nil, booleans, numbers, strings and bytes; give one of "
                    "those as a bound",
                    text_quote(name).text);
    }
    return STATUS_OK;
}

Status bounds_of_values(Bounds *bounds, CommitId index, const IndexRange *values, KeyRange *range,
                        Error *error)
{
    if (values->equals.size > 0) {
        TRY(bound_at_value(&bounds->from, index, values->index, values->equals, error));
        *range = bounds_of_prefix(bounds, buffer_bytes(&bounds->from));
        return STATUS_OK;
    }
    *range = bounds_of_id(bounds, index);
    TRY(bound_at_value(&bounds->from, index, values->index, values->from, error));
    range->from = buffer_bytes(&bounds->from);
    if (values->to.size > 0) {
        TRY(bound_at_value(&bounds->to, index, values->index, values->to, error));
        range->to = buffer_bytes(&bounds->to);
    }
    return STATUS_OK;
}

void bounds_free(Bounds *bounds)
{
    buffer_free(&bounds->from);
    buffer_free(&bounds->to);
}
