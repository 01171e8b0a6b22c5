#include "engine/renewals.h"

#include <stdlib.h>

static int compare_leases(const void *a, const void *b)
{
    LeaseId first = ((const Renewal *)a)->lease;
    LeaseId second = ((const Renewal *)b)->lease;

    return (first > second) - (first < second);
}

static const Version *lease_at(const Database *database, LeaseId id, CommitId commit)
{
    uint8_t key[ID_BYTES];

    store_u64(key, id);
    return chain_at(tree_find(database->keyspace.trees[SPACE_LEASES], bytes_of(key, sizeof key)),
                    commit);
}

/* Not if the id was given to another lease in between. */
static bool renews_published_lease(const Database *database, const Mark *mark)
{
    return mark->replaced.lease != 0 &&
           version_entry(lease_at(database, mark->replaced.lease, mark->commit), (Bytes){0})
                   .created <= database->published.commit;
}

static void undo_staged(const Database *database, Renewal *all, size_t count)
{
    size_t staged = 0;
    const Mark *marks = database_staged_marks(database, &staged);

    while (staged > 0) {
        const Mark *mark = &marks[--staged];
        Renewal *listed = renews_published_lease(database, mark)
                              ? bsearch(&mark->replaced, all, count, sizeof *all, compare_leases)
                              : NULL;

        if (listed != NULL) {
            *listed = mark->replaced;
        }
    }
}

void renewals_list_published(const Database *database, Buffer *renewals)
{
    TreeCursor cursor;
    size_t kept = 0;

    tree_seek(database->keyspace.renewals, (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        Renewal renewal = keyspace_renewal_of(key);
        const Version *lease = lease_at(database, renewal.lease, database->published.commit);

        if (keyspace_renewal_is_of(key, lease)) {
            buffer_append(renewals, bytes_of(&renewal, sizeof renewal));
        }
    }
    Renewal *all = (Renewal *)(void *)renewals->data;
    size_t count = renewals->size / sizeof *all;

    if (count > 0) {
        undo_staged(database, all, count);
    }
    for (size_t i = 0; i < count; i++) {
        if (all[i].deadline_ms != 0) {
            all[kept++] = all[i];
        }
    }
    renewals->size = kept * sizeof *all;
}

void renewals_list_at(const Database *database, CommitId commit, Buffer *renewals)
{
    Millis cluster_ms = commits_get(&database->commits, commit)->moment.cluster_ms;
    TreeCursor cursor;

    tree_seek(database->keyspace.trees[SPACE_LEASES], (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        Bytes value = version_value(chain_at(key, commit));

        if (value.size > 0) {
            Renewal renewal = {load_u64(key->data),
                               lease_deadline(catalog_lease(value), cluster_ms)};

            buffer_append(renewals, bytes_of(&renewal, sizeof renewal));
        }
    }
}
