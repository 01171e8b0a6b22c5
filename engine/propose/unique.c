#include "engine/propose/unique.h"

#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

/* How many holders of a value a refusal names. */
#define HOLDERS_MAX 16

void unique_init(UniqueCheck *check, Proposer *proposer)
{
    *check = (UniqueCheck){.proposer = proposer};
}

void unique_free(UniqueCheck *check)
{
    buffer_free(&check->named);
    bounds_free(&check->bounds);
    buffer_free(&check->sort_key);
}

/* NULL unless the key is a live entry of a unique index. */
static const IndexInfo *unique_index_of(Keyspace *keyspace, const TreeKey *key)
{
    const Version *version = chain_head(key);
    size_t count = 0;

    if (version->space != SPACE_ENTRIES || !version_is_live(version)) {
        return NULL;
    }
    const Index *indexes = keyspace_indexes(keyspace, &count);
    for (size_t i = 0; i < count; i++) {
        if (indexes[i].info.id == load_u64(key->data) && indexes[i].info.definition.unique) {
            return &indexes[i].info;
        }
    }
    return NULL;
}

static bool is_sort_key_of_nil(UniqueCheck *check, Bytes sort_key)
{
    check->sort_key.size = 0;
    return document_sort_key(ENCODED_NIL, &check->sort_key) &&
           bytes_equal(sort_key, buffer_bytes(&check->sort_key));
}

static bool note_holder(void *context, TreeKey *entry)
{
    UniqueCheck *check = context;
    const Version *version = chain_head(entry);

    if (version_is_live(version)) {
        Bytes holder = catalog_entry_holder(tree_key_bytes(entry), version);

        if (author_reaches(&check->proposer->proposal->author, holder)) {
            pack_key(&check->named, holder);
            check->named_count++;
        }
        check->holder_count++;
    }
    return check->holder_count < HOLDERS_MAX;
}

static void refuse_duplicate(UniqueCheck *check, const IndexDefinition *index, Bytes key)
{
    Buffer *answer =
        REFUSE(check->proposer, 3, STATUS_UNIQUE_VIOLATION,
               "key %s would share its value of %s with another key, which unique "
               "index %s forbids; change or delete one of them",
               text_quote(key).text, text_quote(index->field).text, text_quote(index->name).text);

    pack_key_field(answer, "key", key);
    pack_key_field(answer, "index", index->name);
    pack_string(answer, "keys");
    pack_array(answer, check->named_count);
    buffer_append(answer, buffer_bytes(&check->named));
}

/* False if the budget ran out. */
static bool check_entry(UniqueCheck *check, const IndexInfo *index, const TreeKey *entry)
{
    Change *change = check->proposer->change;
    Bytes holder = catalog_entry_holder(tree_key_bytes(entry), chain_head(entry));
    Bytes value = bytes_of(entry->data, entry->size - holder.size);

    if (is_sort_key_of_nil(check, bytes_after(value, ID_BYTES))) {
        return true;
    }
    if (!change->scan_paused) {
        check->holder_count = 0;
        check->named.size = 0;
        check->named_count = 0;
    }
    KeyRange sharers = bounds_of_prefix(&check->bounds, value);
    if (!change_scan(change, SPACE_ENTRIES, sharers, note_holder, check)) {
        return false;
    }
    if (check->holder_count > 1) {
        refuse_duplicate(check, &index->definition, holder);
    }
    return true;
}

void unique_begin(UniqueCheck *check)
{
    check->place = 0;
}

bool unique_work(UniqueCheck *check)
{
    Change *change = check->proposer->change;

    while (change_may_go_on(change)) {
        if (check->place == change->written.count) {
            return true;
        }
        const TreeKey *key = change->written.keys[check->place];
        const IndexInfo *index = unique_index_of(change->keyspace, key);

        if (index == NULL || check_entry(check, index, key)) {
            check->place++;
            change_spend(change, 0);
        }
    }
    return false;
}
