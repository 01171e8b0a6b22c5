#include "engine/keyspace.h"

#include "wal/base/memory.h"

void keyspace_init(Keyspace *keyspace, Reclaimer *reclaimer)
{
    *keyspace = (Keyspace){.reclaimer = reclaimer, .renewals = tree_create(reclaimer)};
    for (Space space = 0; space < SPACE_COUNT; space++) {
        keyspace->trees[space] = tree_create(reclaimer);
        if (space >= SPACE_FIRST_WITH_AGENDA) {
            keyspace->agendas[space] = tree_create(reclaimer);
        }
    }
}

static void free_chain(void *context, TreeKey *key)
{
    (void)context;
    for (Version *version = chain_head(key), *older; version != NULL; version = older) {
        older = version_older(version);
        free(version);
    }
}

void keyspace_free(Keyspace *keyspace)
{
    for (Space space = 0; space < SPACE_COUNT; space++) {
        tree_destroy(keyspace->trees[space], free_chain, NULL);
        if (space >= SPACE_FIRST_WITH_AGENDA) {
            tree_destroy(keyspace->agendas[space], NULL, NULL);
        }
    }
    tree_destroy(keyspace->renewals, NULL, NULL);
    buffer_free(&keyspace->agenda_key);
    buffer_free(&keyspace->indexes);
}

size_t keyspace_memory_bytes(const Keyspace *keyspace)
{
    size_t bytes = keyspace->version_bytes + tree_memory_bytes(keyspace->renewals);

    for (Space space = 0; space < SPACE_COUNT; space++) {
        bytes += tree_memory_bytes(keyspace->trees[space]);
        if (space >= SPACE_FIRST_WITH_AGENDA) {
            bytes += tree_memory_bytes(keyspace->agendas[space]);
        }
    }
    return bytes;
}

Renewal keyspace_renewal_of(const TreeKey *key)
{
    return (Renewal){load_u64(key->data), load_u64(key->data + 2 * ID_BYTES)};
}

static CommitId grant_of(const Version *lease)
{
    return version_entry(lease, (Bytes){0}).created;
}

bool keyspace_renewal_is_of(const TreeKey *key, const Version *lease)
{
    return version_is_live(lease) && load_u64(key->data + ID_BYTES) == grant_of(lease);
}

/* Of a live version of a lease. NULL if it has none. */
static TreeKey *find_renewal(const Keyspace *keyspace, const TreeKey *lease, const Version *version)
{
    uint8_t start[2 * ID_BYTES];
    Bytes prefix = bytes_of(start, sizeof start);
    TreeCursor cursor;

    ASSERT(lease != NULL);
    memcpy(start, lease->data, ID_BYTES);
    store_u64(start + ID_BYTES, grant_of(version));
    tree_seek(keyspace->renewals, prefix, &cursor);
    TreeKey *found = tree_next(&cursor);
    return found != NULL && bytes_start_with(tree_key_bytes(found), prefix) ? found : NULL;
}

static uint64_t priority_of(const Keyspace *keyspace, const TreeKey *key, const Version *version)
{
    const TreeKey *renewal =
        version->space == SPACE_LEASES ? find_renewal(keyspace, key, version) : NULL;

    return renewal != NULL ? keyspace_renewal_of(renewal).deadline_ms
                           : catalog_priority(version_value(version));
}

static Bytes agenda_key(Keyspace *keyspace, const TreeKey *key, const Version *version)
{
    return catalog_key(&keyspace->agenda_key, priority_of(keyspace, key, version),
                       tree_key_bytes(key));
}

static void leave_agenda(Keyspace *keyspace, const TreeKey *key, const Version *version)
{
    Tree *agenda = version_is_live(version) ? keyspace->agendas[version->space] : NULL;

    if (agenda != NULL) {
        tree_remove(agenda, tree_find(agenda, agenda_key(keyspace, key, version)));
    }
}

static void join_agenda(Keyspace *keyspace, const TreeKey *key, const Version *version)
{
    Tree *agenda = version_is_live(version) ? keyspace->agendas[version->space] : NULL;

    if (agenda != NULL) {
        tree_insert(agenda, agenda_key(keyspace, key, version));
    }
}

static TreeKey *find_lease(const Keyspace *keyspace, LeaseId id)
{
    uint8_t key[ID_BYTES];

    store_u64(key, id);
    return tree_find(keyspace->trees[SPACE_LEASES], bytes_of(key, sizeof key));
}

const Version *keyspace_lease(const Keyspace *keyspace, LeaseId id)
{
    return chain_head(find_lease(keyspace, id));
}

Millis keyspace_lease_deadline(const Keyspace *keyspace, LeaseId id)
{
    const TreeKey *lease = find_lease(keyspace, id);

    return priority_of(keyspace, lease, chain_head(lease));
}

/* Returns its deadline, or 0 if there was none. */
static Millis remove_renewal(Keyspace *keyspace, const TreeKey *lease, const Version *version)
{
    TreeKey *renewal = find_renewal(keyspace, lease, version);

    if (renewal == NULL) {
        return 0;
    }
    Millis deadline_ms = keyspace_renewal_of(renewal).deadline_ms;
    tree_remove(keyspace->renewals, renewal);
    return deadline_ms;
}

Renewal keyspace_renew(Keyspace *keyspace, Renewal renewal)
{
    const TreeKey *lease = find_lease(keyspace, renewal.lease);
    const Version *head = chain_head(lease);
    uint8_t key[3 * ID_BYTES];

    ASSERT(version_is_live(head));
    leave_agenda(keyspace, lease, head);
    Renewal replaced = {renewal.lease, remove_renewal(keyspace, lease, head)};
    if (renewal.deadline_ms != 0) {
        store_u64(key, renewal.lease);
        store_u64(key + ID_BYTES, grant_of(head));
        store_u64(key + 2 * ID_BYTES, renewal.deadline_ms);
        tree_insert(keyspace->renewals, bytes_of(key, sizeof key));
    }
    join_agenda(keyspace, lease, head);
    return replaced;
}

