/* `changes` requests that wait for a commit in their range.
 *
 * Each is filed under its anchor, a prefix that all keys of its range share. A changed key is
 * looked up once for each length of anchor in use, so idle watchers cost a commit nothing. */
#include "engine/view.h"
#include "node/replica/parts.h"

#include <xxhash.h>

#define ANCHOR_BYTES_MAX 63

typedef struct Search {
    Replica *replica;
    List ready;
} Search;

static size_t anchor_size(KeyRange range)
{
    size_t size = 0;

    while (size < range.from.size && size < range.to.size &&
           range.from.data[size] == range.to.data[size]) {
        size++;
    }
    /* The range of a prefix ends at that prefix with its last byte raised. */
    if (size < range.from.size && size + 1 == range.to.size &&
        range.from.data[size] + 1 == range.to.data[size]) {
        size++;
    }
    return min_u64(size, ANCHOR_BYTES_MAX);
}

static List *bucket_of(Watchers *watchers, Bytes key, size_t size)
{
    return &watchers->buckets[XXH3_64bits(key.data, size) % WATCHER_BUCKETS];
}

/* False if the walk was cut short, or vacuum has taken some of the changes. */
static bool walk_changes(Replica *replica, CommitId after, KeyRange range, EntryVisitor visit,
                         void *context)
{
    WalkOptions options = {.visit = visit, .context = context};
    View view;
    Error error;

    ASSERT(view_open(replica->engine, VIEW_NEWEST, &view, &error) == STATUS_OK);
    bool whole = after >= view.horizon && view_changes(&view, after, range, &options) == WALK_ENDED;
    view_close(&view);
    return whole;
}

static bool stop(void *context, const Entry *entry, Bytes position)
{
    (void)context, (void)entry, (void)position;
    return false;
}

void watchers_add(Replica *replica, Request *request)
{
    Watchers *watchers = &replica->watchers;
    Reading *reading = &request->reading;
    size_t size = anchor_size(reading->range);

    if (reading->after < watchers->checked &&
        !walk_changes(replica, reading->after, reading->range, stop, NULL)) {
        request->call.listener->resume(&request->call);
        return;
    }
    watchers->count++;
    watchers->lengths |= (uint64_t)1 << size;
    list_append(bucket_of(watchers, reading->range.from, size), &request->call.queue);
}

void watchers_remove(Replica *replica, Request *request)
{
    Watchers *watchers = &replica->watchers;

    request->reading.after = max_u64(request->reading.after, watchers->checked);
    list_remove(&request->call.queue);
    if (--watchers->count == 0) {
        watchers->lengths = 0;
    }
}

static void wake(Search *search, List *node)
{
    watchers_remove(search->replica, request_in(node));
    list_append(&search->ready, node);
}

static bool wake_for_key(void *context, const Entry *entry, Bytes position)
{
    Search *search = context;
    Watchers *watchers = &search->replica->watchers;

    (void)position;
    for (uint64_t lengths = watchers->lengths; lengths != 0; lengths &= lengths - 1) {
        size_t size = (size_t)__builtin_ctzll(lengths);

        if (size > entry->key.size) {
            break;
        }
        List *bucket = bucket_of(watchers, entry->key, size);
        LIST_EACH (node, bucket) {
            if (key_range_contains(request_in(node)->reading.range, entry->key)) {
                wake(search, node);
            }
        }
    }
    return watchers->count > 0;
}

void watchers_step(Replica *replica)
{
    Watchers *watchers = &replica->watchers;
    CommitId published = engine_published(replica->engine);
    Search search = {replica};

    list_init(&search.ready);
    if (watchers->count > 0 && published > watchers->checked &&
        !walk_changes(replica, watchers->checked, (KeyRange){0}, wake_for_key, &search)) {
        /* Each then looks for itself, on a thread that has the time. */
        for (size_t i = 0; i < WATCHER_BUCKETS && watchers->count > 0; i++) {
            LIST_EACH (node, &watchers->buckets[i]) {
                wake(&search, node);
            }
        }
    }
    watchers->checked = published;
    calls_resume_all(&search.ready);
}
