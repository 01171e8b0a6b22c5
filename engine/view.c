/* What a view can be asked. */
#include "engine/state.h"

#include "engine/compare.h"
#include "engine/walk.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <xxhash.h>

static const Version *visible(const View *view, Space space, Bytes key)
{
    const Version *version =
        chain_at(tree_find(view->engine->database.keyspace.trees[space], key), view->commit);

    return version_is_live(version) ? version : NULL;
}

bool view_get_at(View *view, CommitId commit, Bytes key, Entry *entry)
{
    ASSERT(commit >= view->horizon && commit <= view->commit);
    const TreeKey *found = tree_find(view->engine->database.keyspace.trees[SPACE_USER], key);
    const Version *version = chain_at(found, commit);

    if (!version_is_live(version)) {
        return false;
    }
    *entry = version_entry(version, tree_key_bytes(found));
    return true;
}

bool view_get(View *view, Bytes key, Entry *entry)
{
    return view_get_at(view, view->commit, key, entry);
}

typedef struct Relay {
    View *view;
    const WalkOptions *options;
} Relay;

static bool relay_entry(void *context, Bytes key, const Version *version)
{
    const WalkOptions *options = ((const Relay *)context)->options;
    Entry entry = version_entry(version, key);

    return options->visit(options->context, &entry, key);
}

Walk view_scan(View *view, KeyRange range, const WalkOptions *options)
{
    return walk_space(view, &(SpaceWalk){SPACE_USER, range, options->reverse, options->after,
                                         relay_entry, &(Relay){view, options}});
}

Walk view_scan_at(View *view, CommitId commit, KeyRange range, const WalkOptions *options)
{
    CommitId own = view->commit;

    ASSERT(commit >= view->horizon && commit <= own);
    view->commit = commit;
    Walk walk = view_scan(view, range, options);
    view->commit = own;
    return walk;
}

static bool relay_holder(void *context, Bytes key, const Version *version)
{
    const Relay *relay = context;
    Bytes holder = catalog_entry_holder(key, version);
    const Version *document = visible(relay->view, SPACE_USER, holder);

    ASSERT(document != NULL);
    Entry entry = version_entry(document, holder);
    walk_spend(relay->view, document);
    return relay->options->visit(relay->options->context, &entry, bytes_after(key, ID_BYTES));
}

Status view_query(View *view, const IndexRange *range, const WalkOptions *options, Walk *walk,
                  Error *error)
{
    IndexInfo index = {.state = INDEX_FAILED};

    if (!view_index(view, range->index, &index) || index.state != INDEX_READY) {
        return FAIL(error, STATUS_NOT_FOUND, "index %s %s at view %" PRIu64 "; %s",
                    text_quote(range->index).text,
                    index.state == INDEX_BUILDING ? "is still being built" : "does not exist",
                    view->commit, "an index serves views from the commit that completed it");
    }
    Bounds bounds = {0};
    Buffer after = {0};
    SpaceWalk entries = {SPACE_ENTRIES, .reverse = options->reverse, .visit = relay_holder,
                         .context = &(Relay){view, options}};
    Status status = bounds_of_values(&bounds, index.id, range, &entries.range, error);
    if (status == STATUS_OK) {
        if (options->after.size > 0) {
            entries.after = catalog_key(&after, index.id, options->after);
        }
        *walk = walk_space(view, &entries);
    }
    bounds_free(&bounds);
    buffer_free(&after);
    return status;
}

/* The number that is stored `offset` bytes into a position. Missing bytes are zeros. */
static uint64_t position_number(Bytes position, size_t offset)
{
    uint8_t number[ID_BYTES] = {0};

    if (position.size > offset) {
        memcpy(number, position.data + offset, min_u64(position.size - offset, sizeof number));
    }
    return load_u64(number);
}

