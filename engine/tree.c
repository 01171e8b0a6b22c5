/* Changing the tree. Most changes edit a copy of one leaf. The others unpack nodes into rows, edit
 * those, and build new nodes from them, which one store then shows to readers. */
#include "engine/tree_node.h"

#include "wal/base/memory.h"

/* A node that shrinks below this joins a neighbour. */
#define NODE_KEYS_MIN (NODE_KEYS_MAX / 4)
#define ROW_KEYS_MAX (NODE_KEYS_MAX + NODE_KEYS_MIN)

/* The content of a node that is being rebuilt, which may be too much or too little for one. */
typedef struct Row {
    int level;
    int count;
    TreeKey *keys[ROW_KEYS_MAX];
    TreeNode *children[ROW_KEYS_MAX + 1];
} Row;

/* The way to a key, by level. */
typedef struct Path {
    TreeNode *nodes[TREE_HEIGHT_MAX];
    int places[TREE_HEIGHT_MAX];
    int top;
} Path;

static size_t node_size(int level)
{
    return sizeof(TreeNode) + (level == 0 ? 0 : (NODE_KEYS_MAX + 1) * sizeof(TreeNode *));
}

static size_t key_size(size_t length)
{
    return max_u64(sizeof(TreeKey), offsetof(TreeKey, data) + length);
}

static void *allocate(Tree *tree, size_t size)
{
    tree->memory_bytes += size;
    return memory_allocate(size);
}

static void drop_key(Tree *tree, TreeKey *key)
{
    tree->memory_bytes -= key_size(key->size);
    reclaim_retire(tree->reclaimer, key, key_size(key->size));
}

static void drop_node(Tree *tree, TreeNode *node)
{
    tree->memory_bytes -= node_size(node->level);
    if (tree->loading) {
        free(node);
    } else {
        reclaim_retire(tree->reclaimer, node, node_size(node->level));
    }
}

static TreeKey *make_key(Tree *tree, Bytes bytes)
{
    ASSERT(bytes.size <= UINT32_MAX);
    TreeKey *key = allocate(tree, key_size(bytes.size));

    atomic_init(&key->head, NULL);
    key->size = (uint32_t)bytes.size;
    if (bytes.size > 0) {
        memcpy(key->data, bytes.data, bytes.size);
    }
    return key;
}

static uint32_t shared_length(const TreeKey *a, const TreeKey *b)
{
    uint32_t limit = (uint32_t)min_u64(a->size, b->size);
    uint32_t length = 0;

    while (limit - length >= sizeof(uint64_t) &&
           load_u64(a->data + length) == load_u64(b->data + length)) {
        length += sizeof(uint64_t);
    }
    while (length < limit && a->data[length] == b->data[length]) {
        length++;
    }
    return length;
}

/* A node of the row's keys from `from` up to `to`, and the children around them. */
static TreeNode *build(Tree *tree, const Row *row, int from, int to)
{
    ASSERT(row->level < TREE_HEIGHT_MAX && to - from <= NODE_KEYS_MAX);
    TreeNode *node = allocate(tree, node_size(row->level));

    atomic_init(&node->count, (uint16_t)(to - from));
    node->level = (uint8_t)row->level;
    node->next_place = 0;
    node->shared = 0;
    if (from < to) {
        ASSERT(row->keys[from] != NULL && row->keys[to - 1] != NULL);
        node->shared = shared_length(row->keys[from], row->keys[to - 1]);
        memcpy(node->prefix, row->keys[from]->data, min_u64(node->shared, NODE_PREFIX_BYTES));
    }
    for (int i = from; i < to; i++) {
        node->keys[i - from] = row->keys[i];
        node->slices[i - from] = key_slice(tree_key_bytes(row->keys[i]), node->shared);
    }
    for (int i = from; row->level > 0 && i <= to; i++) {
        atomic_init(&node->children[i - from], row->children[i]);
    }
    return node;
}

/* Unpacks the node, and drops it. */
static void take_row(Tree *tree, TreeNode *node, Row *row)
{
    ASSERT(node != NULL);
    *row = (Row){.level = node->level, .count = node_count(node)};
    memcpy(row->keys, node->keys, row->count * sizeof(TreeKey *));
    for (int i = 0; row->level > 0 && i <= row->count; i++) {
        row->children[i] = node_child(node, i);
    }
    drop_node(tree, node);
}

