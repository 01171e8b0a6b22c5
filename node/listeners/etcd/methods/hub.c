#include "node/listeners/etcd/methods/hub.h"

#include "node/listeners/etcd/rpc/ask.h"
#include "node/runtime/base/process.h"
#include "node/runtime/base/workers.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <unistd.h>

#define CALL_MS 60000
/* A node that is stopping ends each call at once. */
#define CALL_SPACING_MS 10

struct Hub {
    Service *service;
    /* The hub has one call in flight, which waits for each next commit. A connection's replies may
     * not call back, so this thread makes the next call when that one ends. */
    Workers *caller;
    List turn;
    Connection *connection;
    Millis called_ms;
    Buffer position; /* of the last change that an unfinished check has looked up */

    pthread_mutex_t lock; /* guards the rest */
    size_t subscribers;
    bool following; /* a call is in flight, or about to be made */
    bool stopped;
    CommitId checked;
    List waiting;
    RangeIndex armed;
    List set_aside; /* armed, but out of the index until the next check */
};

static Trigger *trigger_in(RangeNode *node)
{
    return CONTAINER_OF(node, Trigger, indexed);
}

static KeyRange range_of(RangeNode *node)
{
    return trigger_in(node)->range;
}

typedef struct Check {
    Hub *hub;
    CommitId commit; /* that it has come to */
    CommitId last;   /* that it will come to */
} Check;

static void fire(void *context, RangeNode *node)
{
    const Check *check = context;
    Trigger *trigger = trigger_in(node);
    Subscriber *subscriber = trigger->subscriber;

    range_index_remove(&check->hub->armed, node);
    trigger->fired = true;
    trigger->quiet_to = check->commit - 1;
    if (list_is_empty(&subscriber->fired)) {
        rpc_wake(subscriber->rpc);
    }
    list_append(&subscriber->fired, &trigger->membership);
}

/* Either way it leaves the index, or each further key in its range would find it again. One that
 * ignores only some of the check's commits may fire for nothing, at the cost of a read. */
static void fire_or_set_aside(void *context, RangeNode *node)
{
    const Check *check = context;
    Trigger *trigger = trigger_in(node);

    if (trigger->ignored < check->last) {
        fire(context, node);
    } else {
        range_index_remove(&check->hub->armed, node);
        list_append(&check->hub->set_aside, &trigger->membership);
    }
}

static bool check_entry(void *context, const Entry *entry, Bytes position)
{
    Check *check = context;
    Hub *hub = check->hub;

    check->commit = entry->commit;
    buffer_clear(&hub->position);
    buffer_append(&hub->position, position);

    pthread_mutex_lock(&hub->lock);
    range_index_find(&hub->armed, entry->key, fire_or_set_aside, check);
    bool any_left = hub->armed.count > 0;
    pthread_mutex_unlock(&hub->lock);
    return any_left;
}

/* Returns the commit to check on from. If vacuum has taken some that are unchecked, as when a
 * checkpoint has replaced the engine, each watcher has to look for itself. */
static CommitId begin_check(Hub *hub, const View *view)
{
    pthread_mutex_lock(&hub->lock);
    LIST_EACH (node, &hub->set_aside) {
        list_remove(node);
        range_index_add(&hub->armed, &CONTAINER_OF(node, Trigger, membership)->indexed);
    }
    if (hub->checked < view->horizon) {
        range_index_each(&hub->armed, fire, &(Check){hub, hub->checked + 1});
    }
    CommitId after = hub->armed.count > 0 ? hub->checked : view->commit;
    pthread_mutex_unlock(&hub->lock);
    return after;
}

/* Returns whether anybody is left to follow for. */
static bool end_check(Hub *hub, CommitId commit)
{
    buffer_clear(&hub->position);
    pthread_mutex_lock(&hub->lock);
    hub->checked = commit;
    LIST_EACH (node, &hub->waiting) {
        list_remove(node);
        rpc_wake(CONTAINER_OF(node, Subscriber, waiting)->rpc);
    }
    bool wanted = hub->subscribers > 0;
    pthread_mutex_unlock(&hub->lock);
    return wanted;
}

/* It goes on where an impatient walk has stopped. A trigger that was armed since does not cover
 * what that walk passed, which was published by then. */
static Walk check_commits(Hub *hub, View *view)
{
    Buffer passed = {0};

    buffer_append(&passed, buffer_bytes(&hub->position));
    WalkOptions options = {.after = buffer_bytes(&passed),
                           .visit = check_entry,
                           .context = &(Check){hub, .last = view->commit}};
    Walk walk = view_changes(view, begin_check(hub, view), (KeyRange){0}, &options);
    buffer_free(&passed);
    return walk;
}

static Status answer_follow(Answering *answering, Error *error)
{
    Request *request = answering->request;
    Hub *hub = request->subject;
    View *view = &answering->view;

    (void)error;
    if (check_commits(hub, view) == WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
    } else if (end_check(hub, view->commit) && !request->reading.expired) {
        request->reading.need = NEED_COMMIT;
        request->awaited.commit = view->commit + 1;
        answering->served = SERVED_WAITS;
    }
    return STATUS_OK;
}

/* Like a feed, it needs no barrier, and its wait is no read's latency. */
static Status prepare_follow(Request *request, Error *error)
{
    (void)error;
    request->reading.has_after = true;
    return STATUS_OK;
}

