#include "engine/propose/conflicts.h"

#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

static CommitId snapshot_of(const Proposer *proposer)
{
    return proposer->proposal->transaction.snapshot;
}

static const TreeKey *find_user_key(const Proposer *proposer, Bytes key)
{
    return tree_find(proposer->keyspace->trees[SPACE_USER], key);
}

static void refuse_conflict(Proposer *proposer, Bytes key, CommitId commit)
{
    Buffer *answer = REFUSE(proposer, 1, STATUS_CONFLICT,
                            "key %s was changed by commit %" PRIu64 ", after snapshot %" PRIu64
                            "; run the transaction again",
                            text_quote(key).text, commit, snapshot_of(proposer));

    pack_key_field(answer, "key", key);
}

bool conflicts_check_key(Proposer *proposer, const TreeKey *key)
{
    const Version *newest = chain_head(key);

    /* A key that this commit has written was checked then. */
    if (newest == NULL || newest->commit <= snapshot_of(proposer) ||
        newest->commit == proposer->change->header.commit) {
        return true;
    }
    refuse_conflict(proposer, tree_key_bytes(key), newest->commit);
    return false;
}

static bool check_key_read(void *proposer, TreeKey *key)
{
    return conflicts_check_key(proposer, key);
}

/* An update that leaves the indexed field alone touches no entry, so the holder is checked too. */
static bool check_entry_read(void *context, TreeKey *entry)
{
    Proposer *proposer = context;
    const Version *newest = chain_head(entry);
    bool changed = newest->commit > snapshot_of(proposer);

    if (!changed && !version_is_live(newest)) {
        return true;
    }
    /* A tombstone above the snapshot still has the version that it deleted behind it. */
    Bytes holder = catalog_entry_holder(tree_key_bytes(entry),
                                        version_is_live(newest) ? newest : version_older(newest));
    if (changed) {
        refuse_conflict(proposer, holder, newest->commit);
        return false;
    }
    return conflicts_check_key(proposer, find_user_key(proposer, holder));
}

static void refuse_unready_index(Proposer *proposer, Bytes name)
{
    Buffer *answer = REFUSE(proposer, 2, STATUS_CONFLICT,
                            "index %s was not ready at snapshot %" PRIu64
                            ", or has been dropped since; run the transaction again",
                            text_quote(name).text, snapshot_of(proposer));

    pack_key_field(answer, "key", name);
    pack_key_field(answer, "index", name);
}

static bool check_index_read(Proposer *proposer, const IndexRange *values, Bounds *bounds)
{
    Change *change = proposer->change;
    Index index;
    KeyRange entries;

    bool found = keyspace_find_index(proposer->keyspace, values->index, &index);
    if (found && author_check_index(&proposer->proposal->author, values->index,
                                    index.info.definition.prefix, &change->error) != STATUS_OK) {
        proposer_refuse(proposer, 0);
        return true;
    }
    if (!found || index.info.state != INDEX_READY || index.info.ready > snapshot_of(proposer)) {
        refuse_unready_index(proposer, values->index);
        return true;
    }
    if (bounds_of_values(bounds, index.info.id, values, &entries, &change->error) != STATUS_OK) {
        proposer_refuse(proposer, 0);
        return true;
    }
    return change_scan(change, SPACE_ENTRIES, entries, check_entry_read, proposer);
}

bool conflicts_check_read(Proposer *proposer, const Read *read, Bounds *bounds)
{
    if (read->kind == READ_INDEX) {
        return check_index_read(proposer, &read->index, bounds);
    }
    if (read->kind == READ_RANGE) {
        return change_scan(proposer->change, SPACE_USER, read->range, check_key_read, proposer);
    }
    change_spend(proposer->change, read->key.size);
    conflicts_check_key(proposer, find_user_key(proposer, read->key));
    return true;
}
