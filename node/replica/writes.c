/* A write on the leader: judged and staged by the engine, appended to the log, and answered once
 * the log is published that far. A refusal goes the same way. */
#include "engine/prefetch.h"
#include "engine/view.h"
#include "node/replica/parts.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

/* Writes wait in the queue while this much of the log is not both committed and durable. */
#define UNSETTLED_BYTES_MAX (64 * MIB)

/* Leases are ended one after another while fewer entries than this are unpublished. */
#define EXPIRY_ENTRIES_MAX 4096
/* The share of a term, and of a lease's remaining time, that a change of leader may lose. */
#define TIME_LOST_DIVISOR 4

bool writes_may_begin(const Replica *replica)
{
    RaftState state = raft_state(replica->raft);

    return state.accepting && state.last == replica->staging.staged &&
           replica->writes.judging == NULL;
}

static bool may_judge(const Replica *replica)
{
    return writes_may_begin(replica) &&
           raft_state(replica->raft).unsettled_bytes < UNSETTLED_BYTES_MAX;
}

/* Each leader goes on from the last record's time, so the time without a leader is not counted and
 * nothing expires early. */
Millis writes_cluster_time(Replica *replica)
{
    Writes *writes = &replica->writes;

    if (writes->clock_term != replica->consensus.led_term) {
        writes->clock_term = replica->consensus.led_term;
        writes->clock_base_ms = engine_stats(replica->engine).cluster_ms;
        writes->clock_start_ms = replica->now_ms;
    }
    return writes->clock_base_ms + (replica->now_ms - writes->clock_start_ms);
}

void writes_requeue(Replica *replica, List *requests)
{
    if (!list_is_empty(requests)) {
        list_take_all(requests, &replica->writes.queue);
        list_take_all(&replica->writes.queue, requests);
        replica_wake_at(replica, replica->now_ms);
    }
}

void writes_abandon(Replica *replica)
{
    Writes *writes = &replica->writes;
    List returned;

    if (writes->judging == NULL) {
        return;
    }
    engine_discard(replica->engine, replica->staging.staged + 1);
    replica->counters.abandoned_proposals++;
    if (writes->judged != NULL) {
        list_init(&returned);
        list_append(&returned, &writes->judged->call.queue);
        writes_requeue(replica, &returned);
    }
    writes->judging = NULL;
    writes->judged = NULL;
}

/* Sets aside the requests that are not for the engine, or not yet. NULL if none is left. */
static Request *take_request(Replica *replica)
{
    while (!list_is_empty(&replica->writes.queue)) {
        Request *request = request_in(replica->writes.queue.next);
        Route route = request->operation->route;

        list_remove(&request->call.queue);
        if (route == ROUTE_WRITE ||
            (route == ROUTE_VACUUM && request->writing.surveyed == replica->consensus.led_term)) {
            return request;
        }
        list_append(route == ROUTE_VACUUM ? &replica->vacuum.waiting : &replica->members.changes,
                    &request->call.queue);
    }
    return NULL;
}

/* Expiries take turns with requests. Of other chores, only one is unpublished at a time. */
static bool chore_is_due(const Replica *replica, Millis cluster_ms)
{
    const Writes *writes = &replica->writes;
    const Staging *staging = &replica->staging;

    if (writes->last_own <= staging->published) {
        return engine_has_chore(replica->engine, cluster_ms);
    }
    return (!writes->request_is_next || list_is_empty(&writes->queue)) &&
           staging->staged - staging->published < EXPIRY_ENTRIES_MAX &&
           engine_next_deadline(replica->engine) < cluster_ms;
}

/* The next leader goes on from the last record's time, so while leases run an idle one logs it.
 * Often early in its term, in case terms are short, and often as a deadline nears. */
static bool time_is_due(const Replica *replica, Millis cluster_ms)
{
    Millis deadline_ms = engine_next_deadline(replica->engine);

    if (deadline_ms == UINT64_MAX || deadline_ms < cluster_ms) {
        return false;
    }
    Millis logged_ms = engine_stats(replica->engine).cluster_ms;
    Millis stake_ms = min_u64(cluster_ms - replica->writes.clock_base_ms, deadline_ms - logged_ms);

    return cluster_ms - logged_ms >=
           max_u64(stake_ms / TIME_LOST_DIVISOR, replica->settings->heartbeat_ms);
}

/* NULL if there is nothing to do. A raise goes first, so a new cluster has it before any write. */
static const Proposal *take_proposal(Replica *replica, Millis cluster_ms)
{
    Writes *writes = &replica->writes;
    Format format = upgrade_due(replica);

    if (format != 0) {
        writes->own = (Proposal){PROPOSE_FORMAT, .format = format};
    } else if (chore_is_due(replica, cluster_ms)) {
        writes->own = (Proposal){PROPOSE_CHORE};
    } else if ((writes->judged = take_request(replica)) != NULL) {
        return &writes->judged->writing.proposal;
    } else if (time_is_due(replica, cluster_ms)) {
        writes->own = (Proposal){PROPOSE_TIME};
    } else {
        return NULL;
    }
    return &writes->own;
}

