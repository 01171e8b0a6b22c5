#include "node/replica/requests/writes.h"

#include "engine/prefetch.h"
#include "node/api/operations.h"

#include <stdio.h>

/* Writes wait in the queue while this much of the log is not both committed and durable. */
#define UNSETTLED_BYTES_MAX (64 * MIB)

void writes_init(Writes *writes, Context *context, Raft *raft, const Leadership *leadership,
                 Staging *staging, Chores *chores, Pending *pending)
{
    *writes = (Writes){context, raft, leadership, staging, chores, pending};
    queue_init(&writes->queue,
               (QueueRules){ENDING_UNDONE, "no leader could take the request in time",
                            .needs_leader = true});
}

void writes_submit(Writes *writes, Request *request)
{
    queue_push(&writes->queue, request);
}

static void put_first(Writes *writes, List *requests)
{
    list_take_all(requests, &writes->queue.requests);
    list_take_all(&writes->queue.requests, requests);
    context_wake(writes->context);
}

void writes_requeue(Writes *writes, CallQueue *from)
{
    if (!queue_is_empty(from)) {
        put_first(writes, &from->requests);
    }
}

static bool leads_from_staged(const Writes *writes)
{
    RaftState state = raft_state(writes->raft);

    return state.accepting && state.last == writes->staging->staged;
}

bool writes_may_begin(const Writes *writes)
{
    return writes->proposal == NULL && leads_from_staged(writes);
}

static bool has_room_to_begin(const Writes *writes)
{
    return writes_may_begin(writes) &&
           raft_state(writes->raft).unsettled_bytes < UNSETTLED_BYTES_MAX;
}

/* NULL if none is left. */
static Request *take_request(Writes *writes, List *set_aside)
{
    while (!queue_is_empty(&writes->queue)) {
        Request *request = request_in(writes->queue.requests.next);
        Route route = request->operation->route;

        list_remove(&request->call.queue);
        if (route == ROUTE_WRITE ||
            (route == ROUTE_VACUUM && request->writing.surveyed == writes->leadership->led_term)) {
            return request;
        }
        list_append(set_aside, &request->call.queue);
    }
    return NULL;
}

/* The engine will refuse a request that needs a higher format, but knows no members. */
static void note_hindrances(Writes *writes, Proposal *proposal)
{
    const Engine *engine = writes->staging->engine;
    Buffer text = {0};

    if (engine_staged_format(engine) >= proposal_least_format(proposal->kind)) {
        return;
    }
    upgrade_list_hindrances(writes->chores->upgrade, engine, &text);
    (void)snprintf(writes->hindrances, sizeof writes->hindrances, "%s",
                   text.size > 0 ? (const char *)text.data : "");
    proposal->hindrances = writes->hindrances;
    buffer_free(&text);
}

/* NULL if there is nothing to do. */
static const Proposal *take_proposal(Writes *writes, Millis cluster_ms, List *set_aside)
{
    const Proposal *urgent =
        chores_take_urgent(writes->chores, cluster_ms, !queue_is_empty(&writes->queue));

    if (urgent != NULL) {
        return urgent;
    }
    writes->request = take_request(writes, set_aside);
    if (writes->request == NULL) {
        return chores_take_idle(writes->chores, cluster_ms);
    }
    note_hindrances(writes, &writes->request->writing.proposal);
    return &writes->request->writing.proposal;
}

static bool begin(Writes *writes, Millis wall_ms, List *set_aside)
{
    if (!has_room_to_begin(writes)) {
        return false;
    }
    Moment now = {chores_cluster_time(writes->chores), wall_ms};
    writes->proposal = take_proposal(writes, now.cluster_ms, set_aside);
    if (writes->proposal == NULL) {
        return false;
    }
    engine_begin_proposal(writes->staging->engine, writes->proposal, now);
    return true;
}

static void conclude(Writes *writes)
{
    Request *request = writes->request;
    Decision decision = engine_decision(writes->staging->engine);

    if (decision.record.size > 0) {
        staging_append(writes->staging, decision.record);
        writes->context->counters.write_conflicts += decision.status == STATUS_CONFLICT;
    }
    chores_note_decision(writes->chores, writes->proposal);
    writes->proposal = NULL;
    writes->request = NULL;
    if (request != NULL) {
        /* A follower answers etcd's clients only once it has published their write. They also go
         * from node to node, and are used to followers that hear of a commit at once. */
        if (request->operation->internal) {
            raft_hasten_notice(writes->raft);
        }
        request->writing.refused = decision.status != STATUS_OK;
        buffer_append(&request->writing.answer, decision.answer);
        pending_add(writes->pending, request, writes->staging->staged);
    }
}

/* Returns how many requests it looked at. */
static size_t look_ahead(const Writes *writes)
{
    Prefetch prefetch;
    size_t requests = 0;

    prefetch.count = 0;
    LIST_EACH (node, &writes->queue.requests) {
        prefetch_add_proposal(&prefetch, &request_in(node)->writing.proposal);
        if (++requests == PREFETCH_KEYS_MAX || prefetch.count == PREFETCH_KEYS_MAX) {
            break;
        }
    }
    prefetch_run(&prefetch, writes->staging->engine);
    return requests;
}

void writes_work(Writes *writes, size_t *budget, List *set_aside)
{
    const Host *host = writes->context->host;
    Millis wall_ms = host->wall_ms(host->context);
    bool resumed = writes->proposal != NULL;
    size_t seen = 0;
    Error error;

    while (*budget > 0 && (writes->proposal != NULL || begin(writes, wall_ms, set_aside))) {
        bool finished = false;

        seen = seen > 1 ? seen - 1 : look_ahead(writes);
        Status status = engine_work(writes->staging->engine, budget, &finished, &error);
        ASSERT(status == STATUS_OK);
        if (finished) {
            conclude(writes);
        }
        /* Vacuum and changes of membership need a step that ends between two records. */
        if (resumed) {
            context_wake(writes->context);
            break;
        }
    }
}

void writes_abandon(Writes *writes)
{
    List returned;

    if (writes->proposal == NULL) {
        return;
    }
    staging_abandon(writes->staging);
    writes->context->counters.abandoned_proposals++;
    if (writes->request != NULL) {
        list_init(&returned);
        list_append(&returned, &writes->request->call.queue);
        put_first(writes, &returned);
    }
    writes->proposal = NULL;
    writes->request = NULL;
}

void writes_abandon_if_outdated(Writes *writes)
{
    if (writes->proposal != NULL && !leads_from_staged(writes)) {
        writes_abandon(writes);
    }
}

void writes_answer_published(Writes *writes)
{
    pending_answer_published(writes->pending);
    /* Room in the log, or the end of a chore, may let the next record begin. */
    if (has_room_to_begin(writes) &&
        (!queue_is_empty(&writes->queue) ||
         engine_has_chore(writes->staging->engine, chores_cluster_time(writes->chores)))) {
        context_wake(writes->context);
    }
}

void writes_lose(Writes *writes, LogIndex index)
{
    writes_abandon(writes);
    chores_note_truncation(writes->chores, index);
    pending_lose(writes->pending, index);
}
