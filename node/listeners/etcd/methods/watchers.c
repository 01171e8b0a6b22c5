#include "node/listeners/etcd/methods/watchers.h"

#include "node/listeners/etcd/methods/keys.h"
#include "wal/base/memory.h"

#include <search.h>

#define STREAM_WATCHERS_MAX 65536
/* Of the tree and the allocator, for each watcher. */
#define OVERHEAD_BYTES 48

static bool filters_out(const Etcd__WatchCreateRequest *request,
                        Etcd__WatchCreateRequest__Filter filter)
{
    for (size_t i = 0; i < request->n_filters; i++) {
        if (request->filters[i] == filter) {
            return true;
        }
    }
    return false;
}

Watcher *watcher_create(const Etcd__WatchCreateRequest *request)
{
    Selection keys = keys_select(request->key, request->range_end);
    size_t to_bytes = keys.is_range ? keys.to.size : keys.key.size + 1;
    Watcher *watcher = memory_zeroed(1, sizeof *watcher + keys.key.size + to_bytes);
    Bytes to = keys.is_range ? keys.to : keys.key;

    memcpy(watcher->bounds, keys.key.data, keys.key.size);
    if (to.size > 0) {
        memcpy(watcher->bounds + keys.key.size, to.data, to.size);
    }
    watcher->id = request->watch_id;
    watcher->start = (CommitId)request->start_revision;
    watcher->wants_progress = request->progress_notify;
    watcher->interest = (Interest){
        .range = {bytes_of(watcher->bounds, keys.key.size),
                  bytes_of(watcher->bounds + keys.key.size, to_bytes)},
        .is_one_key = !keys.is_range,
        .puts = !filters_out(request, ETCD__WATCH_CREATE_REQUEST__FILTER__NOPUT),
        .deletes = !filters_out(request, ETCD__WATCH_CREATE_REQUEST__FILTER__NODELETE),
        .previous = request->prev_kv,
        .fragments = request->fragment,
    };
    list_init(&watcher->turn);
    list_init(&watcher->early);
    return watcher;
}

static size_t bytes_held_by(const Watcher *watcher)
{
    KeyRange range = watcher->interest.range;

    return sizeof *watcher + range.from.size + range.to.size + OVERHEAD_BYTES;
}

static Hub *hub_of(const Watchers *watchers)
{
    return watchers->rpc->shared->hub;
}

void watchers_init(Watchers *watchers, Rpc *rpc)
{
    *watchers = (Watchers){rpc};
    list_init(&watchers->live);
    list_init(&watchers->ended);
    list_init(&watchers->due);
    list_init(&watchers->held);
    list_init(&watchers->early);
    hub_join(hub_of(watchers), &watchers->subscriber, rpc);
}

static int compare_ids(const void *a, const void *b)
{
    int64_t first = ((const Watcher *)a)->id;
    int64_t second = ((const Watcher *)b)->id;

    return (first > second) - (first < second);
}

static Watcher *find(Watchers *watchers, int64_t id)
{
    Watcher **found = tfind(&(Watcher){.id = id}, &watchers->by_id, compare_ids);

    return found != NULL ? *found : NULL;
}

static int64_t choose_id(Watchers *watchers)
{
    while (find(watchers, watchers->next_id) != NULL) {
        watchers->next_id++;
    }
    return watchers->next_id++;
}

static void make_due(Watchers *watchers, Watcher *watcher)
{
    if (list_is_empty(&watcher->turn)) {
        list_append(&watchers->due, &watcher->turn);
    }
}

const char *watchers_add(Watchers *watchers, Watcher *watcher, CommitId newest)
{
    if (watcher->id != 0 && find(watchers, watcher->id) != NULL) {
        return "mvcc: duplicate watch ID provided on the WatchStream";
    }
    if (watchers->count == STREAM_WATCHERS_MAX) {
        return "tidemark: this stream has its limit of 65536 watchers; cancel some, or open "
               "another stream";
    }
    if (!client_keep(watchers->rpc->client, bytes_held_by(watcher))) {
        return "tidemark: the watchers of this connection, or of the whole node, have their limit "
               "of memory; cancel some, or watch one prefix in place of many keys";
    }
    watcher->id = watcher->id != 0 ? watcher->id : choose_id(watchers);
    watcher->position = watcher->start != 0 ? watcher->start - 1 : newest;
    watcher->is_behind = watcher->position < newest;
    if (watcher->start > newest) {
        list_append(&watchers->early, &watcher->early);
    }
    void *node = tsearch(watcher, &watchers->by_id, compare_ids);
    ASSERT(node != NULL);
    watchers->count++;
    list_append(&watchers->live, &watcher->membership);
    make_due(watchers, watcher);
    return NULL;
}

