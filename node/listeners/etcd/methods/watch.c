/* A stream does one thing at a time: a request, or a read for one watcher. So its responses leave
 * in the order in which they became true. */
#include "node/listeners/etcd/methods/watch.h"

#include "node/api/service.h"
#include "node/listeners/etcd/methods/watchers.h"
#include "wal/base/memory.h"

#include <stdio.h>

#define NO_WATCHER (-1)
/* How long a stream rests after the node had no room for its read. */
#define REST_MS 250

/* The request that the stream has taken. The next ones wait until it is answered. */
typedef struct Order {
    Etcd__WatchRequest__KindCase kind;
    int64_t id;          /* to cancel */
    Watcher *watcher;    /* to create */
    const char *refusal; /* of that, if the token is not refused first */
} Order;

typedef struct Watch {
    Rpc *rpc; /* NULL before the first request */
    Watchers watchers;
    Order order;
    Batch batch;
    bool is_reading;
    Watcher *reader; /* it keeps its turn from one fragment to the next */
    /* While a progress request is being answered: the revision that all watchers are brought to. */
    CommitId ceiling;
    Millis interval_end_ms; /* 0 until a watcher wants progress */
    Millis rest_end_ms;     /* 0 unless it rests */
} Watch;

static void advance(Watch *watch);

static Watch *watch_of(Ask *ask)
{
    return CONTAINER_OF(ask, Watch, batch.ask);
}

static CommitId newest_of(const Watch *watch)
{
    return max_u64(service_published(watch->rpc->shared->service), 1);
}

/* With the batch's events, if it has any. */
static void respond(Watch *watch, int64_t id, CommitId revision, Etcd__WatchResponse response)
{
    Etcd__Header header = rpc_header(watch->rpc, revision);

    response.base = (ProtobufCMessage)PROTOBUF_C_MESSAGE_INIT(&etcd__watch_response__descriptor);
    response.header = &header;
    response.watch_id = id;
    message_append(&watch->batch.response.encoded, &response.base);
    response_send(&watch->batch.response, watch->rpc);
}

static void set_alarm(Watch *watch)
{
    Millis now_ms = service_now(watch->rpc->shared->service);
    Millis due_ms = watch->rest_end_ms != 0 ? watch->rest_end_ms : watch->interval_end_ms;

    if (due_ms != 0) {
        rpc_wake_after(watch->rpc, max_u64(due_ms, now_ms) - now_ms);
    }
}

static void begin_interval(Watch *watch)
{
    const Shared *shared = watch->rpc->shared;

    watch->interval_end_ms =
        service_now(shared->service) + shared->configuration->etcd.progress_interval_ms;
    set_alarm(watch);
}

static void rest(Watch *watch)
{
    watch->rest_end_ms = service_now(watch->rpc->shared->service) + REST_MS;
    set_alarm(watch);
}

typedef struct Reason {
    char text[sizeof(Refusal) + 64];
} Reason;

/* As Go prints a status, which etcd's clients match. */
static Reason reason_of(const Failure *failure)
{
    const char *code = failure->code == CODE_PERMISSION_DENIED    ? "PermissionDenied"
                       : failure->code == CODE_UNAUTHENTICATED    ? "Unauthenticated"
                       : failure->code == CODE_RESOURCE_EXHAUSTED ? "ResourceExhausted"
                                                                  : "InvalidArgument";
    Reason reason;

    (void)snprintf(reason.text, sizeof reason.text, "rpc error: code = %s desc = %s", code,
                   failure->text);
    return reason;
}

static bool is_about_token(const Ask *ask)
{
    return ask->status == STATUS_UNAUTHORIZED || ask->status == STATUS_FORBIDDEN;
}

static bool is_lack_of_room(const Ask *ask, const Failure *failure)
{
    return ask->status == STATUS_OVERLOADED || failure == &FAILURE_TOO_MANY_REQUESTS;
}

/* As with etcd, its header has no revision. */
static void end_as_compacted(Watch *watch, Watcher *watcher)
{
    watchers_end(&watch->watchers, watcher);
    respond(
        watch, watcher->id, 0,
        (Etcd__WatchResponse){.canceled = true, .compact_revision = (int64_t)watch->batch.floor});
}

/* A watcher's turn. */

static void end_with_failure(Watch *watch, Watcher *watcher, const Failure *failure)
{
    Reason reason = reason_of(failure);

    watchers_end(&watch->watchers, watcher);
    respond(watch, watcher->id, newest_of(watch),
            (Etcd__WatchResponse){.canceled = true, .cancel_reason = reason.text});
}

