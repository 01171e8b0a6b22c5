#include "node/client/overlay.h"

#include "node/client/failure.h"
#include "node/client/reply.h"
#include "wal/base/bounds.h"
#include "wal/base/document.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

/* A chain remembers its newest result and every so many before it, so that neither a long chain nor
 * a rollback into one has to be worked through from its start. */
#define RESULT_SPACING 64

KeyRange key_range_of(TideRange range, Buffer *space)
{
    if (range.prefix.size == 0) {
        return (KeyRange){bytes_from_public(range.from), bytes_from_public(range.to)};
    }
    return key_range_of_prefix(bytes_from_public(range.prefix),
                               buffer_extend(space, range.prefix.size));
}

static Status apply(const Write *write, Bytes old, Buffer *out, Error *error)
{
    if (write->kind == WRITE_PATCH) {
        return document_patch(old, lookup_field(write->item, "set"),
                              lookup_field(write->item, "unset"), out, error);
    }
    Buffer sum = {0};
    Status status = document_add(old, lookup_bytes(write->item, "field"),
                                 lookup_field(write->item, "by"), out, &sum, error);

    buffer_free(&sum);
    return status;
}

static Status check_operands(const Write *write, Error *error)
{
    static const char *const values[] = {"value", "by", "set", "unset"};
    size_t key_size = max_u64(write->key.size, lookup_bytes(write->item, "prefix").size);
    size_t bound_size = max_u64(write->range.from.size, write->range.to.size);

    /* A bound may name the place just after the longest key. */
    if (key_size > KEY_BYTES_MAX || bound_size > KEY_BYTES_MAX + 1) {
        return FAIL(error, STATUS_TOO_LARGE,
                    "a key has %zu bytes, over the limit of %zu; shorten it",
                    (size_t)max_u64(key_size, bound_size), KEY_BYTES_MAX);
    }
    if (write->kind != WRITE_DELETE_RANGE && write->key.size == 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "the key is empty; give it at least one byte");
    }
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        Bytes value = lookup_field(write->item, values[i]);

        TRY(value.size > 0 ? document_check(value, error) : STATUS_OK);
    }
    if (lookup_field(write->item, "field").size > 0) {
        TRY(document_check_path(lookup_bytes(write->item, "field"), error));
    }
    return STATUS_OK;
}

static bool is_relative(const Write *write)
{
    return write->kind == WRITE_ADD || write->kind == WRITE_PATCH;
}

static Status check(const Write *write, Error *error)
{
    TRY(check_operands(write, error));
    if (!is_relative(write)) {
        return STATUS_OK;
    }
    /* What does not suit even an absent key has a fault of its own. */
    Buffer trial = {0};
    Status status = apply(write, (Bytes){0}, &trial, error);

    buffer_free(&trial);
    return status;
}

static WriteKind kind_of(Bytes item)
{
    static const char *const names[] = {
        [WRITE_PUT] = "put", [WRITE_DELETE] = "delete", [WRITE_DELETE_RANGE] = "delete_range",
        [WRITE_ADD] = "add", [WRITE_PATCH] = "patch",
    };
    Bytes name = lookup_bytes(item, "op");
    WriteKind kind = WRITE_PUT;

    while (kind < WRITE_PATCH && !bytes_are(name, names[kind])) {
        kind++;
    }
    return kind;
}

/* One block holds the Write, its item, and the end of a prefix's range. */
TideStatus write_new(Bytes item, Write **write)
{
    WriteKind kind = kind_of(item);
    size_t end_size = kind == WRITE_DELETE_RANGE ? lookup_bytes(item, "prefix").size : 0;
    Write *made = memory_allocate(sizeof *made + item.size + end_size);
    uint8_t *storage = (uint8_t *)(made + 1);
    Error error;

    memcpy(storage, item.data, item.size);
    item.data = storage;
    *made = (Write){.kind = kind, .item = item, .key = lookup_bytes(item, "key"), .first = made};
    if (end_size > 0) {
        made->range = key_range_of_prefix(lookup_bytes(item, "prefix"), storage + item.size);
    } else if (kind == WRITE_DELETE_RANGE) {
        made->range = (KeyRange){lookup_bytes(item, "from"), lookup_bytes(item, "to")};
    }
    Status status = check(made, &error);

    if (status != STATUS_OK) {
        failure_record_error(&error);
        free(made);
        return (TideStatus)status;
    }
    *write = made;
    return TIDE_OK;
}

void write_free(Write *write)
{
    tide_entry_free(write->base);
    buffer_free(&write->result);
    free(write);
}

bool write_lacks_base(const Write *write, CommitId view)
{
    const Write *first = write->first;

    return first->needs_base && !(first->has_base && first->base_view == view);
}