static void call(void *context, List *turn)
{
    static const Operation FOLLOW = {
        {"follow", 0, HAS(TIMEOUT_MS)}, ROUTE_READ, prepare_follow, answer_follow};
    Hub *hub = context;
    Buffer fields = {0};

    (void)turn;
    if (process_monotonic_ms() < hub->called_ms + CALL_SPACING_MS) {
        usleep(CALL_SPACING_MS * 1000);
    }
    hub->called_ms = process_monotonic_ms();
    pack_map(&fields, 1);
    pack_uint_field(&fields, "timeout_ms", CALL_MS);
    connection_ask(hub->connection, 0, &(Question){&FOLLOW, hub}, true, buffer_bytes(&fields));
    connection_end_run(hub->connection);
    buffer_free(&fields);
}

/* Under the lock, with no call in flight. */
static void follow_if_wanted(Hub *hub)
{
    hub->following = hub->subscribers > 0 && !hub->stopped;
    if (hub->following) {
        workers_add(hub->caller, &hub->turn);
    }
}

/* Whatever has ended the call, the next one goes on from `checked`. */
static void take_reply(void *context, uint64_t tag, Bytes reply)
{
    Hub *hub = context;

    (void)tag, (void)reply;
    pthread_mutex_lock(&hub->lock);
    follow_if_wanted(hub);
    pthread_mutex_unlock(&hub->lock);
}

static void ignore(void *context)
{
    (void)context;
}

static bool always(void *context)
{
    (void)context;
    return true;
}

static bool never(void *context)
{
    (void)context;
    return false;
}

Hub *hub_start(Dispatcher *dispatcher)
{
    static const Channel CHANNEL = {.reply = take_reply,
                                    .flush = ignore,
                                    .has_room = always,
                                    .is_congested = never,
                                    .pause = ignore,
                                    .resume = ignore,
                                    .drop = ignore,
                                    .release = ignore};
    Hub *hub = NEW(Hub);

    hub->service = dispatcher_service(dispatcher);
    pthread_mutex_init(&hub->lock, NULL);
    list_init(&hub->waiting);
    list_init(&hub->set_aside);
    range_index_init(&hub->armed, range_of);
    hub->connection = connection_open_own(dispatcher, &CHANNEL, hub, "watches");
    hub->caller = workers_start("watches", 1, call, hub);
    return hub;
}

void hub_stop(Hub *hub)
{
    pthread_mutex_lock(&hub->lock);
    hub->stopped = true;
    pthread_mutex_unlock(&hub->lock);
    workers_stop(hub->caller);
    connection_close(hub->connection);
}

void hub_destroy(Hub *hub)
{
    ASSERT(hub->subscribers == 0 && hub->armed.count == 0 && list_is_empty(&hub->set_aside));
    buffer_free(&hub->position);
    pthread_mutex_destroy(&hub->lock);
    free(hub);
}

void hub_join(Hub *hub, Subscriber *subscriber, Rpc *rpc)
{
    subscriber->rpc = rpc;
    list_init(&subscriber->fired);
    list_init(&subscriber->waiting);

    pthread_mutex_lock(&hub->lock);
    hub->subscribers++;
    if (!hub->following) {
        hub->checked = service_published(hub->service);
        follow_if_wanted(hub);
    }
    pthread_mutex_unlock(&hub->lock);
}

void hub_leave(Hub *hub, Subscriber *subscriber)
{
    pthread_mutex_lock(&hub->lock);
    ASSERT(list_is_empty(&subscriber->fired));
    list_remove(&subscriber->waiting);
    hub->subscribers--;
    pthread_mutex_unlock(&hub->lock);
}

void hub_arm(Hub *hub, Trigger *trigger, Subscriber *subscriber, KeyRange range, CommitId ignored)
{
    *trigger = (Trigger){.subscriber = subscriber, .range = range, .ignored = ignored};
    list_init(&trigger->membership);
    pthread_mutex_lock(&hub->lock);
    range_index_add(&hub->armed, &trigger->indexed);
    pthread_mutex_unlock(&hub->lock);
}

CommitId hub_disarm(Hub *hub, Trigger *trigger)
{
    pthread_mutex_lock(&hub->lock);
    if (list_is_empty(&trigger->membership)) {
        range_index_remove(&hub->armed, &trigger->indexed);
    } else {
        list_remove(&trigger->membership);
    }
    if (!trigger->fired) {
        trigger->quiet_to = hub->checked;
    }
    pthread_mutex_unlock(&hub->lock);
    return trigger->quiet_to;
}

Trigger *hub_first_fired(Hub *hub, Subscriber *subscriber)
{
    pthread_mutex_lock(&hub->lock);
    Trigger *first = list_is_empty(&subscriber->fired)
                         ? NULL
                         : CONTAINER_OF(subscriber->fired.next, Trigger, membership);
    pthread_mutex_unlock(&hub->lock);
    return first;
}

bool hub_has_checked(Hub *hub, Subscriber *subscriber, CommitId commit)
{
    pthread_mutex_lock(&hub->lock);
    bool checked = hub->checked >= commit;
    if (!checked && list_is_empty(&subscriber->waiting)) {
        list_append(&hub->waiting, &subscriber->waiting);
    }
    pthread_mutex_unlock(&hub->lock);
    return checked;
}
