/* A read's way: choose its view, answer at that view, or say what it has to wait for. */
#include "node/api/service.h"

#include "engine/prefetch.h"
#include "node/api/access.h"
#include "node/api/reads.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>
#include <urcu/urcu-bp.h>

/* The view that a request asks for. */
typedef struct Choice {
    Pin *pin;        /* held; if set, the rest does not matter */
    CommitId commit; /* or VIEW_NEWEST */
    CommitId least;  /* what the node must have */
    bool needs_barrier;
    bool by_name;
} Choice;

ClusterName cluster_name(uint64_t cluster)
{
    ClusterName name;

    (void)snprintf(name.text, sizeof name.text, "%016" PRIx64, cluster);
    return name;
}

const char *service_cluster(const Service *service)
{
    return atomic_load(&service->formed) ? service->name.text : NULL;
}

Standing service_standing(const Service *service)
{
    Millis since_ms = atomic_load(&service->leaderless_since_ms);
    bool has_leader = since_ms == UINT64_MAX;

    return (Standing){
        .cluster = atomic_load(&service->formed) ? service->cluster : 0,
        .term = atomic_load(&service->term),
        .has_leader = has_leader,
        .leaderless_ms = has_leader ? 0 : max_u64(service_now(service), since_ms) - since_ms,
    };
}

CommitId service_published(Service *service)
{
    urcu_bp_read_lock();
    CommitId published = engine_published(atomic_load(&service->engine));
    urcu_bp_read_unlock();
    return published;
}

Pin *service_pin_newest(Service *service)
{
    Pin *pin = NULL;
    Error error;

    urcu_bp_read_lock();
    Status status = pin_take(atomic_load(&service->engine), VIEW_NEWEST, &pin, &error);
    urcu_bp_read_unlock();
    return status == STATUS_OK ? pin : NULL;
}

void service_prefetch(Service *service, const Prefetch *prefetch)
{
    urcu_bp_read_lock();
    prefetch_for_reads(prefetch, atomic_load(&service->engine));
    urcu_bp_read_unlock();
}

bool service_needs_tokens(const Service *service)
{
    return service->keyring != NULL;
}

static Choice exactly(CommitId commit)
{
    return (Choice){.commit = commit, .least = commit};
}

/* A name can be dropped and given to another view, so it is looked up as a linearizable read would
 * be. A node that cannot confirm it in time serves the pin that it knows, and says so. */
static Status choose_named_pin(Engine *engine, const Request *request, Bytes name, Choice *choice,
                               Error *error)
{
    const Reading *reading = &request->reading;
    NamedPin pin;
    View view;

    *choice = (Choice){.needs_barrier = true};
    if (!reading->confirmed && !reading->expired) {
        return STATUS_OK;
    }
    TRY(view_open(engine, VIEW_NEWEST, &view, error));
    bool found = view_named_pin(&view, name, &pin);
    view_close(&view);
    if (found) {
        *choice = exactly(pin.view);
        choice->by_name = true;
    } else if (reading->confirmed) {
        return FAIL(error, STATUS_NOT_FOUND, "there is no pin named %s", text_quote(name).text);
    }
    return STATUS_OK;
}

static Status choose_view(Service *service, Engine *engine, const Request *request, Choice *choice,
                          Error *error)
{
    const Fields *fields = &request->fields;
    const Reading *reading = &request->reading;
    Bytes encoded_pin = field_bytes(fields, FIELD_PIN);
    /* The cursor of `changes` names a place in the feed, not a view. */
    bool continues = field_is_given(fields, FIELD_CURSOR) && !reading->has_after;
    Item pin = {.type = ITEM_NIL};

    *choice = exactly(reading->cursor_view);
    if (unpack_item(&encoded_pin, &pin) && pin.type == ITEM_UINT) {
        choice->pin = readers_use(service->readers, request, pin.natural, service_now(service));
        if (choice->pin != NULL && continues && pin_commit(choice->pin) != reading->cursor_view) {
            pin_release(choice->pin);
            choice->pin = NULL;
            return FAIL(error, STATUS_BAD_REQUEST, "\"cursor\" and \"pin\" name different views");
        }
        return choice->pin != NULL || continues ? STATUS_OK : readers_not_found(pin.natural, error);
    }
    if (continues) {
        return STATUS_OK;
    }
    if (pin.type != ITEM_NIL) {
        return choose_named_pin(engine, request, pin.bytes, choice, error);
    }
    if (field_is_given(fields, FIELD_AT)) {
        *choice = exactly(field_number(fields, FIELD_AT, 0));
        return STATUS_OK;
    }
    *choice = (Choice){
        .commit = VIEW_NEWEST,
        .least = max_u64(field_number(fields, FIELD_AT_LEAST, 0),
                         max_u64(reading->after, reading->cursor_view)),
        .needs_barrier =
            !reading->confirmed && !reading->has_after && !field_is_given(fields, FIELD_AT_LEAST),
    };
    if (request->operation->needs_past) {
        /* A leader of the first release would never commit past the horizon. */
        CommitId past = service->format >= FORMAT_ETCD ? engine_horizon(engine) : 0;

        choice->least = max_u64(choice->least, past + 1);
    }
    return STATUS_OK;
}

