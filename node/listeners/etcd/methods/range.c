#include "node/listeners/etcd/methods/range.h"

#include "node/listeners/etcd/methods/counts.h"
#include "node/listeners/etcd/methods/sorter.h"

typedef struct Listing {
    Composer *composer;
    const Source *source;
    const Etcd__RangeRequest *request;
    Selection keys;
    Sorter sorter;
    uint64_t count; /* of all keys, whatever the filters and the limit */
    uint64_t listed;
    bool more;
} Listing;

const Failure *range_check(const Etcd__RangeRequest *request)
{
    if (request->key.len == 0) {
        return &FAILURE_EMPTY_KEY;
    }
    if ((unsigned)request->sort_order > ETCD__SORT_ORDER__DESCEND ||
        (unsigned)request->sort_target > ETCD__RANGE_REQUEST__TARGET__VALUE) {
        return &FAILURE_INVALID_SORT;
    }
    return NULL;
}

bool range_has_filters(const Etcd__RangeRequest *request)
{
    return request->min_mod_revision != 0 || request->max_mod_revision != 0 ||
           request->min_create_revision != 0 || request->max_create_revision != 0;
}

static bool lies_between(CommitId commit, int64_t least, int64_t most)
{
    return (int64_t)commit >= least && (most == 0 || (int64_t)commit <= most);
}

static bool passes_filters(const Etcd__RangeRequest *request, const Entry *entry)
{
    return lies_between(entry->commit, request->min_mod_revision, request->max_mod_revision) &&
           lies_between(entry->created, request->min_create_revision, request->max_create_revision);
}

static bool count_entry(void *count, const Entry *entry, Bytes position)
{
    (void)entry, (void)position;
    ++*(uint64_t *)count;
    return true;
}

bool range_count(Composer *composer, const Source *source, Selection keys, uint64_t *count)
{
    if (keys.is_range && !source_has_writes(source)) {
        return counts_find(composer->rpc->shared->counts, source->view, source->commit,
                           (KeyRange){keys.key, keys.to}, count);
    }
    *count = 0;
    return source_scan(source, keys, &(WalkOptions){.visit = count_entry, .context = count}) ==
           WALK_ENDED;
}

/* False at the limit too, which `more` tells. */
static bool list_entry(Listing *listing, const Entry *entry)
{
    const Etcd__RangeRequest *request = listing->request;

    listing->more = request->limit > 0 && listing->listed == (uint64_t)request->limit;
    listing->listed++;
    return !listing->more &&
           composer_add_entry(listing->composer, entry, !request->keys_only, RANGE_FIELD_KVS);
}

static bool visit_to_list(void *context, const Entry *entry, Bytes position)
{
    Listing *listing = context;

    (void)position;
    listing->count++;
    return !passes_filters(listing->request, entry) || list_entry(listing, entry);
}

static bool list_by_key(Listing *listing, bool reverse)
{
    WalkOptions options = {reverse, .visit = visit_to_list, .context = listing};

    if (source_scan(listing->source, listing->keys, &options) == WALK_ENDED) {
        return true;
    }
    return listing->more &&
           range_count(listing->composer, listing->source, listing->keys, &listing->count);
}

static bool visit_to_sort(void *context, const Entry *entry, Bytes position)
{
    Listing *listing = context;
    Composer *composer = listing->composer;

    (void)position;
    listing->count++;
    if (!passes_filters(listing->request, entry)) {
        return true;
    }
    if (!composer_has_time_for(composer, entry)) {
        return false;
    }
    sorter_add(&listing->sorter, entry, &composer->scratch);
    composer->work_bytes = sorter_bytes(&listing->sorter);
    return composer_account(composer);
}

static bool list_sorted(Listing *listing)
{
    WalkOptions options = {.visit = visit_to_sort, .context = listing};
    Entry entry;

    if (source_scan(listing->source, listing->keys, &options) != WALK_ENDED) {
        return false;
    }
    size_t count = sorter_sort(&listing->sorter);
    for (size_t place = 0; place < count; place++) {
        bool found = source_get(listing->source, sorter_key(&listing->sorter, place), &entry);

        ASSERT(found);
        if (!list_entry(listing, &entry)) {
            return listing->more;
        }
    }
    return true;
}

static bool list(Listing *listing)
{
    const Etcd__RangeRequest *request = listing->request;
    bool descends = request->sort_order == ETCD__SORT_ORDER__DESCEND;

    if (request->count_only) {
        return range_count(listing->composer, listing->source, listing->keys, &listing->count);
    }
    if (request->sort_target == ETCD__RANGE_REQUEST__TARGET__KEY &&
        !(descends && source_has_writes(listing->source))) {
        return list_by_key(listing, descends);
    }
    listing->sorter = (Sorter){request->sort_target, descends};
    bool whole = list_sorted(listing);
    sorter_free(&listing->sorter);
    listing->composer->work_bytes = 0;
    return whole;
}

bool range_append(Composer *composer, const Source *source, const Etcd__RangeRequest *request)
{
    Listing listing = {composer, source, request, keys_select(request->key, request->range_end)};
    Etcd__RangeResponse rest = ETCD__RANGE_RESPONSE__INIT;

    if (!list(&listing)) {
        return false;
    }
    rest.more = listing.more;
    rest.count = (int64_t)listing.count;
    message_append(&composer->response->encoded, &rest.base);
    return true;
}
