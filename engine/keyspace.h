/* A tree of chains for each space, and every change that is made to a chain. Readers use only
 * `trees`; the rest is the writer's, and shows the staged state. */
#pragma once

#include "engine/catalog.h"
#include "engine/record.h"

typedef struct Keyspace {
    Tree *trees[SPACE_COUNT];
    Reclaimer *reclaimer;
    CommitId floor; /* commits up to this may be swept; no view is below it */
    /* A space's live keys, each behind its priority. Tombstones would hide the first of them. */
    Tree *agendas[SPACE_COUNT];
    Buffer agenda_key;
    /* For each lease that was renewed with no commit: its id, the commit that granted it, and its
     * deadline, which counts in place of the one in its value. It goes when the lease's tombstone
     * is swept, and by then another lease may have the id. */
    Tree *renewals;
    Buffer indexes; /* of Index: those that writes must maintain, unless stale */
    bool indexes_stale;
    size_t version_bytes;
    uint64_t versions;
    uint64_t versions_swept;
    uint64_t user_keys;
} Keyspace;

void keyspace_init(Keyspace *keyspace, Reclaimer *reclaimer);
void keyspace_free(Keyspace *keyspace);
size_t keyspace_memory_bytes(const Keyspace *keyspace);

/* The newest version, which may be a tombstone, or NULL. */
static inline const Version *keyspace_newest(const Keyspace *keyspace, Space space, Bytes key)
{
    return chain_head(tree_find(keyspace->trees[space], key));
}

/* Gives the key a version, in place of any that the commit already gave it. An empty value makes a
 * tombstone. */
void keyspace_write(Keyspace *keyspace, Space space, TreeKey *key, CommitId commit, Bytes value,
                    LeaseId lease);
/* Adds a key that has one version, whose history is as the entry says. */
void keyspace_load(Keyspace *keyspace, Space space, const Entry *entry);
/* Takes back the key's newest version, and the key with its last. */
void keyspace_unwrite(Keyspace *keyspace, TreeKey *key);
/* Removes what the key's version of `commit` hides, and that version too if it is a tombstone.
 * Commits are swept in order, up to the floor. */
void keyspace_sweep(Keyspace *keyspace, TreeKey *key, CommitId commit);

/* The lease's newest version, which may be a tombstone, or NULL. */
const Version *keyspace_lease(const Keyspace *keyspace, LeaseId id);
/* When a live lease runs out. */
Millis keyspace_lease_deadline(const Keyspace *keyspace, LeaseId id);
/* Replaces a live lease's renewal, and returns the one before. A deadline of 0 is none. */
Renewal keyspace_renew(Keyspace *keyspace, Renewal renewal);
/* What a key of `renewals` says. */
Renewal keyspace_renewal_of(const TreeKey *key);
/* Whether that key is about the lease of which this is a version. The version may be NULL. */
bool keyspace_renewal_is_of(const TreeKey *key, const Version *lease);

/* The live key with the lowest priority, in a space that has an agenda. */
bool keyspace_first(const Keyspace *keyspace, Space space, Bytes *key, uint64_t *priority);
size_t keyspace_live_count(const Keyspace *keyspace, Space space);
/* False if no index of that name is building or ready. */
bool keyspace_find_index(const Keyspace *keyspace, Bytes name, Index *index);
/* The indexes that are building or ready. Valid until one of them is next written. */
const Index *keyspace_indexes(Keyspace *keyspace, size_t *count);
