#include "engine/commits.h"

#include "wal/base/memory.h"

#define PAGE_COMMITS 256
#define RING_PAGES_MIN 4

/* Commit N is on page N / PAGE_COMMITS, modulo the capacity. A full ring is replaced. */
typedef struct CommitRing {
    size_t capacity; /* a power of two */
    Commit *pages[];
} CommitRing;

static size_t ring_bytes(size_t capacity)
{
    return sizeof(CommitRing) + capacity * sizeof(Commit *);
}

static CommitRing *ring_create(size_t capacity)
{
    CommitRing *ring = memory_zeroed(1, ring_bytes(capacity));

    ring->capacity = capacity;
    return ring;
}

static CommitRing *ring_of(const Commits *commits)
{
    return atomic_load_explicit(&commits->ring, memory_order_acquire);
}

static Commit **page_of(CommitRing *ring, CommitId id)
{
    return &ring->pages[id / PAGE_COMMITS & (ring->capacity - 1)];
}

static Commit *slot_of(const Commits *commits, CommitId id)
{
    return *page_of(ring_of(commits), id) + id % PAGE_COMMITS;
}

const Commit *commits_get(const Commits *commits, CommitId id)
{
    return slot_of(commits, id);
}

static void grow_ring(Commits *commits)
{
    CommitRing *full = ring_of(commits);
    CommitRing *ring = ring_create(2 * full->capacity);

    for (size_t page = 0; page < full->capacity; page++) {
        CommitId id = commits->first + page * PAGE_COMMITS;
        *page_of(ring, id) = *page_of(full, id);
    }
    atomic_store_explicit(&commits->ring, ring, memory_order_release);
    reclaim_retire(commits->reclaimer, full, ring_bytes(full->capacity));
}

static void add_page(Commits *commits, CommitId id)
{
    if (id / PAGE_COMMITS - commits->first / PAGE_COMMITS == ring_of(commits)->capacity) {
        grow_ring(commits);
    }
    *page_of(ring_of(commits), id) = memory_allocate(PAGE_COMMITS * sizeof(Commit));
}

void commits_init(Commits *commits, Reclaimer *reclaimer, CommitId first, Moment moment,
                  uint32_t writes)
{
    *commits = (Commits){
        .ring = ring_create(RING_PAGES_MIN), .reclaimer = reclaimer, .first = first, .last = first};
    add_page(commits, first);
    *slot_of(commits, first) = (Commit){.moment = moment, .writes = writes};
}

void commits_free(Commits *commits)
{
    while (commits->last > commits->first) {
        commits_drop_last(commits);
    }
    free(*page_of(ring_of(commits), commits->first));
    free(ring_of(commits));
}

static size_t commit_bytes(size_t count)
{
    return sizeof(Commit) + (count > 1 ? count * sizeof(TreeKey *) : 0);
}

void commits_append(Commits *commits, Moment moment, WriteSet *written)
{
    ASSERT(written->count <= UINT32_MAX);
    Commit commit = {
        .moment = moment,
        .garbage_total = slot_of(commits, commits->last)->garbage_total + written->garbage_bytes +
                         commit_bytes(written->count),
        .count = (uint32_t)written->count,
        .writes = (uint32_t)written->user_keys,
    };

    if (written->count == 1) {
        commit.only = written->keys[0];
    } else if (written->count > 1) {
        commit.keys = memory_allocate(written->count * sizeof *written->keys);
        memcpy(commit.keys, written->keys, written->count * sizeof *written->keys);
    }
    if (++commits->last % PAGE_COMMITS == 0) {
        add_page(commits, commits->last);
    }
    *slot_of(commits, commits->last) = commit;
    commits->memory_bytes += commit_bytes(written->count);
    write_set_clear(written);
}

static void free_keys(Commits *commits, CommitId id)
{
    Commit *commit = slot_of(commits, id);

    commits->memory_bytes -= commit_bytes(commit->count);
    if (commit->count > 1) {
        free(commit->keys);
    }
}

void commits_drop_last(Commits *commits)
{
    free_keys(commits, commits->last);
    if (commits->last % PAGE_COMMITS == 0) {
        free(*page_of(ring_of(commits), commits->last));
    }
    commits->last--;
}

void commits_drop_first(Commits *commits)
{
    free_keys(commits, ++commits->first);
    if (commits->first % PAGE_COMMITS == 0) {
        free(*page_of(ring_of(commits), commits->first - 1));
    }
}
