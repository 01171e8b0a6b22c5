#include "node/listeners/etcd/methods/counts.h"

#include "wal/base/memory.h"

#include <pthread.h>

#define KEPT_MAX 256
/* A range with no more keys than this is just counted. */
#define SMALL_KEYS 256

/* A fact about published data, so it never goes stale. */
typedef struct Count {
    Buffer from;
    Buffer to;
    CommitId commit;
    uint64_t keys;
    uint64_t used; /* 0 for an empty place */
} Count;

struct Counts {
    pthread_mutex_t lock;
    uint64_t uses;
    Count kept[KEPT_MAX];
};

typedef struct Tally {
    uint64_t keys;
    uint64_t keys_max;
} Tally;

Counts *counts_create(void)
{
    Counts *counts = NEW(Counts);

    pthread_mutex_init(&counts->lock, NULL);
    return counts;
}

static void count_free(Count *count)
{
    buffer_free(&count->from);
    buffer_free(&count->to);
}

void counts_destroy(Counts *counts)
{
    for (size_t i = 0; i < KEPT_MAX; i++) {
        count_free(&counts->kept[i]);
    }
    pthread_mutex_destroy(&counts->lock);
    free(counts);
}

static KeyRange range_of(const Count *count)
{
    return (KeyRange){buffer_bytes(&count->from), buffer_bytes(&count->to)};
}

static void count_set(Count *count, KeyRange range, CommitId commit, uint64_t keys)
{
    count->from.size = 0;
    count->to.size = 0;
    buffer_append(&count->from, range.from);
    buffer_append(&count->to, range.to);
    count->commit = commit;
    count->keys = keys;
}

/* Whether the inner range is the outer one, less any keys at one of its ends. */
static bool narrows(KeyRange inner, KeyRange outer)
{
    if (bytes_equal(inner.to, outer.to)) {
        return bytes_compare(inner.from, outer.from) >= 0;
    }
    return bytes_equal(inner.from, outer.from) && inner.to.size > 0 &&
           (outer.to.size == 0 || bytes_compare(inner.to, outer.to) < 0);
}

static bool can_serve(const Count *count, const View *view, CommitId commit, KeyRange range)
{
    bool in_reach =
        count->commit == commit || (commit == view->commit && count->commit >= view->horizon &&
                                    count->commit < commit && commit - count->commit < count->keys);

    return count->used != 0 && in_reach && narrows(range, range_of(count));
}

/* Copies the count with the fewest keys to leave out, and returns its place. Without one it returns
 * the place that is longest unused, and `found` stays unused. */
static size_t look_up(Counts *counts, const View *view, CommitId commit, KeyRange range,
                      Count *found)
{
    const Count *best = NULL;
    const Count *oldest = counts->kept;

    pthread_mutex_lock(&counts->lock);
    for (const Count *count = counts->kept; count < counts->kept + KEPT_MAX; count++) {
        if (can_serve(count, view, commit, range) && (best == NULL || count->keys < best->keys)) {
            best = count;
        }
        oldest = count->used < oldest->used ? count : oldest;
    }
    if (best != NULL) {
        count_set(found, range_of(best), best->commit, best->keys);
        found->used = best->used;
    }
    size_t place = (size_t)((best != NULL ? best : oldest) - counts->kept);
    pthread_mutex_unlock(&counts->lock);
    return place;
}

static void keep(Counts *counts, size_t place, KeyRange range, CommitId commit, uint64_t keys)
{
    pthread_mutex_lock(&counts->lock);
    count_set(&counts->kept[place], range, commit, keys);
    counts->kept[place].used = ++counts->uses;
    pthread_mutex_unlock(&counts->lock);
}

static bool count_key(void *context, const Entry *entry, Bytes position)
{
    Tally *tally = context;

    (void)entry, (void)position;
    return ++tally->keys < tally->keys_max;
}

static Walk count_up_to(View *view, CommitId commit, KeyRange range, uint64_t keys_max,
                        uint64_t *keys)
{
    Tally tally = {0, keys_max};
    Walk walk =
        view_scan_at(view, commit, range, &(WalkOptions){.visit = count_key, .context = &tally});

    *keys = tally.keys;
    return walk;
}

static bool count_change(void *context, const Entry *entry, Bytes position)
{
    uint64_t *keys = context;

    (void)position;
    if (entry->deleted) {
        --*keys;
    } else if (entry->version == 1) {
        ++*keys;
    }
    return true;
}

static Walk derive(const Count *known, View *view, CommitId commit, KeyRange range, uint64_t *keys)
{
    KeyRange outer = range_of(known);
    KeyRange left_out = bytes_equal(range.to, outer.to) ? (KeyRange){outer.from, range.from}
                                                        : (KeyRange){range.to, outer.to};
    Walk walk = count_up_to(view, known->commit, left_out, UINT64_MAX, keys);

    *keys = known->keys - *keys;
    if (walk != WALK_ENDED || known->commit == commit) {
        return walk;
    }
    return view_changes(view, known->commit, range,
                        &(WalkOptions){.visit = count_change, .context = keys});
}

bool counts_find(Counts *counts, View *view, CommitId commit, KeyRange range, uint64_t *count)
{
    Walk walk = count_up_to(view, commit, range, SMALL_KEYS, count);
    Count known = {0};

    ASSERT(range.from.size > 0);
    if (walk != WALK_STOPPED) {
        return walk == WALK_ENDED;
    }
    size_t place = look_up(counts, view, commit, range, &known);
    walk = known.used != 0 ? derive(&known, view, commit, range, count)
                           : count_up_to(view, commit, range, UINT64_MAX, count);
    if (walk == WALK_ENDED) {
        keep(counts, place, range, commit, *count);
    }
    count_free(&known);
    return walk == WALK_ENDED;
}
