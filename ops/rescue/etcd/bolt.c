/* The file is a run of pages. Integers are in the order of the machine that wrote them, and only
 * little-endian ones are read here.
 *
 *   node     number (8), kind (2), count of elements (2), further pages that it takes (4);
 *            then the elements, and then their keys and values
 *   branch   an element: distance from it to its key (4), size of the key (4), child's page (8)
 *   leaf     an element: flags (4), distance to its key (4), sizes of the key and the value (4, 4)
 *   bucket   a value in the root's tree: root page (8), sequence (8); with root 0, then its leaf
 *   meta     pages 0 and 1, after a node's header: magic (4), version (4), page size (4), flags
 * (4), the root bucket (16), free list (8), count of pages (8), transaction (8), and the FNV-1a of
 * all that (8). The one with the later transaction counts */
#include "ops/rescue/etcd/bolt.h"

#include "wal/base/memory.h"
#include "wal/base/scope.h"

#include <inttypes.h>

#define MAGIC UINT32_C(0xed0cdaed)
#define VERSION 2
#define META_PAGES 2
#define PAGE_BYTES_MIN 128
#define DEPTH_MAX 64
/* Of the nodes from the root to a leaf. bbolt splits no leaf of four values, however large. */
#define HELD_BYTES_MAX (256 * MIB)

#define DAMAGED(file, error, format, ...) \
    FAIL((error), STATUS_DAMAGED, "%s is damaged: " format, (file)->path.text, __VA_ARGS__)

enum {
    NODE_AT_NUMBER = 0,
    NODE_AT_KIND = 8,
    NODE_AT_COUNT = 10,
    NODE_AT_OVERFLOW = 12,
    NODE_AT_ELEMENTS = 16,
    ELEMENT_BYTES = 16,
    BUCKET_AT_LEAF = 16,
};
enum {
    META_AT_MAGIC = 16,
    META_AT_VERSION = 20,
    META_AT_PAGE_BYTES = 24,
    META_AT_ROOT = 32,
    META_AT_PAGE_COUNT = 56,
    META_AT_TRANSACTION = 64,
    META_AT_CHECKSUM = 72,
    META_BYTES = 80,
};
enum {
    KIND_BRANCH = 1,
    KIND_LEAF = 2,
    FLAG_BUCKET = 1,
};

static uint64_t load_little(const uint8_t *place, size_t size)
{
    uint64_t number = 0;

    memcpy(&number, place, size);
    return le64toh(number);
}

bool bolt_is_database(Bytes start)
{
    return start.size >= BOLT_SIGNATURE_BYTES &&
           (load_little(start.data + META_AT_MAGIC, 4) == MAGIC ||
            load_u32(start.data + META_AT_MAGIC) == MAGIC);
}

static uint64_t fnv1a(Bytes bytes)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    for (size_t i = 0; i < bytes.size; i++) {
        hash = (hash ^ bytes.data[i]) * UINT64_C(0x100000001b3);
    }
    return hash;
}

