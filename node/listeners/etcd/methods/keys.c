#include "node/listeners/etcd/methods/keys.h"

#include "node/api/plain.h"
#include "wal/base/bounds.h"

/* No key tells a longer bound from its first so many bytes. */
static Bytes bound_of(ProtobufCBinaryData bound)
{
    return bytes_of(bound.data, min_u64(bound.len, KEY_BYTES_MAX + 1));
}

Selection keys_select(ProtobufCBinaryData key, ProtobufCBinaryData range_end)
{
    bool is_open = range_end.len == 1 && range_end.data[0] == 0;

    return (Selection){bound_of(key), range_end.len > 0,
                       is_open ? (Bytes){0} : bound_of(range_end)};
}

Etcd__KeyValue keys_show(const Entry *entry, bool with_value, Buffer *scratch)
{
    Etcd__KeyValue shown = ETCD__KEY_VALUE__INIT;

    shown.key = binary_of_bytes(entry->key);
    shown.mod_revision = (int64_t)entry->commit;
    if (!entry->deleted) {
        shown.create_revision = (int64_t)entry->created;
        shown.version = (int64_t)entry->version;
        shown.lease = (int64_t)entry->lease;
        shown.value = binary_of_bytes(with_value ? plain_value(entry->value, scratch) : (Bytes){0});
    }
    return shown;
}

CommitId keys_floor(const View *view)
{
    return max_u64(view_compacted(view), view->horizon + 1);
}

const Failure *keys_check_revision(const View *view, int64_t revision)
{
    if ((CommitId)revision > view->commit) {
        return &FAILURE_FUTURE_REVISION;
    }
    return (CommitId)revision < keys_floor(view) ? &FAILURE_COMPACTED : NULL;
}