/* A position is a commit id. */
Walk view_history(View *view, Bytes key, const WalkOptions *options)
{
    CommitId newest = view->commit;

    if (options->after.size > 0) {
        CommitId passed = position_number(options->after, 0);
        if (passed <= view->horizon) {
            return WALK_ENDED;
        }
        newest = min_u64(newest, passed - 1);
    }
    const TreeKey *found = tree_find(view->engine->database.keyspace.trees[SPACE_USER], key);
    for (const Version *version = chain_at(found, newest); version != NULL;
         version = version_older(version)) {
        bool last = version->commit <= view->horizon;
        if (last && !version_is_live(version)) {
            break;
        }
        if (!walk_may_go_on(view)) {
            return WALK_TOO_LONG;
        }
        uint8_t position[ID_BYTES];
        Entry entry = version_entry(version, tree_key_bytes(found));
        store_u64(position, version->commit);
        walk_spend(view, version);
        if (!options->visit(options->context, &entry, bytes_of(position, sizeof position))) {
            return WALK_STOPPED;
        }
        if (last) {
            break;
        }
    }
    return WALK_ENDED;
}

static Walk walk_commit(View *view, CommitId id, size_t place, KeyRange range,
                        const WalkOptions *options)
{
    const Commit *commit = commits_get(&view->engine->database.commits, id);

    for (; place < commit->count && commit->writes > 0; place++) {
        if (!walk_may_go_on(view)) {
            return WALK_TOO_LONG;
        }
        const TreeKey *key = commit_key(commit, place);
        const Version *version =
            key_range_contains(range, tree_key_bytes(key)) ? chain_at(key, id) : NULL;
        walk_spend(view, version);
        if (version == NULL || version->space != SPACE_USER) {
            continue;
        }
        uint8_t position[2 * ID_BYTES];
        Entry entry = version_entry(version, tree_key_bytes(key));
        store_u64(position, id);
        store_u64(position + ID_BYTES, place);
        if (!options->visit(options->context, &entry, bytes_of(position, sizeof position))) {
            return WALK_STOPPED;
        }
    }
    return WALK_ENDED;
}

/* A position is a commit id and a place in that commit's list. */
Walk view_changes(View *view, CommitId after, KeyRange range, const WalkOptions *options)
{
    CommitId resumed = position_number(options->after, 0);
    size_t place = 0;

    ASSERT(after >= view->horizon);
    if (resumed > after) {
        after = resumed - 1;
        place = min_u64(position_number(options->after, ID_BYTES), UINT32_MAX) + 1;
    }
    for (; after < view->commit; after++, place = 0) {
        if (!walk_may_go_on(view)) {
            return WALK_TOO_LONG;
        }
        Walk walk = walk_commit(view, after + 1, place, range, options);
        if (walk != WALK_ENDED) {
            return walk;
        }
        walk_spend(view, NULL);
    }
    return WALK_ENDED;
}

static bool compare_version(void *comparing, Bytes key, const Version *version)
{
    (void)key;
    return comparing_take(comparing, version);
}

bool view_compare(View *view, const Compare *compare, PlainValue plain, bool *holds)
{
    const Selection *keys = &compare->keys;
    Buffer scratch = {0};
    Comparing comparing = {compare, plain, &scratch};
    bool finished = walk_may_go_on(view);

    if (finished && keys->is_range) {
        SpaceWalk walk = {
            SPACE_USER, {keys->key, keys->to}, .visit = compare_version, .context = &comparing};

        finished = walk_space(view, &walk) != WALK_TOO_LONG;
    } else if (finished) {
        const Version *version = visible(view, SPACE_USER, keys->key);

        walk_spend(view, version);
        comparing_take(&comparing, version);
    }
    *holds = comparing_holds(&comparing);
    buffer_free(&scratch);
    return finished;
}

CommitId view_compacted(const View *view)
{
    return min_u64(atomic_load_explicit(&view->engine->visible_compacted, memory_order_acquire),
                   view->commit);
}

static bool digest_version(void *hash, Bytes key, const Version *version)
{
    Entry entry = version_entry(version, key);
    uint64_t numbers[] = {version->space, key.size,      entry.value.size, entry.commit,
                          entry.created,  entry.version, entry.lease};
    uint8_t header[sizeof numbers];

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        store_u64(header + i * sizeof *numbers, numbers[i]);
    }
    XXH3_128bits_update(hash, header, sizeof header);
    XXH3_128bits_update(hash, key.data, key.size);
    XXH3_128bits_update(hash, entry.value.data, entry.value.size);
    return true;
}

