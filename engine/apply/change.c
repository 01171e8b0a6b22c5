#include "engine/apply/change.h"

#define STEP_BYTES 512

void change_init(Change *change, Database *database)
{
    *change = (Change){.database = database, .keyspace = &database->keyspace};
}

void change_free(Change *change)
{
    write_set_free(&change->written);
    buffer_free(&change->resume_key);
}

void change_begin(Change *change, const RecordHeader *header, size_t memory_bytes_max)
{
    change->header = *header;
    change->memory_bytes_max = memory_bytes_max;
    change->scan_paused = false;
    change->error.status = STATUS_OK;
}

void change_spend(Change *change, size_t bytes)
{
    change->budget -= min_u64(change->budget, 1 + bytes / STEP_BYTES);
}

void change_fail_for_space(Change *change)
{
    error_format(&change->error, STATUS_NO_SPACE,
                 "the memory quota of %zu bytes is used up; delete keys, drop pins and vacuum, or "
                 "raise max_memory",
                 change->memory_bytes_max);
}

bool change_scan(Change *change, Space space, KeyRange range, KeyVisitor visit, void *context)
{
    TreeCursor cursor;

    if (change->scan_paused) {
        range.from = buffer_bytes(&change->resume_key);
    }
    tree_seek(change->keyspace->trees[space], range.from, &cursor);
    change->scan_paused = false;
    for (TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        if (range.to.size > 0 && bytes_compare(tree_key_bytes(key), range.to) >= 0) {
            break;
        }
        if (change->budget == 0) {
            change->resume_key.size = 0;
            buffer_append(&change->resume_key, tree_key_bytes(key));
            change->scan_paused = true;
            return false;
        }
        change_spend(change, 0);
        if (!visit(context, key)) {
            break;
        }
    }
    change_spend(change, 0);
    return true;
}

static void write_key(Change *change, Space space, TreeKey *key, Bytes value, LeaseId lease)
{
    const Version *head = chain_head(key);

    if (head == NULL || head->commit != change->header.commit) {
        write_set_add(&change->written, key);
    }
    keyspace_write(change->keyspace, space, key, change->header.commit, value, lease);
}

void change_delete(Change *change, TreeKey *key)
{
    const Version *head = chain_head(key);

    if (version_is_live(head)) {
        write_key(change, head->space, key, (Bytes){0}, 0);
    }
}

void change_write(Change *change, Space space, Bytes key, Bytes value, LeaseId lease)
{
    Tree *tree = change->keyspace->trees[space];

    change_spend(change, key.size + value.size);
    if (value.size == 0) {
        change_delete(change, tree_find(tree, key));
    } else {
        write_key(change, space, tree_insert(tree, key), value, lease);
    }
}

static void unwrite_last(Change *change)
{
    TreeKey *key = change->written.keys[--change->written.count];

    /* Settling leaves a gap in the write set. */
    if (key != NULL) {
        keyspace_unwrite(change->keyspace, key);
    }
}

bool change_undo(Change *change)
{
    while (change->budget > 0) {
        if (change->written.count == 0) {
            write_set_clear(&change->written);
            return true;
        }
        unwrite_last(change);
        change_spend(change, 0);
    }
    return false;
}

void change_discard(Change *change)
{
    while (change->written.count > 0) {
        unwrite_last(change);
    }
    write_set_clear(&change->written);
}