/* Returns as hub_disarm does, or 0. */
static CommitId disarm(Watchers *watchers, Watcher *watcher)
{
    bool was_armed = watcher->armed;

    watcher->armed = false;
    return was_armed ? hub_disarm(hub_of(watchers), &watcher->trigger) : 0;
}

void watchers_end(Watchers *watchers, Watcher *watcher)
{
    disarm(watchers, watcher);
    list_remove(&watcher->turn);
    list_remove(&watcher->early);
    list_remove(&watcher->membership);
    list_append(&watchers->ended, &watcher->membership);
}

static void discard(Watchers *watchers, Watcher *watcher)
{
    watchers_end(watchers, watcher);
    list_remove(&watcher->membership);
    tdelete(watcher, &watchers->by_id, compare_ids);
    watchers->count--;
    client_unkeep(watchers->rpc->client, bytes_held_by(watcher));
    free(watcher);
}

bool watchers_remove(Watchers *watchers, int64_t id)
{
    Watcher *watcher = find(watchers, id);

    if (watcher == NULL) {
        return false;
    }
    discard(watchers, watcher);
    return true;
}

void watchers_free(Watchers *watchers)
{
    list_take_all(&watchers->live, &watchers->ended);
    LIST_EACH (node, &watchers->live) {
        discard(watchers, CONTAINER_OF(node, Watcher, membership));
    }
    hub_leave(hub_of(watchers), &watchers->subscriber);
}

/* Between turns, an armed watcher has everything up to the view of its last read, and the hub
 * knows of the rest. */
static void skip_quiet_commits(Watchers *watchers, Watcher *watcher)
{
    watcher->position = max_u64(watcher->position, disarm(watchers, watcher));
}

static void collect_fired(Watchers *watchers)
{
    Trigger *trigger;

    while ((trigger = hub_first_fired(hub_of(watchers), &watchers->subscriber)) != NULL) {
        Watcher *watcher = CONTAINER_OF(trigger, Watcher, trigger);

        skip_quiet_commits(watchers, watcher);
        make_due(watchers, watcher);
    }
}

Watcher *watchers_take_turn(Watchers *watchers, CommitId ceiling)
{
    collect_fired(watchers);
    LIST_EACH (node, &watchers->due) {
        Watcher *watcher = CONTAINER_OF(node, Watcher, turn);

        list_remove(node);
        skip_quiet_commits(watchers, watcher);
        if (watcher->position < ceiling) {
            /* Before its view opens, so that no commit falls between the two. */
            hub_arm(hub_of(watchers), &watcher->trigger, &watchers->subscriber,
                    watcher->interest.range, watcher->position);
            watcher->armed = true;
            return watcher;
        }
        list_append(&watchers->held, node);
    }
    return NULL;
}

void watchers_finish_turn(Watchers *watchers, Watcher *watcher)
{
    if (watcher->is_behind) {
        disarm(watchers, watcher);
        make_due(watchers, watcher);
    }
}

void watchers_lift_ceiling(Watchers *watchers)
{
    list_take_all(&watchers->due, &watchers->held);
}

bool watchers_have_started(Watchers *watchers, CommitId newest)
{
    LIST_EACH (node, &watchers->early) {
        if (CONTAINER_OF(node, Watcher, early)->start > newest) {
            return false;
        }
        list_remove(node);
    }
    return !list_is_empty(&watchers->live);
}

void watchers_end_interval(Watchers *watchers)
{
    LIST_EACH (node, &watchers->live) {
        Watcher *watcher = CONTAINER_OF(node, Watcher, membership);

        if (watcher->wants_progress && !watcher->had_events) {
            watcher->owed_progress = true;
            make_due(watchers, watcher);
        }
        watcher->had_events = false;
    }
}
