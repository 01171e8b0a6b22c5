#include "engine/apply/steps.h"

#include "wal/base/text.h"

/* One step's share of building an index, or of clearing its entries away. */
typedef struct Slice {
    Stepper *stepper;
    uint64_t keys_max;
    const IndexInfo *index; /* of a build */
} Slice;

void steps_init(Stepper *stepper, Change *change, Settler *settler)
{
    *stepper = (Stepper){.change = change, .settler = settler};
}

void steps_free(Stepper *stepper)
{
    buffer_free(&stepper->next_slice);
    bounds_free(&stepper->bounds);
    buffer_free(&stepper->value);
}

static bool delete_in_range(void *change, TreeKey *key)
{
    change_delete(change, key);
    return true;
}

static bool delete_leased(void *change, TreeKey *link)
{
    if (version_is_live(chain_head(link))) {
        Bytes key = bytes_after(tree_key_bytes(link), ID_BYTES);

        change_write(change, SPACE_USER, key, (Bytes){0}, 0);
    }
    return true;
}

static bool revoke_lease(Stepper *stepper, LeaseId id)
{
    Change *change = stepper->change;
    KeyRange links = bounds_of_id(&stepper->bounds, id);

    if (!change_scan(change, SPACE_LINKS, links, delete_leased, change)) {
        return false;
    }
    change_write(change, SPACE_LEASES, links.from, (Bytes){0}, 0);
    return true;
}

/* Counts a live key towards the slice, or notes it as the start of the next one. Dead keys do not
 * count, because their number depends on how far each node's sweep has come. */
static bool slice_takes(const Slice *slice, const TreeKey *key)
{
    if (slice->stepper->taken++ < slice->keys_max) {
        return true;
    }
    buffer_append(&slice->stepper->next_slice, tree_key_bytes(key));
    return false;
}

static bool scan_slice(Slice *slice, Space space, KeyRange range, Bytes progress, KeyVisitor visit)
{
    Stepper *stepper = slice->stepper;

    if (!stepper->change->scan_paused) {
        stepper->taken = 0;
        stepper->next_slice.size = 0;
    }
    if (bytes_compare(progress, range.from) > 0) {
        range.from = progress;
    }
    return change_scan(stepper->change, space, range, visit, slice);
}

static bool build_key(void *context, TreeKey *key)
{
    const Slice *slice = context;
    Bytes document = version_value(chain_head(key));

    if (document.size == 0) {
        return true;
    }
    if (!slice_takes(slice, key)) {
        return false;
    }
    settle_index(slice->stepper->settler, slice->index, tree_key_bytes(key), (Bytes){0}, document);
    return !change_failed(slice->stepper->change);
}

static bool build_slice(Stepper *stepper, const Step *step)
{
    Change *change = stepper->change;
    Index index;

    if (!keyspace_find_index(change->keyspace, step->key, &index) ||
        index.info.state != INDEX_BUILDING) {
        error_format(&change->error, STATUS_DAMAGED, "index %s is not being built",
                     text_quote(step->key).text);
        return true;
    }
    Slice slice = {stepper, step->number, &index.info};
    KeyRange covered = bounds_of_prefix(&stepper->bounds, index.info.definition.prefix);
    if (!scan_slice(&slice, SPACE_USER, covered, index.progress, build_key)) {
        return false;
    }
    index.progress = buffer_bytes(&stepper->next_slice);
    if (index.progress.size == 0) {
        index.info.state = INDEX_READY;
        index.info.ready = change->header.commit;
    }
    stepper->value.size = 0;
    catalog_pack_index(&stepper->value, &index);
    change_write(change, SPACE_INDEXES, step->key, buffer_bytes(&stepper->value), 0);
    return true;
}

static bool clear_entry(void *context, TreeKey *entry)
{
    const Slice *slice = context;

    if (version_is_live(chain_head(entry)) && !slice_takes(slice, entry)) {
        return false;
    }
    change_delete(slice->stepper->change, entry);
    return true;
}

static bool clear_slice(Stepper *stepper, const Step *step)
{
    Change *change = stepper->change;
    Bytes value = version_value(keyspace_newest(change->keyspace, SPACE_CLEARINGS, step->key));

    if (value.size == 0) {
        error_format(&change->error, STATUS_DAMAGED,
                     "the index that it clears is not being cleared");
        return true;
    }
    Slice slice = {stepper, step->number};
    Clearing clearing = catalog_clearing(value);
    KeyRange entries = bounds_of_prefix(&stepper->bounds, step->key);
    if (!scan_slice(&slice, SPACE_ENTRIES, entries, clearing.progress, clear_entry)) {
        return false;
    }
    clearing.progress = buffer_bytes(&stepper->next_slice);
    stepper->value.size = 0;
    if (clearing.progress.size > 0) {
        catalog_pack_clearing(&stepper->value, clearing);
    }
    change_write(change, SPACE_CLEARINGS, step->key, buffer_bytes(&stepper->value), 0);
    return true;
}

bool steps_apply(Stepper *stepper, const Step *step)
{
    Change *change = stepper->change;

    switch (step->kind) {
    case STEP_DELETE_RANGE:
        return change_scan(change, SPACE_USER, (KeyRange){step->key, step->to}, delete_in_range,
                           change);
    case STEP_REVOKE:
        return revoke_lease(stepper, step->number);
    case STEP_BUILD:
        return build_slice(stepper, step);
    case STEP_CLEAR:
        return clear_slice(stepper, step);
    default:
        change_write(change, step->space, step->key, step->value, step->number);
        return true;
    }
}