void write_set_base(Write *write, CommitId view, const TideEntry *base)
{
    Write *first = write->first;

    tide_entry_free(first->base);
    first->base = base != NULL ? entry_copy(base) : NULL;
    first->base_view = view;
    first->has_base = true;
}

static CommitId base_commit(const Write *write)
{
    return write->first->base != NULL ? write->first->base->commit : 0;
}

static bool is_resolved(const Write *write)
{
    return !is_relative(write) ||
           (write->result.size > 0 && write->result_base == base_commit(write));
}

static Bytes resolved_value(const Write *write)
{
    return is_relative(write) ? buffer_bytes(&write->result) : lookup_field(write->item, "value");
}

static Status resolve_step(Write *write, Error *error)
{
    Write *previous = write->previous;
    Bytes old = {0};

    if (previous != NULL) {
        old = resolved_value(previous);
    } else if (write->base != NULL) {
        old = value_bytes(write->base->value);
        TRY(document_check(old, error));
    }
    write->result.size = 0;

    Status status = apply(write, old, &write->result, error);
    if (status != STATUS_OK) {
        buffer_free(&write->result);
        return status;
    }
    write->result_base = base_commit(write);
    if (previous != NULL && previous->depth % RESULT_SPACING != 0) {
        buffer_free(&previous->result);
    }
    return STATUS_OK;
}

static Status resolve_chain(Write *write, Error *error)
{
    size_t count = 0;
    Status status = STATUS_OK;

    for (const Write *step = write; step != NULL && !is_resolved(step); step = step->previous) {
        count++;
    }
    if (count == 0) {
        return STATUS_OK;
    }
    Write **steps = memory_zeroed(count, sizeof *steps);

    for (size_t i = count; i > 0; i--, write = write->previous) {
        steps[i - 1] = write;
    }
    for (size_t i = 0; i < count && status == STATUS_OK; i++) {
        status = resolve_step(steps[i], error);
    }
    free(steps);
    return status;
}

TideStatus write_resolve(Write *write, TideEntry *entry)
{
    const Write *first = write->first;
    Error error;
    Status status = resolve_chain(write, &error);

    if (status != STATUS_OK) {
        failure_record_key(&error, write->key);
        return (TideStatus)status;
    }
    *entry = (TideEntry){
        .key = bytes_to_public(write->key),
        .value = value_of(resolved_value(write)),
        .lease = first->base != NULL ? first->base->lease : lookup_number(first->item, "lease"),
    };
    return TIDE_OK;
}

Overlay overlay_retain(Overlay overlay)
{
    return (Overlay){tree_retain(overlay.keys), tree_retain(overlay.ranges)};
}

void overlay_release(Overlay overlay)
{
    tree_release(overlay.keys);
    tree_release(overlay.ranges);
}

/* The deleted range that holds the key, or NULL. */
static const Tree *range_around(Overlay overlay, Bytes key)
{
    const Tree *node = tree_before(overlay.ranges, key, true);

    if (node == NULL) {
        return NULL;
    }
    KeyRange range = {tree_key(node), ((const Write *)node->item)->range.to};

    return key_range_contains(range, key) ? node : NULL;
}

static void add_range(Overlay *overlay, Write *write)
{
    KeyRange range = write->range;

    if (!key_range_contains(range, range.from)) {
        return;
    }
    const Tree *at_start = range_around(*overlay, range.from);
    const Tree *at_end = range.to.size > 0 ? range_around(*overlay, range.to) : NULL;
    Write *last = at_end != NULL ? at_end->item : write;
    Buffer start = {0};

    tree_remove(&overlay->keys, range);
    buffer_append(&start, at_start != NULL ? tree_key(at_start) : range.from);
    tree_remove(&overlay->ranges, (KeyRange){buffer_bytes(&start), last->range.to});
    tree_put(&overlay->ranges, buffer_bytes(&start), last);
    buffer_free(&start);
}

void overlay_add(Overlay *overlay, Write *write)
{
    if (write->kind == WRITE_DELETE_RANGE) {
        add_range(overlay, write);
        return;
    }
    if (is_relative(write)) {
        write->previous = overlay_find(*overlay, write->key);
        if (write->previous != NULL) {
            write->first = write->previous->first;
            write->depth = write->previous->depth + 1;
        } else {
            write->needs_base = range_around(*overlay, write->key) == NULL;
        }
    }
    tree_put(&overlay->keys, write->key, write);
}

Write *overlay_find(Overlay overlay, Bytes key)
{
    const Tree *node = tree_find(overlay.keys, key);

    return node != NULL ? node->item : NULL;
}

bool overlay_covers(Overlay overlay, Bytes key)
{
    return overlay_find(overlay, key) != NULL || range_around(overlay, key) != NULL;
}
