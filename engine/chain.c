/* Each version has a skew-binary jump (Myers, "An applicative random-access stack"). A sweep frees
 * the far end of a chain and repairs no jump, so a jump carries its target's commit id, and is
 * followed only when that id proves that the target is still there. */
#include "engine/chain.h"

#include "wal/base/bounds.h"
#include "wal/base/memory.h"

#define ALLOCATOR_HEADER_BYTES 8
#define ALLOCATOR_GRAIN_BYTES 16

typedef struct Jump {
    Version *target;
    CommitId commit; /* 0 if there is no target */
} Jump;

typedef struct Origin {
    CommitId created;
    uint64_t version;
} Origin;

static size_t origin_offset(const Version *version)
{
    return version->rank > 1 ? sizeof(Jump) : 0;
}

static size_t lease_offset(const Version *version)
{
    return origin_offset(version) + (version->rewritten ? sizeof(Origin) : 0);
}

static size_t value_offset(const Version *version)
{
    return lease_offset(version) + (version->leased ? sizeof(LeaseId) : 0);
}

static size_t allocation_size(const Version *version)
{
    return max_u64(sizeof(Version),
                   offsetof(Version, tail) + value_offset(version) + version->value_size);
}

static Jump stored_jump(const Version *version)
{
    Jump jump = {0};

    if (version->rank > 1) {
        memcpy(&jump, version->tail, sizeof jump);
    }
    return jump;
}

static Jump jump_of(const Version *version)
{
    Version *older = version_older(version);

    return version->rank == 1 && older != NULL ? (Jump){older, older->commit}
                                               : stored_jump(version);
}

/* Two equal jumps in a row merge into one. */
static unsigned rank_in_front_of(const Version *older, CommitId floor, Jump *jump)
{
    if (older == NULL) {
        return 0;
    }
    Jump first = jump_of(older);
    if (first.commit <= floor || first.target->rank != older->rank) {
        return 1;
    }
    *jump = jump_of(first.target);
    return older->rank + 1U;
}

void version_prefetch_jump(const Version *older)
{
    if (older != NULL) {
        __builtin_prefetch(older->rank > 1 ? stored_jump(older).target : version_older(older));
    }
}

Version *version_create(Space space, const Entry *entry, Version *older, CommitId floor)
{
    ASSERT(entry->value.size <= VALUE_BYTES_MAX);
    Jump jump = {0};
    Version shape = {
        .older = older,
        .commit = entry->commit,
        .value_size = entry->value.size,
        .rank = rank_in_front_of(older, floor, &jump),
        .space = space,
        .rewritten = entry->version > 1,
        .leased = entry->lease != 0,
    };
    Version *version = memory_allocate(allocation_size(&shape));

    memcpy(version, &shape, offsetof(Version, tail));
    if (shape.rank > 1) {
        memcpy(version->tail, &jump, sizeof jump);
    }
    if (shape.rewritten) {
        Origin origin = {entry->created, entry->version};
        memcpy(version->tail + origin_offset(&shape), &origin, sizeof origin);
    }
    if (shape.leased) {
        memcpy(version->tail + lease_offset(&shape), &entry->lease, sizeof entry->lease);
    }
    if (entry->value.size > 0) {
        memcpy(version->tail + value_offset(&shape), entry->value.data, entry->value.size);
    }
    return version;
}

Bytes version_value(const Version *version)
{
    return version_is_live(version)
               ? bytes_of(version->tail + value_offset(version), version->value_size)
               : (Bytes){0};
}

LeaseId version_lease(const Version *version)
{
    LeaseId lease = 0;

    if (version_is_live(version) && version->leased) {
        memcpy(&lease, version->tail + lease_offset(version), sizeof lease);
    }
    return lease;
}

Entry version_entry(const Version *version, Bytes key)
{
    if (version->value_size == 0) {
        return (Entry){.key = key, .commit = version->commit, .deleted = true};
    }
    Origin origin = {version->commit, 1};
    if (version->rewritten) {
        memcpy(&origin, version->tail + origin_offset(version), sizeof origin);
    }
    return (Entry){.key = key,
                   .value = version_value(version),
                   .commit = version->commit,
                   .created = origin.created,
                   .version = origin.version,
                   .lease = version_lease(version)};
}

size_t version_bytes(const Version *version)
{
    size_t size = allocation_size(version) + ALLOCATOR_HEADER_BYTES;

    return (size + ALLOCATOR_GRAIN_BYTES - 1) / ALLOCATOR_GRAIN_BYTES * ALLOCATOR_GRAIN_BYTES;
}

size_t version_garbage_bytes(const Version *version)
{
    const Version *older = version_older(version);

    return (version_is_live(older) ? version_bytes(older) : 0) +
           (version_is_live(version) ? 0 : version_bytes(version));
}

Version *chain_oldest_above(Version *version, CommitId view)
{
    for (;;) {
        Jump jump = stored_jump(version);
        Version *next = jump.commit > view ? jump.target : version_older(version);

        if (next == NULL || next->commit <= view) {
            return version;
        }
        version = next;
    }
}

Version *chain_at(const TreeKey *key, CommitId view)
{
    Version *head = chain_head(key);

    if (head == NULL || head->commit <= view) {
        return head;
    }
    return version_older(chain_oldest_above(head, view));
}
