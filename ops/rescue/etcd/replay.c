#include "ops/rescue/etcd/replay.h"

#include "engine/catalog.h"
#include "ops/rescue/etcd/blocks.h"
#include "ops/rescue/etcd/ledger.h"
#include "wal/base/scope.h"

#include <stdlib.h>

typedef struct KeyState {
    Row row;        /* the last so far */
    LeaseId linked; /* its lease, as far as the image has come */
    bool changed;   /* by the next commit */
} KeyState;

typedef struct LeaseState {
    Millis ttl_ms; /* 0 if etcd does not have it */
    uint64_t keys;
    bool in_image;
} LeaseState;

typedef struct Replay {
    const Bolt *bolt;
    const History *history;
    CommitId horizon;
    Blocks blocks;
    bool has_base;
    CommitId commit; /* the last in the image */
    Ledger keys;
    Ledger leases;
    Pointers changed_keys;
    Pointers changed_leases; /* may repeat, and may turn out unchanged */
    Buffer link;
    Buffer value;
} Replay;

static void replay_free(Replay *replay)
{
    blocks_free(&replay->blocks);
    ledger_free(&replay->keys);
    ledger_free(&replay->leases);
    pointers_free(&replay->changed_keys);
    pointers_free(&replay->changed_leases);
    buffer_free(&replay->link);
    buffer_free(&replay->value);
}

static LeaseState *change_lease(Replay *replay, LeaseId id)
{
    uint8_t key[ID_BYTES];

    store_u64(key, id);
    LeaseState *lease = ledger_record(&replay->leases, bytes_of(key, sizeof key));
    pointers_add(&replay->changed_leases, lease);
    return lease;
}

static void take_lease(void *replay, LeaseId id, Millis ttl_ms)
{
    change_lease(replay, id)->ttl_ms = ttl_ms;
}

static bool lease_is_live(const LeaseState *lease)
{
    return lease->ttl_ms > 0 || lease->keys > 0;
}

/* The cluster's time starts at 0, so the deadline is the whole TTL. */
static Bytes lease_value(Replay *replay, const LeaseState *lease)
{
    Millis ttl_ms = lease->ttl_ms > 0 ? lease->ttl_ms : ETCD_TTL_MS_MAX;

    replay->value.size = 0;
    catalog_pack_lease(&replay->value, (Lease){ttl_ms, ttl_ms});
    return buffer_bytes(&replay->value);
}

static Bytes link_key(Replay *replay, const KeyState *key)
{
    return catalog_key(&replay->link, key->linked, ledger_key(key));
}

/* The version from which a commit leads to the row. False if that is none. */
static bool stand_in_before(const Row *row, Entry *entry)
{
    bool deletion = row->version == 0;

    entry->value = ENCODED_NIL;
    entry->created = deletion ? row->revision - 1 : row->created;
    entry->version = deletion ? 1 : row->version - 1;
    entry->commit = entry->version == 1 ? entry->created : row->revision - 1;
    return entry->version > 0 && !row->too_large;
}

static Status add_base_key(Replay *replay, KeyState *key, Error *error)
{
    const Row *row = &key->row;
    Entry entry = {ledger_key(key)};

    if (key->changed) {
        return stand_in_before(row, &entry)
                   ? blocks_add_base(&replay->blocks, SPACE_USER, &entry, error)
                   : STATUS_OK;
    }
    replay->value.size = 0;
    TRY(buckets_pack_value(replay->bolt, row, &replay->value, error));
    entry =
        (Entry){entry.key, buffer_bytes(&replay->value), row->revision, row->created, row->version,
                row->lease};
    key->linked = row->lease;
    return blocks_add_base(&replay->blocks, SPACE_USER, &entry, error);
}

static Status add_base_reserved(Replay *replay, Space space, Bytes key, Bytes value, Error *error)
{
    Entry entry = {key, value, replay->horizon, replay->horizon, 1};

    return blocks_add_base(&replay->blocks, space, &entry, error);
}

static int compare_links(const void *a, const void *b)
{
    const KeyState *first = *(void *const *)a;
    const KeyState *second = *(void *const *)b;

    return first->linked != second->linked ? (first->linked > second->linked ? 1 : -1)
                                           : bytes_compare(ledger_key(first), ledger_key(second));
}

static Status add_base_keys_and_links(Replay *replay, Error *error)
{
    SCOPED(pointers_free) Pointers keys = ledger_list(&replay->keys);
    SCOPED(pointers_free) Pointers leased = {0};

    for (size_t i = 0; i < keys.count; i++) {
        KeyState *key = keys.items[i];

        TRY(add_base_key(replay, key, error));
        if (key->linked != 0) {
            pointers_add(&leased, key);
        }
    }
    if (leased.count > 0) {
        qsort(leased.items, leased.count, sizeof(void *), compare_links);
    }
    for (size_t i = 0; i < leased.count; i++) {
        const KeyState *key = leased.items[i];

        change_lease(replay, key->linked)->keys++;
        TRY(add_base_reserved(replay, SPACE_LINKS, link_key(replay, key), ENCODED_NIL, error));
    }
    return STATUS_OK;
}