/* Clients resume after the header's revision, so no event up to that is ever left to send. */
static void send_batch(Watch *watch, Watcher *watcher)
{
    Batch *batch = &watch->batch;
    CommitId reached = min_u64(min_u64(batch->through, batch->view), batch->ceiling);
    bool is_fragment = batch->place.size > 0;

    if (batch->last != 0) {
        respond(watch, watcher->id, max_u64(batch->last, watcher->is_behind ? reached : 0),
                (Etcd__WatchResponse){.fragment = is_fragment});
        watcher->had_events = true;
    } else if (watcher->owed_progress && reached >= watcher->start) {
        respond(watch, watcher->id, reached, (Etcd__WatchResponse){0});
    }
    watcher->owed_progress = false;
    watcher->position = batch->through;
    watcher->is_behind = batch->through < batch->view;
}

/* Returns whether its turn is over. */
static bool take_batch(Watch *watch, Watcher *watcher, const Failure *failure)
{
    Batch *batch = &watch->batch;

    if (failure != NULL && is_lack_of_room(&batch->ask, failure)) {
        rest(watch);
        return false;
    }
    if (failure != NULL && !is_about_token(&batch->ask) && batch->ask.status != STATUS_OK) {
        rpc_end(watch->rpc, failure);
    } else if (failure != NULL) {
        end_with_failure(watch, watcher, failure);
    } else if (batch->overtaken) {
        end_as_compacted(watch, watcher);
    } else {
        send_batch(watch, watcher);
        if (batch->place.size > 0) {
            return false;
        }
        watchers_finish_turn(&watch->watchers, watcher);
    }
    return true;
}

static void on_batch(Ask *ask, const Failure *failure, Bytes reply)
{
    Watch *watch = watch_of(ask);

    (void)reply;
    watch->is_reading = false;
    if (take_batch(watch, watch->reader, failure)) {
        watch->reader = NULL;
        batch_free(&watch->batch, watch->rpc);
    }
    advance(watch);
}

static void read_for_watcher(Watch *watch)
{
    const Watcher *watcher = watch->reader;
    Batch *batch = &watch->batch;
    bool is_within_revision = batch->place.size > 0;

    batch->interest = &watcher->interest;
    batch->after = watcher->position;
    batch->ceiling = is_within_revision ? watcher->position + 1 : watch->ceiling;
    batch->is_behind = watcher->is_behind;
    watch->is_reading = true;
    batch_read(batch, watch->rpc, on_batch);
}

/* Requests. */

static void finish_order(Watch *watch)
{
    free(watch->order.watcher);
    watch->order = (Order){0};
    rpc_pause(watch->rpc, false);
}

static void refuse(Watch *watch, const char *reason)
{
    respond(
        watch, NO_WATCHER, newest_of(watch),
        (Etcd__WatchResponse){.created = true, .canceled = true, .cancel_reason = (char *)reason});
}

static void create(Watch *watch)
{
    const Batch *batch = &watch->batch;
    Watcher *watcher = watch->order.watcher;
    const char *refusal = watch->order.refusal != NULL
                              ? watch->order.refusal
                              : watchers_add(&watch->watchers, watcher, batch->view);

    if (refusal != NULL) {
        refuse(watch, refusal);
        return;
    }
    watch->order.watcher = NULL;
    respond(watch, watcher->id, batch->view, (Etcd__WatchResponse){.created = true});
    watcher->interest.compacted = batch->mark;
    if (watcher->position + 1 < batch->floor) {
        end_as_compacted(watch, watcher);
    } else if (watcher->wants_progress && watch->interval_end_ms == 0) {
        begin_interval(watch);
    }
}

static void on_first_view(Ask *ask, const Failure *failure, Bytes reply)
{
    Watch *watch = watch_of(ask);

    (void)reply;
    watch->is_reading = false;
    if (failure == NULL) {
        create(watch);
    } else if (is_about_token(ask)) {
        refuse(watch, reason_of(failure).text);
    } else {
        rpc_end(watch->rpc, failure);
    }
    finish_order(watch);
    advance(watch);
}

/* A read that finds no events checks the token, and tells where the node stands. */
static void read_first_view(Watch *watch)
{
    watch->batch.interest = &watch->order.watcher->interest;
    watch->batch.after = VIEW_NEWEST;
    watch->is_reading = true;
    batch_read(&watch->batch, watch->rpc, on_first_view);
}

static void cancel(Watch *watch)
{
    if (watchers_remove(&watch->watchers, watch->order.id)) {
        respond(watch, watch->order.id, newest_of(watch), (Etcd__WatchResponse){.canceled = true});
    }
    finish_order(watch);
}

/* As with etcd, it gets no answer that would have a client resume before a watcher's start. */
static void begin_progress(Watch *watch)
{
    CommitId newest = newest_of(watch);

    if (watchers_have_started(&watch->watchers, newest)) {
        watch->ceiling = newest;
    } else {
        finish_order(watch);
    }
}