static bool begin(Replica *replica, Millis wall_ms)
{
    Writes *writes = &replica->writes;

    if (!may_judge(replica)) {
        return false;
    }
    Moment now = {writes_cluster_time(replica), wall_ms};
    writes->judging = take_proposal(replica, now.cluster_ms);
    if (writes->judging == NULL) {
        return false;
    }
    engine_begin_proposal(replica->engine, writes->judging, now);
    return true;
}

static void conclude(Replica *replica)
{
    Writes *writes = &replica->writes;
    Request *request = writes->judged;
    Decision decision = engine_decision(replica->engine);

    if (decision.record.size > 0) {
        replica->staging.staged = raft_propose(replica->raft, decision.record);
        engine_seal(replica->engine, replica->staging.staged);
        replica->counters.write_conflicts += decision.status == STATUS_CONFLICT;
    }
    writes->judging = NULL;
    writes->judged = NULL;
    writes->request_is_next = request == NULL;
    if (request == NULL) {
        writes->last_own = replica->staging.staged;
        return;
    }
    request->writing.refused = decision.status != STATUS_OK;
    buffer_append(&request->writing.answer, decision.answer);
    writes_hold(replica, request, replica->staging.staged);
}

/* Returns how many requests it looked at. */
static size_t look_ahead(Replica *replica)
{
    Prefetch prefetch;
    size_t requests = 0;

    prefetch.count = 0;
    LIST_EACH (node, &replica->writes.queue) {
        prefetch_add_proposal(&prefetch, &request_in(node)->writing.proposal);
        if (++requests == PREFETCH_KEYS_MAX || prefetch.count == PREFETCH_KEYS_MAX) {
            break;
        }
    }
    prefetch_run(&prefetch, replica->engine);
    return requests;
}

void writes_work(Replica *replica, size_t *budget)
{
    Millis wall_ms = replica->host->wall_ms(replica->host->context);
    bool resumed = replica->writes.judging != NULL;
    size_t seen = 0;
    Error error;

    while (*budget > 0 && (replica->writes.judging != NULL || begin(replica, wall_ms))) {
        bool finished = false;

        seen = seen > 1 ? seen - 1 : look_ahead(replica);
        ASSERT(engine_work(replica->engine, budget, &finished, &error) == STATUS_OK);
        if (finished) {
            conclude(replica);
        }
        /* Vacuum and changes of membership need a step that ends between two records. */
        if (resumed) {
            replica_wake_at(replica, replica->now_ms);
            break;
        }
    }
}

/* Answers an index_create whose build has ended. */
static void check_build(Replica *replica, Request *request)
{
    Bytes name = request->writing.proposal.index.name;
    Buffer *reply = calls_reply(replica);
    IndexInfo index;
    View view;
    Error error;

    ASSERT(view_open(replica->engine, VIEW_NEWEST, &view, &error) == STATUS_OK);
    if (!view_index(&view, name, &index) || index.id != request->awaited.index_id) {
        error_format(&error, STATUS_NOT_FOUND, "index %s was dropped or replaced; create it again",
                     text_quote(name).text);
        pack_error(reply, &error, 0);
    } else if (index.state == INDEX_READY) {
        pack_map(reply, 1);
        pack_uint_field(reply, "commit", index.ready);
    } else if (index.state == INDEX_FAILED) {
        buffer_append(reply, index.failure);
    }
    view_close(&view);
    if (reply->size > 0) {
        calls_answer(replica, request, buffer_bytes(reply));
    }
}

static void answer(Replica *replica, Request *request)
{
    Writing *writing = &request->writing;
    Bytes id;

    if (writing->proposal.kind == PROPOSE_INDEX_CREATE && !writing->refused &&
        unpack_field(buffer_bytes(&writing->answer), bytes_of_string("commit"), &id) &&
        unpack_uint(&id, &request->awaited.index_id)) {
        list_remove(&request->call.queue);
        list_append(&replica->writes.builds, &request->call.queue);
        check_build(replica, request);
    } else {
        calls_answer(replica, request, buffer_bytes(&writing->answer));
    }
}

void writes_hold(Replica *replica, Request *request, LogIndex index)
{
    request->awaited.entry = index;
    list_remove(&request->call.queue);
    list_append(&replica->writes.unpublished, &request->call.queue);
    if (index <= replica->staging.published) {
        answer(replica, request);
    }
}

void writes_answer_published(Replica *replica)
{
    Writes *writes = &replica->writes;

    LIST_EACH (node, &writes->builds) {
        check_build(replica, request_in(node));
    }
    LIST_EACH (node, &writes->unpublished) {
        if (request_in(node)->awaited.entry > replica->staging.published) {
            break;
        }
        answer(replica, request_in(node));
    }
    /* Room in the log, or the end of a chore, may let the next record begin. */
    if (may_judge(replica) && (!list_is_empty(&writes->queue) ||
                               engine_has_chore(replica->engine, writes_cluster_time(replica)))) {
        replica_wake_at(replica, replica->now_ms);
    }
}

/* An entry that this node drops may live on elsewhere, and yet commit. */
void writes_lose(Replica *replica, LogIndex index)
{
    Writes *writes = &replica->writes;

    writes->last_own = min_u64(writes->last_own, index - 1);
    LIST_EACH (node, &writes->unpublished) {
        if (request_in(node)->awaited.entry >= index) {
            calls_end(replica, request_in(node), ENDING_UNKNOWN, "the leader changed");
        }
    }
}