Walk view_digest(View *view, uint8_t digest[DIGEST_BYTES])
{
    XXH3_state_t *hash = XXH3_createState();
    Walk walk = WALK_ENDED;

    ASSERT(hash != NULL);
    XXH3_128bits_reset(hash);
    for (Space space = 0; space < SPACE_COUNT && walk == WALK_ENDED; space++) {
        walk = walk_space(view, &(SpaceWalk){space, .visit = digest_version, .context = hash});
    }
    XXH128_hash_t sum = XXH3_128bits_digest(hash);
    store_u64(digest, sum.high64);
    store_u64(digest + sizeof sum.high64, sum.low64);
    XXH3_freeState(hash);
    return walk;
}

bool view_commit_info(View *view, CommitId commit, CommitInfo *info)
{
    if (commit == 0 || commit < view->horizon || commit > view->commit) {
        return false;
    }
    const Commit *found = commits_get(&view->engine->database.commits, commit);
    *info = (CommitInfo){found->moment.wall_ms, found->writes,
                         commit > view->horizon && found->count == 0};
    return true;
}

bool view_index(View *view, Bytes name, IndexInfo *info)
{
    const Version *version = visible(view, SPACE_INDEXES, name);

    if (version != NULL) {
        *info = catalog_index(name, version_value(version)).info;
    }
    return version != NULL;
}

bool view_named_pin(View *view, Bytes name, NamedPin *pin)
{
    const Version *version = visible(view, SPACE_PINS, name);

    if (version != NULL) {
        *pin = (NamedPin){name, catalog_priority(version_value(version))};
    }
    return version != NULL;
}

typedef struct CatalogRelay {
    void (*visit_index)(void *context, const IndexInfo *info);
    void (*visit_pin)(void *context, const NamedPin *pin);
    bool (*visit_lease)(void *context, LeaseId id, uint64_t owner);
    bool (*visit_key)(void *context, Bytes key);
    void *context;
} CatalogRelay;

static bool relay_index(void *context, Bytes name, const Version *version)
{
    const CatalogRelay *relay = context;
    IndexInfo info = catalog_index(name, version_value(version)).info;

    if (info.state != INDEX_FAILED) {
        relay->visit_index(relay->context, &info);
    }
    return true;
}

Walk view_each_index(View *view, void (*visit)(void *context, const IndexInfo *info), void *context)
{
    CatalogRelay relay = {.visit_index = visit, .context = context};

    return walk_space(view, &(SpaceWalk){SPACE_INDEXES, .visit = relay_index, .context = &relay});
}

static bool relay_pin(void *context, Bytes name, const Version *version)
{
    const CatalogRelay *relay = context;

    relay->visit_pin(relay->context, &(NamedPin){name, catalog_priority(version_value(version))});
    return true;
}

Walk view_each_named_pin(View *view, void (*visit)(void *context, const NamedPin *pin),
                         void *context)
{
    CatalogRelay relay = {.visit_pin = visit, .context = context};

    return walk_space(view, &(SpaceWalk){SPACE_PINS, .visit = relay_pin, .context = &relay});
}

static bool relay_lease(void *context, Bytes id, const Version *version)
{
    const CatalogRelay *relay = context;

    return relay->visit_lease(relay->context, load_u64(id.data),
                              catalog_lease(version_value(version)).owner);
}

Walk view_each_lease(View *view, bool (*visit)(void *context, LeaseId id, uint64_t owner),
                     void *context)
{
    CatalogRelay relay = {.visit_lease = visit, .context = context};

    return walk_space(view, &(SpaceWalk){SPACE_LEASES, .visit = relay_lease, .context = &relay});
}

static bool relay_link(void *context, Bytes link, const Version *version)
{
    const CatalogRelay *relay = context;

    (void)version;
    return relay->visit_key(relay->context, bytes_after(link, ID_BYTES));
}

Walk view_each_leased_key(View *view, LeaseId lease, bool (*visit)(void *context, Bytes key),
                          void *context)
{
    CatalogRelay relay = {.visit_key = visit, .context = context};
    Bounds bounds = {0};
    Walk walk = walk_space(view, &(SpaceWalk){SPACE_LINKS, bounds_of_id(&bounds, lease),
                                              .visit = relay_link, .context = &relay});

    bounds_free(&bounds);
    return walk;
}