static Status add_base(Replay *replay, Error *error)
{
    TRY(add_base_keys_and_links(replay, error));
    SCOPED(pointers_free) Pointers leases = ledger_list(&replay->leases);

    for (size_t i = 0; i < leases.count; i++) {
        LeaseState *lease = leases.items[i];

        lease->in_image = true;
        TRY(add_base_reserved(replay, SPACE_LEASES, ledger_key(lease), lease_value(replay, lease),
                              error));
    }
    return STATUS_OK;
}

static void relink(Replay *replay, KeyState *key)
{
    if (key->linked == key->row.lease) {
        return;
    }
    if (key->linked != 0) {
        blocks_add_change(&replay->blocks, SPACE_LINKS, link_key(replay, key), (Bytes){0}, 0);
        change_lease(replay, key->linked)->keys--;
    }
    key->linked = key->row.lease;
    if (key->linked != 0) {
        blocks_add_change(&replay->blocks, SPACE_LINKS, link_key(replay, key), ENCODED_NIL, 0);
        change_lease(replay, key->linked)->keys++;
    }
}

static Status add_key_change(Replay *replay, KeyState *key, Error *error)
{
    const Row *row = &key->row;

    replay->value.size = 0;
    if (row->version > 0) {
        TRY(buckets_pack_value(replay->bolt, row, &replay->value, error));
    }
    /* A key that is too long never got in, so there is nothing to delete. */
    if (!row->too_large) {
        blocks_add_change(&replay->blocks, SPACE_USER, ledger_key(key),
                          buffer_bytes(&replay->value), row->lease);
    }
    relink(replay, key);
    key->changed = false;
    if (row->version == 0) {
        ledger_remove(&replay->keys, key);
    }
    return STATUS_OK;
}

static Status add_commit(Replay *replay, Error *error)
{
    for (size_t i = 0; i < replay->changed_keys.count; i++) {
        TRY(add_key_change(replay, replay->changed_keys.items[i], error));
    }
    for (size_t i = 0; i < replay->changed_leases.count; i++) {
        LeaseState *lease = replay->changed_leases.items[i];

        if (lease->in_image != lease_is_live(lease)) {
            lease->in_image = !lease->in_image;
            blocks_add_change(&replay->blocks, SPACE_LEASES, ledger_key(lease),
                              lease->in_image ? lease_value(replay, lease) : (Bytes){0}, 0);
        }
    }
    replay->changed_keys.count = 0;
    replay->changed_leases.count = 0;
    return blocks_add_commit(&replay->blocks, ++replay->commit, error);
}

/* Every row up to that revision has been taken, and no later one. */
static Status complete_revision(Replay *replay, CommitId revision, Error *error)
{
    if (revision < replay->history->oldest) {
        return STATUS_OK;
    }
    /* View 0 is empty, so the leases then wait for commit 1. */
    if (!replay->has_base && replay->horizon > 0) {
        TRY(add_base(replay, error));
    }
    replay->has_base = true;
    while (replay->commit < revision) {
        TRY(add_commit(replay, error));
    }
    return STATUS_OK;
}

static Status take_row(void *context, Bytes name, const Row *row, Error *error)
{
    Replay *replay = context;

    if (row->revision > replay->history->newest || name.size == 0) {
        return STATUS_OK;
    }
    TRY(complete_revision(replay, row->revision - 1, error));
    KeyState *key = ledger_record(&replay->keys, name);

    key->row = *row;
    if (row->revision <= replay->horizon && row->version == 0) {
        ledger_remove(&replay->keys, key);
    } else if (row->revision > replay->horizon && !key->changed) {
        key->changed = true;
        pointers_add(&replay->changed_keys, key);
    }
    return STATUS_OK;
}

static LostLeases find_lost_leases(const Replay *replay)
{
    SCOPED(pointers_free) Pointers leases = ledger_list(&replay->leases);
    LostLeases lost = {0};

    for (size_t i = 0; i < leases.count; i++) {
        const LeaseState *lease = leases.items[i];

        if (lease->ttl_ms == 0 && lease->keys > 0) {
            lost.first = lost.count++ == 0 ? load_u64(ledger_key(lease).data) : lost.first;
            lost.keys += lease->keys;
        }
    }
    return lost;
}

Status replay_history(const Bolt *bolt, const History *history, Engine *engine, LostLeases *lost,
                      Error *error)
{
    CommitId horizon = min_u64(history->oldest, history->newest - 1);
    SCOPED(replay_free) Replay replay = {bolt, history, horizon, {engine}, .commit = horizon};

    replay.keys.record_bytes = sizeof(KeyState);
    replay.leases.record_bytes = sizeof(LeaseState);
    TRY(blocks_begin(&replay.blocks, horizon, history->newest, history->oldest, error));
    TRY(buckets_each_lease(bolt, take_lease, &replay, error));
    TRY(buckets_each_row(bolt, take_row, &replay, error));
    TRY(complete_revision(&replay, history->newest, error));
    *lost = find_lost_leases(&replay);
    return blocks_end(&replay.blocks, error);
}