static Status wait_for(Answering *answering, const Choice *choice, CommitId published, Error *error)
{
    Request *request = answering->request;

    if (request->reading.expired && choice->needs_barrier) {
        return FAIL(error, STATUS_UNAVAILABLE,
                    "this node cannot confirm with a leader and a majority that it is up to date; "
                    "try another node, or name a view with \"at\" or \"at_least\"");
    }
    if (request->reading.expired) {
        return FAIL(error, STATUS_NOT_CAUGHT_UP,
                    "this node has commit %" PRIu64 " and has not reached %" PRIu64
                    " in time; try again, or on another node",
                    published, choice->least);
    }
    request->reading.need = choice->needs_barrier ? NEED_BARRIER : NEED_COMMIT;
    request->awaited.commit = choice->least;
    answering->served = SERVED_WAITS;
    return STATUS_OK;
}

/* Opens the view unless the read has to wait. `*pin` is then held, or NULL. Within an RCU
 * section, which keeps the engine until the view or the pin does. */
static Status open_view(Service *service, Answering *answering, bool patient, Pin **pin,
                        Error *error)
{
    Engine *engine = atomic_load(&service->engine);
    Choice choice;

    TRY(choose_view(service, engine, answering->request, &choice, error));
    *pin = choice.pin;
    answering->resolved_name = choice.by_name;
    if (*pin == NULL) {
        CommitId published = engine_published(engine);

        if (choice.needs_barrier || published < choice.least) {
            return wait_for(answering, &choice, published, error);
        }
        if (!patient) {
            return view_open(engine, choice.commit, &answering->view, error);
        }
        TRY(pin_take(engine, choice.commit, pin, error));
    }
    view_open_pinned(*pin, patient, &answering->view);
    return STATUS_OK;
}

static Status answer_at_view(Service *service, Answering *answering, bool patient, Error *error)
{
    const atomic_bool *cancelled = answering->request->cancelled;
    Pin *pin = NULL;

    if (cancelled != NULL && *cancelled) {
        return FAIL(error, STATUS_UNAVAILABLE, "the read was cancelled");
    }
    if (atomic_load(&service->diverged)) {
        return FAIL(
            error, STATUS_UNAVAILABLE,
            "this node's data differs from the cluster's, and it is stopping; try another node");
    }
    urcu_bp_read_lock();
    Status status = open_view(service, answering, patient, &pin, error);
    urcu_bp_read_unlock();
    if (status != STATUS_OK || answering->served != SERVED_ANSWERED) {
        return status;
    }
    answering->view.halted = cancelled;
    status = answering->request->operation->answer(answering, error);
    view_close(&answering->view);
    if (pin != NULL) {
        pin_release(pin);
    }
    return status;
}

static void pack_read_error(Service *service, const Error *error, Buffer *reply)
{
    bool too_old = error->status == STATUS_SNAPSHOT_TOO_OLD;

    pack_error(reply, error, too_old ? 1 : 0);
    if (too_old) {
        urcu_bp_read_lock();
        pack_uint_field(reply, "horizon", engine_horizon(atomic_load(&service->engine)));
        urcu_bp_read_unlock();
    }
}

