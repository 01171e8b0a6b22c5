#include "engine/prefetch.h"

#include "engine/state.h"
#include "engine/tree_node.h"

#define CACHE_LINE_BYTES 64
/* Of a value that is about to be copied. The processor sees the rest coming by itself. */
#define VERSION_LINES 5

void prefetch_add_record(Prefetch *prefetch, Bytes record)
{
    RecordHeader header;
    Step step;
    Error error;

    if (record_unpack_header(&record, &header, &error) != STATUS_OK) {
        return;
    }
    while (prefetch->count < PREFETCH_KEYS_MAX &&
           record_unpack_step(&record, &header, &step, &error) == STATUS_OK &&
           (step.kind == STEP_PUT || step.kind == STEP_DELETE)) {
        prefetch->keys[prefetch->count++] = step.key;
    }
}

/* Most txns succeed, and compare the keys that they write. */
static void add_txn(Prefetch *prefetch, const Txn *txn)
{
    size_t count = min_u64(txn->success.count, PREFETCH_KEYS_MAX - prefetch->count);

    for (size_t i = 0; i < count; i++) {
        if (txn->success.ops[i].kind != TXN_NESTED) {
            prefetch->keys[prefetch->count++] = txn->success.ops[i].keys.key;
        }
    }
}

void prefetch_add_proposal(Prefetch *prefetch, const Proposal *proposal)
{
    size_t count = proposal->kind == PROPOSE_COMMIT ? proposal->transaction.write_count : 0;

    if (proposal->kind == PROPOSE_TXN) {
        add_txn(prefetch, &proposal->txn.root);
    }
    for (size_t i = 0; i < count && prefetch->count < PREFETCH_KEYS_MAX; i++) {
        prefetch->keys[prefetch->count++] = proposal->transaction.writes[i].key;
    }
}

/* Takes each key down to its leaf, a level at a time. */
static void descend(const Prefetch *prefetch, const TreeNode *root, const TreeNode **nodes)
{
    for (size_t i = 0; i < prefetch->count; i++) {
        nodes[i] = root;
    }
    for (int level = root->level; level > 0; level--) {
        for (size_t i = 0; i < prefetch->count; i++) {
            nodes[i] = node_child(nodes[i], node_route(nodes[i], prefetch->keys[i]));
            for (size_t offset = 0; offset < sizeof(TreeNode); offset += CACHE_LINE_BYTES) {
                __builtin_prefetch((const char *)nodes[i] + offset);
            }
        }
    }
}

/* The leaf's key that is probably the one sought, guessed without touching any. May be NULL. */
static const TreeKey *likely_key(const TreeNode *leaf, Bytes key)
{
    if (key.size < leaf->shared) {
        return NULL;
    }
    uint64_t slice = key_slice(key, leaf->shared);
    for (int i = 0, count = node_count(leaf); i < count; i++) {
        if (leaf->slices[i] == slice) {
            return leaf->keys[i];
        }
    }
    return NULL;
}

/* False if there are too few for that to pay. */
static bool fetch_keys(const Prefetch *prefetch, const Engine *engine, const TreeKey **keys)
{
    const TreeNode *leaves[PREFETCH_KEYS_MAX];

    if (prefetch->count < 2) {
        return false;
    }
    descend(prefetch, tree_root(engine->database.keyspace.trees[SPACE_USER]), leaves);
    for (size_t i = 0; i < prefetch->count; i++) {
        keys[i] = likely_key(leaves[i], prefetch->keys[i]);
        __builtin_prefetch(keys[i]);
    }
    return true;
}

void prefetch_run(const Prefetch *prefetch, const Engine *engine)
{
    const TreeKey *keys[PREFETCH_KEYS_MAX];

    if (!fetch_keys(prefetch, engine, keys)) {
        return;
    }
    for (size_t i = 0; i < prefetch->count; i++) {
        __builtin_prefetch(chain_head(keys[i]));
    }
    for (size_t i = 0; i < prefetch->count; i++) {
        version_prefetch_jump(chain_head(keys[i]));
    }
}

void prefetch_for_reads(const Prefetch *prefetch, const Engine *engine)
{
    const TreeKey *keys[PREFETCH_KEYS_MAX];

    if (!fetch_keys(prefetch, engine, keys)) {
        return;
    }
    for (size_t i = 0; i < prefetch->count; i++) {
        const char *version = (const char *)chain_head(keys[i]);

        for (size_t line = 0; version != NULL && line < VERSION_LINES; line++) {
            __builtin_prefetch(version + line * CACHE_LINE_BYTES);
        }
    }
}
