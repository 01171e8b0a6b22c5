#include "engine/apply/settle.h"

#include "wal/base/pack.h"
#include "wal/base/text.h"

/* How far past the quota a commit that began below it may go. Index entries are not bounded by the
 * size of the record. */
#define QUOTA_OVERSHOOT_BYTES_MAX (2 * RECORD_BYTES_MAX)

void settle_init(Settler *settler, Change *change)
{
    *settler = (Settler){.change = change};
}

void settle_free(Settler *settler)
{
    buffer_free(&settler->old_key);
    buffer_free(&settler->new_key);
    buffer_free(&settler->value);
}

static bool overshoots_quota(const Change *change)
{
    size_t used = database_memory_bytes(change->database);
    size_t quota = change->memory_bytes_max;

    return used > quota && used - quota > QUOTA_OVERSHOOT_BYTES_MAX;
}

static void fail_for_long_field(Settler *settler, const IndexDefinition *index, Bytes key)
{
    error_format(&settler->change->error, STATUS_TOO_LARGE,
                 "field %s of key %s is longer than the %zu bytes that index %s takes; "
                 "shorten it, or index a hash of it",
                 text_quote(index->field).text, text_quote(key).text, INDEXED_BYTES_MAX,
                 text_quote(index->name).text);
    settler->refused_key = key;
    settler->refusing_index = index->name;
}

void settle_index(Settler *settler, const IndexInfo *index, Bytes key, Bytes before, Bytes after)
{
    Change *change = settler->change;

    change_spend(change, before.size + after.size);
    if (catalog_entry_key(index, key, after, &settler->new_key) == INDEXING_TOO_LONG) {
        fail_for_long_field(settler, &index->definition, key);
        return;
    }
    catalog_entry_key(index, key, before, &settler->old_key);
    Bytes old_entry = buffer_bytes(&settler->old_key);
    Bytes new_entry = buffer_bytes(&settler->new_key);
    if (bytes_equal(old_entry, new_entry)) {
        return;
    }
    if (old_entry.size > 0) {
        change_write(change, SPACE_ENTRIES, old_entry, (Bytes){0}, 0);
    }
    if (new_entry.size > 0 && overshoots_quota(change)) {
        change_fail_for_space(change);
    } else if (new_entry.size > 0) {
        settler->value.size = 0;
        pack_uint(&settler->value, key.size);
        change_write(change, SPACE_ENTRIES, new_entry, buffer_bytes(&settler->value), 0);
    }
}

static void settle_lease(Settler *settler, Bytes key, LeaseId before, LeaseId after)
{
    if (before != after && before != 0) {
        Bytes link = catalog_key(&settler->old_key, before, key);

        change_write(settler->change, SPACE_LINKS, link, (Bytes){0}, 0);
    }
    if (before != after && after != 0) {
        Bytes link = catalog_key(&settler->new_key, after, key);

        change_write(settler->change, SPACE_LINKS, link, ENCODED_NIL, 0);
    }
}

static void settle_user_key(Settler *settler, Bytes key, const Version *before,
                            const Version *after)
{
    size_t count = 0;
    const Index *indexes = keyspace_indexes(settler->change->keyspace, &count);

    settle_lease(settler, key, version_lease(before), version_lease(after));
    for (size_t i = 0; i < count && !change_failed(settler->change); i++) {
        const IndexInfo *index = &indexes[i].info;

        if (bytes_start_with(key, index->definition.prefix)) {
            settle_index(settler, index, key, version_value(before), version_value(after));
        }
    }
}

static void settle_next_key(Settler *settler)
{
    WriteSet *written = &settler->change->written;
    TreeKey *key = written->keys[settler->place];
    const Version *after = chain_head(key);
    const Version *before = version_older(after);

    written->keys[settler->place++] = NULL;
    change_spend(settler->change, 0);
    /* A key that came and went within the commit leaves no trace. */
    if (!version_is_live(before) && !version_is_live(after)) {
        keyspace_unwrite(settler->change->keyspace, key);
        return;
    }
    written->keys[settler->kept++] = key;
    write_set_count(written, after);
    if (after->space == SPACE_USER) {
        settle_user_key(settler, tree_key_bytes(key), before, after);
    }
}

void settle_begin(Settler *settler)
{
    settler->place = 0;
    settler->kept = 0;
}

bool settle_work(Settler *settler)
{
    WriteSet *written = &settler->change->written;

    while (change_may_go_on(settler->change)) {
        if (settler->place == written->count) {
            written->count = settler->kept;
            return true;
        }
        settle_next_key(settler);
    }
    return false;
}
