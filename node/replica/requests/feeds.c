#include "node/replica/requests/feeds.h"

#include <xxhash.h>

#define ANCHOR_BYTES_MAX 63

typedef struct Search {
    Feeds *feeds;
    List ready;
} Search;

void feeds_init(Feeds *feeds, const Staging *staging)
{
    *feeds = (Feeds){staging};
    for (size_t i = 0; i < FEED_BUCKETS; i++) {
        list_init(&feeds->buckets[i]);
    }
}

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

static List *bucket_of(Feeds *feeds, Bytes key, size_t size)
{
    return &feeds->buckets[XXH3_64bits(key.data, size) % FEED_BUCKETS];
}

/* False if the walk was cut short, or vacuum has taken some of the changes. */
static bool walk_changes(const Feeds *feeds, CommitId after, KeyRange range, EntryVisitor visit,
                         void *context)
{
    WalkOptions options = {.visit = visit, .context = context};
    View view;

    staging_open_view(feeds->staging, &view);
    bool whole = after >= view.horizon && view_changes(&view, after, range, &options) == WALK_ENDED;
    view_close(&view);
    return whole;
}

static bool stop(void *context, const Entry *entry, Bytes position)
{
    (void)context, (void)entry, (void)position;
    return false;
}

void feeds_add(Feeds *feeds, Request *request)
{
    Reading *reading = &request->reading;
    size_t size = anchor_size(reading->range);

    if (reading->after < feeds->checked &&
        !walk_changes(feeds, reading->after, reading->range, stop, NULL)) {
        calls_resume(request);
        return;
    }
    feeds->count++;
    feeds->lengths |= (uint64_t)1 << size;
    list_append(bucket_of(feeds, reading->range.from, size), &request->call.queue);
}

void feeds_remove(Feeds *feeds, Request *request)
{
    request->reading.after = max_u64(request->reading.after, feeds->checked);
    list_remove(&request->call.queue);
    if (--feeds->count == 0) {
        feeds->lengths = 0;
    }
}

static void wake(Search *search, List *node)
{
    feeds_remove(search->feeds, request_in(node));
    list_append(&search->ready, node);
}

static bool wake_for_key(void *context, const Entry *entry, Bytes position)
{
    Search *search = context;
    Feeds *feeds = search->feeds;

    (void)position;
    for (uint64_t lengths = feeds->lengths; lengths != 0; lengths &= lengths - 1) {
        size_t size = (size_t)__builtin_ctzll(lengths);

        if (size > entry->key.size) {
            break;
        }
        List *bucket = bucket_of(feeds, entry->key, size);
        LIST_EACH (node, bucket) {
            if (key_range_contains(request_in(node)->reading.range, entry->key)) {
                wake(search, node);
            }
        }
    }
    return feeds->count > 0;
}

void feeds_wake(Feeds *feeds)
{
    CommitId published = engine_published(feeds->staging->engine);
    Search search = {feeds};

    list_init(&search.ready);
    if (feeds->count > 0 && published > feeds->checked &&
        !walk_changes(feeds, feeds->checked, (KeyRange){0}, wake_for_key, &search)) {
        /* Each then looks for itself, on a thread that has the time. */
        for (size_t i = 0; i < FEED_BUCKETS && feeds->count > 0; i++) {
            LIST_EACH (node, &feeds->buckets[i]) {
                wake(&search, node);
            }
        }
    }
    feeds->checked = published;
    calls_resume_all(&search.ready);
}