static void finish_progress(Watch *watch)
{
    respond(watch, NO_WATCHER, watch->ceiling, (Etcd__WatchResponse){0});
    watch->ceiling = NO_CEILING;
    watchers_lift_ceiling(&watch->watchers);
    finish_order(watch);
}

static void begin_order(Watch *watch)
{
    if (watch->order.kind == ETCD__WATCH_REQUEST__KIND_CANCEL_REQUEST) {
        cancel(watch);
    } else if (watch->order.kind == ETCD__WATCH_REQUEST__KIND_PROGRESS_REQUEST) {
        begin_progress(watch);
    } else if (watch->order.watcher != NULL) {
        read_first_view(watch);
    } else {
        refuse(watch, watch->order.refusal);
        finish_order(watch);
    }
}

/* What to do next. */

/* False if there is nothing to do until the stream is woken. */
static bool take_step(Watch *watch)
{
    bool owes_progress = watch->ceiling != NO_CEILING;

    if (watch->reader != NULL) {
        read_for_watcher(watch);
        return true;
    }
    if (watch->order.kind != ETCD__WATCH_REQUEST__KIND__NOT_SET && !owes_progress) {
        begin_order(watch);
        return true;
    }
    /* The hub is asked first, so that all it has fired by then is seen below. */
    bool is_checked = owes_progress && hub_has_checked(watch->rpc->shared->hub,
                                                       &watch->watchers.subscriber, watch->ceiling);
    watch->reader = watchers_take_turn(&watch->watchers, watch->ceiling);
    if (watch->reader == NULL && is_checked) {
        finish_progress(watch);
    }
    return watch->reader != NULL || is_checked;
}

static void advance(Watch *watch)
{
    while (!watch->is_reading && watch->rest_end_ms == 0 && rpc_has_room(watch->rpc) &&
           take_step(watch)) {
    }
}

static Order order_to_create(const Etcd__WatchCreateRequest *asked)
{
    static const uint8_t ZERO[1] = {0};
    Etcd__WatchCreateRequest request = *asked;
    Bytes least = bytes_of(ZERO, sizeof ZERO);
    Bytes end = bytes_of_binary(request.range_end);
    Order order = {ETCD__WATCH_REQUEST__KIND_CREATE_REQUEST};

    if (request.start_revision < 0) {
        order.refusal = FAILURE_COMPACTED.text;
        return order;
    }
    if (request.key.len == 0) {
        request.key = binary_of_bytes(least);
    }
    if (end.size > 0 && !bytes_equal(end, least) &&
        bytes_compare(bytes_of_binary(request.key), end) >= 0) {
        order.refusal = "mvcc: watcher range is empty";
    }
    order.watcher = watcher_create(&request);
    return order;
}

static void receive(Rpc *rpc, const ProtobufCMessage *message)
{
    const Etcd__WatchRequest *request = (const Etcd__WatchRequest *)message;
    Watch *watch = rpc->state;

    if (watch->rpc == NULL) {
        watch->rpc = rpc;
        watch->ceiling = NO_CEILING;
        watchers_init(&watch->watchers, rpc);
    }
    if (request->kind_case == ETCD__WATCH_REQUEST__KIND_CREATE_REQUEST) {
        watch->order = order_to_create(request->create_request);
    } else if (request->kind_case == ETCD__WATCH_REQUEST__KIND_CANCEL_REQUEST) {
        watch->order = (Order){request->kind_case, request->cancel_request->watch_id};
    } else if (request->kind_case == ETCD__WATCH_REQUEST__KIND_PROGRESS_REQUEST) {
        watch->order = (Order){request->kind_case};
    } else {
        return;
    }
    rpc_pause(rpc, true);
    advance(watch);
}

static void woken(Rpc *rpc)
{
    Watch *watch = rpc->state;
    Millis now_ms = service_now(rpc->shared->service);

    if (watch->rpc == NULL) {
        return;
    }
    if (watch->rest_end_ms != 0 && now_ms >= watch->rest_end_ms) {
        watch->rest_end_ms = 0;
        set_alarm(watch);
    }
    if (watch->interval_end_ms != 0 && now_ms >= watch->interval_end_ms) {
        watchers_end_interval(&watch->watchers);
        begin_interval(watch);
    }
    advance(watch);
}

static void release(Rpc *rpc)
{
    Watch *watch = rpc->state;

    if (watch->rpc != NULL) {
        watchers_free(&watch->watchers);
        batch_free(&watch->batch, rpc);
        free(watch->order.watcher);
    }
}

const Method METHOD_WATCH = {
    .request = &etcd__watch_request__descriptor,
    .response = &etcd__watch_response__descriptor,
    .client_streams = true,
    .server_streams = true,
    .state_bytes = sizeof(Watch),
    .receive = receive,
    .woken = woken,
    .release = release,
};
