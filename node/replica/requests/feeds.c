#include "node/replica/requests/feeds.h"

typedef struct Search {
    Feeds *feeds;
    List ready;
} Search;

static KeyRange range_of(RangeNode *node)
{
    return feed_in(node)->reading.range;
}

void feeds_init(Feeds *feeds, const Staging *staging)
{
    *feeds = (Feeds){staging};
    range_index_init(&feeds->index, range_of);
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

    if (reading->after < feeds->checked &&
        !walk_changes(feeds, reading->after, reading->range, stop, NULL)) {
        calls_resume(request);
        return;
    }
    range_index_add(&feeds->index, &reading->indexed);
}

void feeds_remove(Feeds *feeds, Request *request)
{
    request->reading.after = max_u64(request->reading.after, feeds->checked);
    range_index_remove(&feeds->index, &request->reading.indexed);
}

static void wake(void *context, RangeNode *node)
{
    Search *search = context;
    Request *request = feed_in(node);

    feeds_remove(search->feeds, request);
    list_append(&search->ready, &request->call.queue);
}

static bool wake_for_key(void *context, const Entry *entry, Bytes position)
{
    Search *search = context;
    RangeIndex *index = &search->feeds->index;

    (void)position;
    range_index_find(index, entry->key, wake, search);
    return index->count > 0;
}

void feeds_wake(Feeds *feeds)
{
    CommitId published = engine_published(feeds->staging->engine);
    Search search = {feeds};

    list_init(&search.ready);
    if (feeds->index.count > 0 && published > feeds->checked &&
        !walk_changes(feeds, feeds->checked, (KeyRange){0}, wake_for_key, &search)) {
        /* Each then looks for itself, on a thread that has the time. */
        range_index_each(&feeds->index, wake, &search);
    }
    feeds->checked = published;
    calls_resume_all(&search.ready);
}