/* Every change of a key's newest version comes through here. */
static void set_head(Keyspace *keyspace, Space space, TreeKey *key, Version *head)
{
    const Version *before = chain_head(key);

    if (space == SPACE_USER) {
        keyspace->user_keys += version_is_live(head);
        keyspace->user_keys -= version_is_live(before);
    }
    leave_agenda(keyspace, key, before);
    join_agenda(keyspace, key, head);
    keyspace->indexes_stale |= space == SPACE_INDEXES;
    atomic_store_explicit(&key->head, head, memory_order_release);
    if (head == NULL) {
        tree_remove(keyspace->trees[space], key);
    }
}

static void add_version(Keyspace *keyspace, Space space, TreeKey *key, const Entry *entry,
                        Version *older)
{
    Version *version = version_create(space, entry, older, keyspace->floor);

    keyspace->versions++;
    keyspace->version_bytes += version_bytes(version);
    set_head(keyspace, space, key, version);
}

static void uncount(Keyspace *keyspace, const Version *version)
{
    keyspace->versions--;
    keyspace->version_bytes -= version_bytes(version);
}

static void retire(Keyspace *keyspace, Version *version)
{
    uncount(keyspace, version);
    reclaim_retire(keyspace->reclaimer, version, version_bytes(version));
}

void keyspace_write(Keyspace *keyspace, Space space, TreeKey *key, CommitId commit, Bytes value,
                    LeaseId lease)
{
    Version *head = chain_head(key);
    bool replaces = head != NULL && head->commit == commit;
    Version *older = replaces ? version_older(head) : head;
    Entry entry = {.value = value, .commit = commit, .lease = lease};

    if (value.size > 0 && version_is_live(older)) {
        Entry before = version_entry(older, (Bytes){0});
        entry.created = before.created;
        entry.version = before.version + 1;
    }
    add_version(keyspace, space, key, &entry, older);
    if (replaces) {
        retire(keyspace, head);
    }
}

void keyspace_load(Keyspace *keyspace, Space space, const Entry *entry)
{
    add_version(keyspace, space, tree_insert(keyspace->trees[space], entry->key), entry, NULL);
}

void keyspace_unwrite(Keyspace *keyspace, TreeKey *key)
{
    Version *head = chain_head(key);

    set_head(keyspace, head->space, key, version_older(head));
    retire(keyspace, head);
}

void keyspace_sweep(Keyspace *keyspace, TreeKey *key, CommitId commit)
{
    Version *version = chain_at(key, commit);

    ASSERT(version != NULL && version->commit == commit && commit <= keyspace->floor);
    Version *hidden = version_older(version);
    if (version->space == SPACE_LEASES && !version_is_live(version) && version_is_live(hidden)) {
        remove_renewal(keyspace, key, hidden);
    }
    /* Every reader stops at `version` or before, so what lies behind it needs no grace period. */
    if (hidden != NULL) {
        atomic_store_explicit(&version->older, NULL, memory_order_relaxed);
        uncount(keyspace, hidden);
        free(hidden);
        keyspace->versions_swept++;
    }
    if (version_is_live(version)) {
        return;
    }
    if (version == chain_head(key)) {
        set_head(keyspace, version->space, key, NULL);
    } else {
        Version *newer = chain_oldest_above(chain_head(key), commit);
        atomic_store_explicit(&newer->older, NULL, memory_order_relaxed);
    }
    retire(keyspace, version);
    keyspace->versions_swept++;
}

static bool next_on_agenda(TreeCursor *cursor, Bytes *key, uint64_t *priority)
{
    const TreeKey *item = tree_next(cursor);

    if (item == NULL) {
        return false;
    }
    *priority = load_u64(item->data);
    *key = bytes_after(tree_key_bytes(item), ID_BYTES);
    return true;
}

bool keyspace_first(const Keyspace *keyspace, Space space, Bytes *key, uint64_t *priority)
{
    TreeCursor cursor;

    tree_seek(keyspace->agendas[space], (Bytes){0}, &cursor);
    return next_on_agenda(&cursor, key, priority);
}

size_t keyspace_live_count(const Keyspace *keyspace, Space space)
{
    return tree_key_count(keyspace->agendas[space]);
}

bool keyspace_find_index(const Keyspace *keyspace, Bytes name, Index *index)
{
    Bytes value = version_value(keyspace_newest(keyspace, SPACE_INDEXES, name));

    if (value.size == 0) {
        return false;
    }
    *index = catalog_index(name, value);
    return index->info.state != INDEX_FAILED;
}

static void list_indexes(Keyspace *keyspace)
{
    TreeCursor cursor;
    Bytes name;
    uint64_t state = 0;
    Index index;

    keyspace->indexes.size = 0;
    tree_seek(keyspace->agendas[SPACE_INDEXES], (Bytes){0}, &cursor);
    /* Failed indexes come last. */
    while (next_on_agenda(&cursor, &name, &state) && keyspace_find_index(keyspace, name, &index)) {
        buffer_append(&keyspace->indexes, bytes_of(&index, sizeof index));
    }
}

const Index *keyspace_indexes(Keyspace *keyspace, size_t *count)
{
    if (keyspace->indexes_stale) {
        list_indexes(keyspace);
        keyspace->indexes_stale = false;
    }
    *count = keyspace->indexes.size / sizeof(Index);
    return (const Index *)(const void *)keyspace->indexes.data;
}