/* Adds a key, and the child to its right. */
static void row_insert(Row *row, int place, TreeKey *key, TreeNode *child)
{
    for (int i = row->count++; i > place; i--) {
        row->keys[i] = row->keys[i - 1];
        row->children[i + 1] = row->children[i];
    }
    row->keys[place] = key;
    row->children[place + 1] = child;
}

/* Takes out a key, and the child to its right. */
static TreeKey *row_remove(Row *row, int place)
{
    TreeKey *key = row->keys[place];

    row->count--;
    for (int i = place; i < row->count; i++) {
        row->keys[i] = row->keys[i + 1];
        row->children[i + 1] = row->children[i + 2];
    }
    return key;
}

/* Joins the row, which is the parent's child at `place`, with a neighbour. Returns its new place.
 */
static int join_neighbour(Tree *tree, Row *row, Row *parent, int place)
{
    int left_place = place > 0 ? place - 1 : 0;
    Row left = *row;
    Row right = *row;

    take_row(tree, parent->children[place > 0 ? place - 1 : 1], place > 0 ? &left : &right);
    TreeKey *separator = row_remove(parent, left_place);

    if (row->level == 0) {
        drop_key(tree, separator);
    } else {
        row_insert(&left, left.count, separator, right.children[0]);
    }
    for (int i = 0; i < right.count; i++) {
        row_insert(&left, left.count, right.keys[i], right.children[i + 1]);
    }
    *row = left;
    return left_place;
}

/* Makes the row the parent's child at `place`; if it is too long, two children, cut at `cut`. */
static void hang(Tree *tree, const Row *row, int cut, Row *parent, int place)
{
    if (row->count <= NODE_KEYS_MAX) {
        parent->children[place] = build(tree, row, 0, row->count);
        return;
    }
    parent->children[place] = build(tree, row, 0, cut);
    if (row->level > 0) {
        row_insert(parent, place, row->keys[cut], build(tree, row, cut + 1, row->count));
        return;
    }
    /* The shortest bytes that tell the two leaves apart. */
    size_t length = (size_t)shared_length(row->keys[cut - 1], row->keys[cut]) + 1;

    row_insert(parent, place, make_key(tree, bytes_of(row->keys[cut]->data, length)),
               build(tree, row, cut, row->count));
}

/* Shows readers the node, in place of the path's node at `level`. */
static void swap_in(Tree *tree, const Path *path, int level, TreeNode *node)
{
    _Atomic(TreeNode *) *link = level >= path->top
                                    ? &tree->root
                                    : &path->nodes[level + 1]->children[path->places[level + 1]];

    atomic_store_explicit(link, node, memory_order_release);
}

/* The row was taken from the path's leaf and has grown. If it is too long it is cut at `cut`. */
static void settle_grown(Tree *tree, const Path *path, Row *row, int cut)
{
    while (row->count > NODE_KEYS_MAX) {
        Row parent = {.level = row->level + 1};
        int place = 0;

        if (parent.level <= path->top) {
            place = path->places[parent.level];
            take_row(tree, path->nodes[parent.level], &parent);
        }
        hang(tree, row, cut, &parent, place);
        *row = parent;
        cut = row->count / 2;
    }
    swap_in(tree, path, row->level, build(tree, row, 0, row->count));
}

/* The row was taken from the path's leaf and has shrunk. */
static void settle_shrunk(Tree *tree, const Path *path, Row *row)
{
    for (int level = 1; level <= path->top && row->count < NODE_KEYS_MIN; level++) {
        Row parent;

        take_row(tree, path->nodes[level], &parent);
        int place = join_neighbour(tree, row, &parent, path->places[level]);

        hang(tree, row, row->count / 2, &parent, place);
        *row = parent;
    }
    bool only_child = row->level > 0 && row->count == 0;

    swap_in(tree, path, row->level,
            only_child ? row->children[0] : build(tree, row, 0, row->count));
}

static NodeSearch find_path(const Tree *tree, Bytes key, Path *path)
{
    TreeNode *node = tree_root(tree);

    path->top = node->level;
    while (node->level > 0) {
        path->nodes[node->level] = node;
        path->places[node->level] = node_route(node, key);
        node = node_child(node, path->places[node->level]);
    }
    path->nodes[0] = node;
    return node_search(node, key);
}

/* The leaf, in a form that no reader sees until it is swapped in. */
static TreeNode *private_leaf(Tree *tree, TreeNode *leaf)
{
    if (tree->loading) {
        return leaf;
    }
    TreeNode *copy = allocate(tree, node_size(0));

    memcpy(copy, leaf, node_size(0));
    drop_node(tree, leaf);
    return copy;
}