static Status check_meta(const File *file, uint64_t offset, const uint8_t *meta, Error *error)
{
    Bytes covered = bytes_of(meta + META_AT_MAGIC, META_AT_CHECKSUM - META_AT_MAGIC);
    uint64_t version = load_little(meta + META_AT_VERSION, 4);

    if (load_u32(meta + META_AT_MAGIC) == MAGIC) {
        error_format(error, STATUS_USAGE, "%s was written on a big-endian machine",
                     file->path.text);
        error_format_hint(error, "copy the keys with \"etcdctl make-mirror\" instead");
        return STATUS_USAGE;
    }
    if (load_little(meta + META_AT_MAGIC, 4) != MAGIC ||
        load_little(meta + META_AT_CHECKSUM, 8) != fnv1a(covered)) {
        return DAMAGED(file, error, "checksum mismatch in the meta page at offset %" PRIu64,
                       offset);
    }
    if (version != VERSION) {
        error_format(error, STATUS_USAGE,
                     "%s has version %" PRIu64 " of bbolt's format, and not %d", file->path.text,
                     version, VERSION);
        error_format_hint(error, "name a snapshot of etcd 3.4 to 3.7");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static Status read_meta(File *file, uint64_t offset, Bolt *bolt, uint64_t *transaction,
                        Error *error)
{
    SCOPED(buffer_free) Buffer meta = {0};

    if (file->size < offset + META_BYTES) {
        return DAMAGED(file, error, "it is cut short at %" PRIu64 " bytes", file->size);
    }
    TRY(file_read(file, offset, META_BYTES, &meta, error));
    TRY(check_meta(file, offset, meta.data, error));
    *bolt = (Bolt){file, load_little(meta.data + META_AT_PAGE_BYTES, 4),
                   load_little(meta.data + META_AT_PAGE_COUNT, 8),
                   load_little(meta.data + META_AT_ROOT, 8)};
    *transaction = load_little(meta.data + META_AT_TRANSACTION, 8);
    if (bolt->page_bytes < PAGE_BYTES_MIN || (offset != 0 && offset != bolt->page_bytes)) {
        return DAMAGED(file, error,
                       "the meta page at offset %" PRIu64 " has an impossible page size", offset);
    }
    return STATUS_OK;
}

/* bbolt would fall back on the other meta page if one is damaged, and so lose writes unseen. */
Status bolt_open(File *file, Bolt *bolt, Error *error)
{
    uint64_t transactions[META_PAGES];
    Bolt second;

    TRY(read_meta(file, 0, bolt, &transactions[0], error));
    TRY(read_meta(file, bolt->page_bytes, &second, &transactions[1], error));
    if (transactions[1] > transactions[0]) {
        *bolt = second;
    }
    if (bolt->page_count > file->size / bolt->page_bytes) {
        return DAMAGED(file, error, "it is cut short, with %" PRIu64 " of its %" PRIu64 " pages",
                       file->size / bolt->page_bytes, bolt->page_count);
    }
    return STATUS_OK;
}

typedef struct Node {
    Bytes bytes;
    uint64_t offset; /* in the file */
    uint64_t kind;
    size_t count;
} Node;

typedef struct Element {
    BoltItem item;
    uint64_t child; /* in a branch */
    bool is_bucket; /* in a leaf */
} Element;

typedef struct Descent {
    const Bolt *bolt;
    bool of_buckets;
    BoltVisitor visit;
    void *context;
    uint8_t *seen; /* a bit for each page */
    size_t depth;
    size_t held_bytes;
    Buffer last_key;
    bool may_repeat; /* the last key was a branch's, which is that of its child's first too */
} Descent;

static void descent_free(Descent *descent)
{
    free(descent->seen);
    buffer_free(&descent->last_key);
}

static Status refuse_page(const Descent *descent, uint64_t page, const char *fault, Error *error)
{
    return DAMAGED(descent->bolt->file, error, "page %" PRIu64 " %s", page, fault);
}

static Status refuse_node(const Descent *descent, const Node *node, const char *fault, Error *error)
{
    return refuse_page(descent, node->offset / descent->bolt->page_bytes, fault, error);
}

static Status claim_page(Descent *descent, uint64_t page, Error *error)
{
    uint8_t bit = (uint8_t)(1U << page % 8);

    if (page < META_PAGES || page >= descent->bolt->page_count) {
        return refuse_page(descent, page, "is referred to, and is not a page of data", error);
    }
    if ((descent->seen[page / 8] & bit) != 0) {
        return refuse_page(descent, page, "is reached twice", error);
    }
    descent->seen[page / 8] |= bit;
    return STATUS_OK;
}

static Status read_node(Descent *descent, uint64_t page, Buffer *node, Error *error)
{
    const Bolt *bolt = descent->bolt;

    for (uint64_t done = 0, pages = 1; done < pages;) {
        if (pages > (HELD_BYTES_MAX - descent->held_bytes) / bolt->page_bytes) {
            return refuse_page(descent, page, "is too large to be read", error);
        }
        for (uint64_t next = done; next < pages; next++) {
            TRY(claim_page(descent, page + next, error));
        }
        TRY(file_read(bolt->file, (page + done) * bolt->page_bytes,
                      (pages - done) * bolt->page_bytes, node, error));
        if (load_little(node->data + NODE_AT_NUMBER, 8) != page) {
            return refuse_page(descent, page, "has another page's number", error);
        }
        done = pages;
        pages = 1 + load_little(node->data + NODE_AT_OVERFLOW, 4);
    }
    return STATUS_OK;
}

/* `used` is where the bytes of the elements before it end. If they could overlap, a small file
 * could hold any amount of data. */
static bool take_element(const Node *node, size_t place, uint64_t *used, Element *element)
{
    size_t at = NODE_AT_ELEMENTS + place * ELEMENT_BYTES;
    const uint8_t *fields = node->bytes.data + at;
    bool in_leaf = node->kind == KIND_LEAF;
    uint64_t key_at = at + load_little(fields + (in_leaf ? 4 : 0), 4);
    uint64_t value_at = key_at + load_little(fields + (in_leaf ? 8 : 4), 4);
    uint64_t end = value_at + (in_leaf ? load_little(fields + 12, 4) : 0);

    if (key_at < *used || end > node->bytes.size) {
        return false;
    }
    *used = end;
    *element = (Element){
        .item = {bytes_of(node->bytes.data + key_at, value_at - key_at),
                 bytes_of(node->bytes.data + value_at, end - value_at), node->offset + value_at},
        .child = in_leaf ? 0 : load_little(fields + 8, 8),
        .is_bucket = in_leaf && (load_little(fields, 4) & FLAG_BUCKET) != 0,
    };
    return true;
}

static bool pass_key(Descent *descent, Bytes key, bool of_branch)
{
    Bytes last = buffer_bytes(&descent->last_key);
    int order = last.size == 0 ? key.size > 0 : bytes_compare(key, last);
    bool in_order = order > 0 || (order == 0 && descent->may_repeat);

    descent->last_key.size = 0;
    buffer_append(&descent->last_key, key);
    descent->may_repeat = of_branch;
    return in_order;
}

static Status walk_page(Descent *descent, uint64_t page, Error *error);

static Status walk_node(Descent *descent, Bytes bytes, uint64_t offset, Error *error)
{
    Node node = {bytes, offset, load_little(bytes.data + NODE_AT_KIND, 2),
                 load_little(bytes.data + NODE_AT_COUNT, 2)};
    uint64_t used = NODE_AT_ELEMENTS + node.count * ELEMENT_BYTES;
    bool is_branch = node.kind == KIND_BRANCH;
    Element element;

    if (!is_branch && node.kind != KIND_LEAF) {
        return refuse_node(descent, &node, "is neither a branch nor a leaf", error);
    }
    if (used > bytes.size || (is_branch && node.count == 0)) {
        return refuse_node(descent, &node, "has an impossible count of keys", error);
    }
    for (size_t place = 0; place < node.count; place++) {
        if (!take_element(&node, place, &used, &element)) {
            return refuse_node(descent, &node, "has a key or a value out of place", error);
        }
        if (!pass_key(descent, element.item.key, is_branch)) {
            return refuse_node(descent, &node, "has a key out of order", error);
        }
        if (!is_branch && element.is_bucket != descent->of_buckets) {
            return refuse_node(descent, &node, "mixes up buckets and values", error);
        }
        TRY(is_branch ? walk_page(descent, element.child, error)
                      : descent->visit(descent->context, &element.item, error));
    }
    return STATUS_OK;
}

static Status walk_page(Descent *descent, uint64_t page, Error *error)
{
    SCOPED(buffer_free) Buffer node = {0};

    if (descent->depth == DEPTH_MAX) {
        return refuse_page(descent, page, "lies deeper than any tree goes", error);
    }
    TRY(read_node(descent, page, &node, error));
    descent->depth++;
    descent->held_bytes += node.size;
    Status status =
        walk_node(descent, buffer_bytes(&node), page * descent->bolt->page_bytes, error);

    descent->held_bytes -= node.size;
    descent->depth--;
    return status;
}

static Descent descent_start(const Bolt *bolt, bool of_buckets, BoltVisitor visit, void *context)
{
    return (Descent){bolt, of_buckets, visit, context, memory_zeroed(bolt->page_count / 8 + 1, 1)};
}

typedef struct Search {
    const Bolt *bolt;
    const char *name;
    BoltVisitor visit; /* NULL only to find the bucket */
    void *context;
    bool found;
} Search;

static Status walk_bucket(const Search *search, const BoltItem *bucket, Error *error)
{
    SCOPED(descent_free)
    Descent descent = descent_start(search->bolt, false, search->visit, search->context);
    Bytes value = bucket->value;
    uint64_t root = value.size >= BUCKET_AT_LEAF ? load_little(value.data, 8) : 0;

    if (root != 0) {
        return walk_page(&descent, root, error);
    }
    if (value.size < BUCKET_AT_LEAF + NODE_AT_ELEMENTS ||
        load_little(value.data + BUCKET_AT_LEAF + NODE_AT_KIND, 2) != KIND_LEAF) {
        return DAMAGED(search->bolt->file, error, "bucket \"%s\" has no root", search->name);
    }
    return walk_node(&descent, bytes_after(value, BUCKET_AT_LEAF), bucket->offset + BUCKET_AT_LEAF,
                     error);
}

static Status consider_bucket(void *context, const BoltItem *bucket, Error *error)
{
    Search *search = context;

    if (!bytes_equal(bucket->key, bytes_of_string(search->name))) {
        return STATUS_OK;
    }
    search->found = true;
    return search->visit != NULL ? walk_bucket(search, bucket, error) : STATUS_OK;
}

static Status search_buckets(Search *search, Error *error)
{
    SCOPED(descent_free)
    Descent descent = descent_start(search->bolt, true, consider_bucket, search);

    return walk_page(&descent, search->bolt->root, error);
}

Status bolt_has_bucket(const Bolt *bolt, const char *name, bool *found, Error *error)
{
    Search search = {bolt, name};

    TRY(search_buckets(&search, error));
    *found = search.found;
    return STATUS_OK;
}

Status bolt_each(const Bolt *bolt, const char *bucket, BoltVisitor visit, void *context,
                 Error *error)
{
    return search_buckets(&(Search){bolt, bucket, visit, context}, error);
}
