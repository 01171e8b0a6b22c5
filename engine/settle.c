/* What follows from a commit's end state: index entries, links to leases, and uniqueness. */
#include "engine/state.h"

#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

/* How many holders of a value a refusal names. */
#define HOLDERS_MAX 16
/* How far past the quota a commit that began below it may go. Index entries are not bounded by the
 * size of the record. */
#define QUOTA_OVERSHOOT_BYTES_MAX (2 * RECORD_BYTES_MAX)

static const uint8_t encoded_nil[] = {0xc0};

static bool overshoots_quota(const Job *job)
{
    size_t used = database_memory_bytes(&job->engine->database);
    size_t quota = job->engine->options.memory_bytes_max;

    return job->proposal != NULL && used > quota && used - quota > QUOTA_OVERSHOOT_BYTES_MAX;
}

static void refuse_long_field(Job *job, const IndexDefinition *index, Bytes key)
{
    Buffer *answer = REFUSE(job, 2, STATUS_TOO_LARGE,
                            "field %s of key %s is longer than the %zu bytes that index %s takes; "
                            "shorten it, or index a hash of it",
                            text_quote(index->field).text, text_quote(key).text, INDEXED_BYTES_MAX,
                            text_quote(index->name).text);

    pack_key_field(answer, "key", key);
    pack_key_field(answer, "index", index->name);
}

void settle_index(Job *job, const IndexInfo *index, Bytes key, Bytes before, Bytes after)
{
    job_spend(job, before.size + after.size);
    if (catalog_entry_key(index, key, after, &job->new_key) == INDEXING_TOO_LONG) {
        refuse_long_field(job, &index->definition, key);
        return;
    }
    catalog_entry_key(index, key, before, &job->old_key);
    Bytes old_entry = buffer_bytes(&job->old_key);
    Bytes new_entry = buffer_bytes(&job->new_key);
    if (bytes_equal(old_entry, new_entry)) {
        return;
    }
    if (old_entry.size > 0) {
        job_write(job, SPACE_ENTRIES, old_entry, (Bytes){0}, 0);
    }
    if (new_entry.size > 0 && overshoots_quota(job)) {
        admin_refuse_for_space(job);
    } else if (new_entry.size > 0) {
        job->value.size = 0;
        pack_uint(&job->value, key.size);
        job_write(job, SPACE_ENTRIES, new_entry, buffer_bytes(&job->value), 0);
    }
}

static void settle_lease(Job *job, Bytes key, LeaseId before, LeaseId after)
{
    if (before != after && before != 0) {
        job_write(job, SPACE_LINKS, catalog_key(&job->old_key, before, key), (Bytes){0}, 0);
    }
    if (before != after && after != 0) {
        job_write(job, SPACE_LINKS, catalog_key(&job->new_key, after, key),
                  bytes_of(encoded_nil, sizeof encoded_nil), 0);
    }
}

static void settle_user_key(Job *job, Bytes key, const Version *before, const Version *after)
{
    size_t count = 0;
    const Index *indexes = keyspace_indexes(job->keyspace, &count);

    settle_lease(job, key, version_lease(before), version_lease(after));
    for (size_t i = 0; i < count && job->error.status == STATUS_OK; i++) {
        if (bytes_start_with(key, indexes[i].info.definition.prefix)) {
            settle_index(job, &indexes[i].info, key, version_value(before), version_value(after));
        }
    }
}

static const IndexInfo *unique_index_of(Job *job, const TreeKey *entry)
{
    size_t count = 0;
    const Index *indexes = keyspace_indexes(job->keyspace, &count);

    for (size_t i = 0; i < count; i++) {
        if (indexes[i].info.id == load_u64(entry->data) && indexes[i].info.definition.unique) {
            return &indexes[i].info;
        }
    }
    return NULL;
}

static bool is_sort_key_of_nil(Job *job, Bytes sort_key)
{
    job->value.size = 0;
    return document_sort_key(bytes_of(encoded_nil, sizeof encoded_nil), &job->value) &&
           bytes_equal(sort_key, buffer_bytes(&job->value));
}

static bool note_holder(Job *job, TreeKey *entry)
{
    const Version *version = chain_head(entry);

    if (version_is_live(version)) {
        Bytes holder = catalog_entry_holder(tree_key_bytes(entry), version);

        if (author_reaches(&job->proposal->author, holder)) {
            pack_key(&job->results, holder);
            job->result_count++;
        }
        job->taken++;
    }
    return job->taken < HOLDERS_MAX;
}

static void refuse_duplicate(Job *job, const IndexDefinition *index, Bytes key)
{
    Buffer *answer =
        REFUSE(job, 3, STATUS_UNIQUE_VIOLATION,
               "key %s would share its value of %s with another key, which unique "
               "index %s forbids; change or delete one of them",
               text_quote(key).text, text_quote(index->field).text, text_quote(index->name).text);

    pack_key_field(answer, "key", key);
    pack_key_field(answer, "index", index->name);
    pack_string(answer, "keys");
    pack_array(answer, job->result_count);
    buffer_append(answer, buffer_bytes(&job->results));
}

/* False if the budget ran out. */
static bool check_entry(Job *job, const IndexInfo *index, const TreeKey *entry)
{
    Bytes holder = catalog_entry_holder(tree_key_bytes(entry), chain_head(entry));
    Bytes value = bytes_of(entry->data, entry->size - holder.size);

    if (is_sort_key_of_nil(job, bytes_after(value, ID_BYTES))) {
        return true;
    }
    if (!job->resuming) {
        job->results.size = 0;
        job->result_count = 0;
    }
    if (!job_walk(job, SPACE_ENTRIES, bounds_of_prefix(&job->bounds, value), note_holder)) {
        return false;
    }
    if (job->taken > 1) {
        refuse_duplicate(job, &index->definition, holder);
    }
    return true;
}

static void check_unique(Job *job)
{
    if (job->place == job->written.count) {
        job_conclude(job);
        return;
    }
    const TreeKey *key = job->written.keys[job->place];
    const Version *version = chain_head(key);
    const IndexInfo *index = version->space == SPACE_ENTRIES && version_is_live(version)
                                 ? unique_index_of(job, key)
                                 : NULL;
    if (index == NULL || check_entry(job, index, key)) {
        job->place++;
        job_spend(job, 0);
    }
}

static void end_settling(Job *job)
{
    job->written.count = job->kept;
    if (job->proposal != NULL && job->written.count > job->written.user_keys) {
        job_enter(job, check_unique);
    } else {
        job_conclude(job);
    }
}

/* Goes through the write set, which grows meanwhile by what is derived. */
void settle_writes(Job *job)
{
    WriteSet *written = &job->written;

    if (job->place == written->count) {
        end_settling(job);
        return;
    }
    TreeKey *key = written->keys[job->place];
    const Version *after = chain_head(key);
    const Version *before = version_older(after);

    written->keys[job->place++] = NULL;
    job_spend(job, 0);
    /* A key that came and went within the commit leaves no trace. */
    if (!version_is_live(before) && !version_is_live(after)) {
        keyspace_unwrite(job->keyspace, key);
        return;
    }
    written->keys[job->kept++] = key;
    write_set_count(written, after);
    if (after->space == SPACE_USER) {
        settle_user_key(job, tree_key_bytes(key), before, after);
    }
}