static void move_slots(TreeNode *leaf, int to, int from, int count)
{
    memmove(leaf->slices + to, leaf->slices + from, count * sizeof(uint64_t));
    memmove(leaf->keys + to, leaf->keys + from, count * sizeof(TreeKey *));
}

static void insert_into_leaf(Tree *tree, const Path *path, NodeSearch search, TreeKey *key)
{
    /* No reader looks past the count, so the end of a leaf can be written in place. */
    bool at_end = search.place == search.count;
    TreeNode *leaf = at_end ? path->nodes[0] : private_leaf(tree, path->nodes[0]);

    move_slots(leaf, search.place + 1, search.place, search.count - search.place);
    leaf->slices[search.place] = key_slice(tree_key_bytes(key), leaf->shared);
    leaf->keys[search.place] = key;
    leaf->next_place = (uint8_t)(search.place + 1);
    atomic_store_explicit(&leaf->count, (uint16_t)(search.count + 1), memory_order_release);
    if (!at_end) {
        swap_in(tree, path, 0, leaf);
    }
}

static void insert_by_rebuilding(Tree *tree, const Path *path, int place, TreeKey *key)
{
    bool ascending = place == path->nodes[0]->next_place;
    Row row;

    take_row(tree, path->nodes[0], &row);
    row_insert(&row, place, key, NULL);
    if (row.count <= NODE_KEYS_MAX) {
        TreeNode *leaf = build(tree, &row, 0, row.count);

        leaf->next_place = (uint8_t)(place + 1);
        swap_in(tree, path, 0, leaf);
        return;
    }
    /* A run of ascending keys never comes back, so it leaves full leaves behind. */
    int cut = row.count / 2;

    if (ascending && place >= cut) {
        cut = place < NODE_KEYS_MAX ? place + 1 : place;
    }
    settle_grown(tree, path, &row, cut);
}

TreeKey *tree_insert(Tree *tree, Bytes key)
{
    Path path;
    NodeSearch search = find_path(tree, key, &path);

    if (search.exact) {
        return path.nodes[0]->keys[search.place];
    }
    TreeKey *added = make_key(tree, key);

    if (search.shares_prefix && search.count < NODE_KEYS_MAX) {
        insert_into_leaf(tree, &path, search, added);
    } else {
        insert_by_rebuilding(tree, &path, search.place, added);
    }
    tree->key_count++;
    return added;
}

void tree_remove(Tree *tree, TreeKey *key)
{
    Path path;
    NodeSearch search = find_path(tree, tree_key_bytes(key), &path);

    ASSERT(search.exact && path.nodes[0]->keys[search.place] == key);
    if (search.count > NODE_KEYS_MIN) {
        TreeNode *leaf = private_leaf(tree, path.nodes[0]);

        move_slots(leaf, search.place, search.place + 1, search.count - search.place - 1);
        leaf->next_place = 0;
        atomic_store_explicit(&leaf->count, (uint16_t)(search.count - 1), memory_order_relaxed);
        swap_in(tree, &path, 0, leaf);
    } else {
        Row row;

        take_row(tree, path.nodes[0], &row);
        row_remove(&row, search.place);
        settle_shrunk(tree, &path, &row);
    }
    tree->key_count--;
    drop_key(tree, key);
}

Tree *tree_create(Reclaimer *reclaimer)
{
    Tree *tree = NEW(Tree);

    tree->reclaimer = reclaimer;
    atomic_init(&tree->root, build(tree, &(Row){0}, 0, 0));
    return tree;
}

static void free_node(TreeNode *node, void (*release)(void *context, TreeKey *key), void *context)
{
    int count = node_count(node);

    for (int i = 0; node->level > 0 && i <= count; i++) {
        free_node(node_child(node, i), release, context);
    }
    for (int i = 0; i < count; i++) {
        if (node->level == 0 && release != NULL) {
            release(context, node->keys[i]);
        }
        free(node->keys[i]);
    }
    free(node);
}

void tree_destroy(Tree *tree, void (*release)(void *context, TreeKey *key), void *context)
{
    free_node(tree_root(tree), release, context);
    free(tree);
}

void tree_set_loading(Tree *tree, bool loading)
{
    tree->loading = loading;
}

size_t tree_key_count(const Tree *tree)
{
    return tree->key_count;
}

size_t tree_memory_bytes(const Tree *tree)
{
    return tree->memory_bytes;
}