static void count_read(Service *service, const Request *request)
{
    static atomic_uint threads;
    static _Thread_local unsigned thread;

    if (thread == 0) {
        thread = ++threads;
    }
    /* How long `changes` waits says nothing of the node. */
    if (!request->reading.has_after) {
        histogram_observe(&service->read_latency[thread % READ_LATENCY_STRIPES],
                          service_now_us(service) - request->started_us);
    }
}

static Served try_read(Service *service, Request *request, const char *client, bool patient,
                       Buffer *reply)
{
    Answering answering = {.readers = service->readers,
                           .clock = &service->clock,
                           .request = request,
                           .client = client,
                           .reply = reply,
                           .served = SERVED_ANSWERED};
    size_t start = reply->size;
    Error error;

    Status status = request->operation->route == ROUTE_LOCAL
                        ? request->operation->answer(&answering, &error)
                        : answer_at_view(service, &answering, patient, &error);
    if (status != STATUS_OK || answering.served != SERVED_ANSWERED) {
        reply->size = start;
    } else if (answering.resolved_name) {
        pack_grow_map(reply, start);
        pack_bool_field(reply, "confirmed", request->reading.confirmed);
    }
    if (status != STATUS_OK) {
        pack_read_error(service, &error, reply);
        answering.served = SERVED_ANSWERED;
    }
    if (answering.served == SERVED_ANSWERED) {
        count_read(service, request);
    }
    return answering.served;
}

/* Answers a request that is meant for another cluster. */
static bool refuse_stranger(Service *service, const Request *request, Buffer *reply)
{
    Bytes wanted = field_bytes(&request->fields, FIELD_CLUSTER);
    Error error;

    if (!field_is_given(&request->fields, FIELD_CLUSTER)) {
        return false;
    }
    if (!atomic_load(&service->formed)) {
        error_format(&error, STATUS_UNAVAILABLE,
                     "this node has not joined a cluster yet; try another node");
        pack_error(reply, &error, 0);
        return true;
    }
    if (bytes_equal(wanted, bytes_of_string(service->name.text))) {
        return false;
    }
    error_format(&error, STATUS_BAD_REQUEST,
                 "\"cluster\" is %s, but this node belongs to cluster %s; commit ids of one "
                 "mean nothing in the other",
                 text_quote(wanted).text, service->name.text);
    pack_error(reply, &error, 1);
    pack_string_field(reply, "cluster", service->name.text);
    return true;
}

static Served serve_parsed(Service *service, const Caller *caller, Request *request, Buffer *reply)
{
    if (refuse_stranger(service, request, reply)) {
        return SERVED_ANSWERED;
    }
    if (request->operation->answer == NULL) {
        return SERVED_WAITS;
    }
    Served served = try_read(service, request, caller->name, false, reply);
    if (served != SERVED_ANSWERED) {
        (void)memccpy(request->reading.client, caller->name, '\0', CLIENT_NAME_BYTES - 1);
    }
    return served;
}

Status service_authenticate(Service *service, const Caller *caller, Bytes map, Error *error)
{
    return access_authenticate(service->keyring, caller, map, error);
}

Served service_ask(Service *service, const Caller *caller, const Question *question, Bytes request,
                   Buffer *reply, Call **call)
{
    Request *parsed;
    Error error;

    if (access_admit(service->keyring, caller, question, request, &parsed, &error) != STATUS_OK) {
        pack_error(reply, &error, 0);
        return SERVED_ANSWERED;
    }
    parsed->started_us = service_now_us(service);
    Served served = serve_parsed(service, caller, parsed, reply);
    if (served == SERVED_ANSWERED) {
        call_free(&parsed->call);
    } else {
        *call = &parsed->call;
    }
    return served;
}

Served service_serve(Service *service, const Caller *caller, Bytes request, Buffer *reply,
                     Call **call)
{
    return service_ask(service, caller, NULL, request, reply, call);
}

Served service_resume(Service *service, Call *call, bool patient, Buffer *reply)
{
    Request *request = request_of(call);
    Error error;

    if (access_confirm(service->keyring, request, &error) != STATUS_OK) {
        pack_error(reply, &error, 0);
        return SERVED_ANSWERED;
    }
    return try_read(service, request, request->reading.client, patient, reply);
}
