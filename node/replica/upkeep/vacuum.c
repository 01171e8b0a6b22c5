#include "node/replica/upkeep/vacuum.h"

#include "engine/view.h"
#include "node/api/parse.h"
#include "node/replica/upkeep/retention.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define ASK_AGAIN_MS 10
/* In election timeouts: a member that is heard and does not answer is cut off one way. */
#define SURVEY_PATIENCE 4
/* The least time between passes that the quota or the high-water mark calls for. */
#define URGENT_PASS_MS 20

void vacuum_init(Vacuum *vacuum, Context *context, const Raft *raft, Contacts *contacts,
                 const Leadership *leadership, const Staging *staging, Calls *calls, Chores *chores,
                 Writes *writes)
{
    QueueRules rules = {ENDING_UNDONE, "the nodes have not reported their pins",
                        .needs_leader = true, .ends_at_stop = true};

    *vacuum = (Vacuum){context, raft, contacts, leadership, staging, calls, chores, writes};
    queue_init(&vacuum->waiting, rules);
    queue_init(&vacuum->surveyed, rules);
}

void vacuum_submit(Vacuum *vacuum, Request *request)
{
    queue_push(&vacuum->waiting, request);
}

void vacuum_yield(Vacuum *vacuum)
{
    writes_requeue(vacuum->writes, &vacuum->waiting);
    writes_requeue(vacuum->writes, &vacuum->surveyed);
}

static void start_pass(Vacuum *vacuum)
{
    Buffer *encoded = calls_reply(vacuum->calls);
    Request *request;
    Error error;

    pack_map(encoded, 1);
    pack_string_field(encoded, "op", "vacuum");
    Status status = request_parse(buffer_bytes(encoded), &request, &error);
    ASSERT(status == STATUS_OK);
    calls_admit_own(vacuum->calls, request);
    vacuum_submit(vacuum, request);
}

static bool is_time_for_pass(const Vacuum *vacuum)
{
    const Context *context = vacuum->context;
    Millis since_ms = context->now_ms - max_u64(vacuum->considered_ms, vacuum->calls->own_ended_ms);

    return vacuum->calls->own == NULL && !context->stopping &&
           (since_ms >= context->settings->vacuum.interval_ms ||
            (since_ms >= URGENT_PASS_MS &&
             retention_is_urgent(context->settings, vacuum->staging->engine)));
}

/* The highest horizon that suits this newest commit. etcd's clients watch from the revision that
 * they have just read, and its events need the view before it. */
static CommitId horizon_limit(const Vacuum *vacuum, CommitId newest)
{
    return newest > 0 && contacts_serve_etcd(vacuum->contacts) ? newest - 1 : newest;
}

static void consider_pass(Vacuum *vacuum)
{
    const ReplicaSettings *settings = vacuum->context->settings;
    Engine *engine = vacuum->staging->engine;
    Millis cluster_ms = chores_cluster_time(vacuum->chores);
    CommitId wish = min_u64(retention_horizon(settings, engine, cluster_ms),
                            horizon_limit(vacuum, engine_published(engine)));

    vacuum->considered_ms = vacuum->context->now_ms;
    /* What the newest commit has deleted cannot go until another follows, and none may get in. */
    if (contacts_serve_etcd(vacuum->contacts) &&
        engine_stats(engine).memory_bytes >= settings->max_memory) {
        chores_pass_commit(vacuum->chores);
        context_wake(vacuum->context);
    }
    if ((settings->vacuum.enabled && wish > engine_horizon(engine)) ||
        retention_has_housekeeping(settings, engine, cluster_ms)) {
        start_pass(vacuum);
    }
}

static void note_shortening(Vacuum *vacuum, CommitId horizon)
{
    Context *context = vacuum->context;

    context->counters.retention_shortened++;
    if (context_may_repeat(context, &vacuum->warn_ms)) {
        context_log(context, LOG_LEVEL_WARNING,
                    "memory is near max_memory, so the history before commit %" PRIu64
                    " goes early; raise the quota, or shorten vacuum.retention_window",
                    horizon);
    }
}

static void decide(Vacuum *vacuum, Request *request, CommitId ceiling)
{
    const ReplicaSettings *settings = vacuum->context->settings;
    Engine *engine = vacuum->staging->engine;
    Millis cluster_ms = chores_cluster_time(vacuum->chores);
    bool is_pass = request == vacuum->calls->own;
    CommitId wish =
        is_pass && !settings->vacuum.enabled ? 0 : retention_horizon(settings, engine, cluster_ms);
    CommitId horizon = min_u64(field_number(&request->fields, FIELD_TO_COMMIT, wish), ceiling);

    if (is_pass && horizon <= engine_horizon(engine) &&
        !retention_has_housekeeping(settings, engine, cluster_ms)) {
        calls_return(vacuum->calls, request);
        return;
    }
    if (!field_is_given(&request->fields, FIELD_TO_COMMIT) &&
        horizon > retention_window_start(settings, engine, cluster_ms)) {
        note_shortening(vacuum, horizon);
    }
    vacuum->context->counters.vacuum_passes++;
    request->writing.proposal.horizon = horizon;
    request->writing.surveyed = vacuum->leadership->led_term;
}

static void finish_survey(Vacuum *vacuum)
{
    const Staging *staging = vacuum->staging;
    CommitId own = min_u64(staging_oldest_pin(staging), engine_oldest_named_pin(staging->engine));
    CommitId ceiling = min_u64(vacuum->ceiling, horizon_limit(vacuum, vacuum->commit));

    LIST_EACH (node, &vacuum->surveyed.requests) {
        decide(vacuum, request_in(node), min_u64(ceiling, own));
    }
    writes_requeue(vacuum->writes, &vacuum->surveyed);
}

/* Asks the members that have yet to answer, if that is due. False if there is none. */
static bool ask_members(Vacuum *vacuum)
{
    const Membership *membership = raft_membership(vacuum->raft);
    bool due = vacuum->context->now_ms >= vacuum->ask_ms;
    bool awaited = false;

    for (size_t i = 0; i < membership->count; i++) {
        const Contact *contact = contacts_find_alive(vacuum->contacts, membership->members[i].id);

        if (contact == NULL || contact->surveyed_round == vacuum->round) {
            continue;
        }
        awaited = true;
        if (due) {
            contacts_send(vacuum->contacts, contact->id,
                          (PeerMessage){.kind = PEER_SURVEY, .survey.round = vacuum->round});
            vacuum->ask_ms = vacuum->context->now_ms + ASK_AGAIN_MS;
        }
    }
    return awaited;
}

void vacuum_step(Vacuum *vacuum)
{
    if (!writes_may_begin(vacuum->writes)) {
        return;
    }
    if (is_time_for_pass(vacuum)) {
        consider_pass(vacuum);
    }
    if (queue_is_empty(&vacuum->surveyed) && !queue_is_empty(&vacuum->waiting)) {
        list_take_all(&vacuum->surveyed.requests, &vacuum->waiting.requests);
        vacuum->round = context_random_id(vacuum->context);
        vacuum->commit = vacuum->ceiling = engine_published(vacuum->staging->engine);
        vacuum->began_ms = vacuum->ask_ms = vacuum->context->now_ms;
    }
    if (queue_is_empty(&vacuum->surveyed)) {
        return;
    }
    if (ask_members(vacuum) &&
        vacuum->context->now_ms <
            vacuum->began_ms + SURVEY_PATIENCE * vacuum->context->settings->election_ms) {
        context_wake_at(vacuum->context, vacuum->ask_ms);
    } else {
        finish_survey(vacuum);
    }
}

void vacuum_answer_survey(Vacuum *vacuum, const PeerMessage *message)
{
    /* In this order: a pin that the second misses is at or above the first. */
    CommitId published = engine_published(vacuum->staging->engine);
    CommitId oldest_pin = staging_oldest_pin(vacuum->staging);

    contacts_send(vacuum->contacts, message->from,
                  (PeerMessage){.kind = PEER_SURVEY_REPLY,
                                .survey = {message->survey.round, published, oldest_pin}});
}

void vacuum_take_reply(Vacuum *vacuum, Contact *from, const PeerMessage *message)
{
    if (message->survey.round != vacuum->round) {
        return;
    }
    vacuum->ceiling = min_u64(vacuum->ceiling, message->survey.oldest_pin);
    /* A member that is a little behind is asked again, or its next transaction could begin below
     * the new horizon. One that is far behind does not hold vacuum up. */
    if (message->survey.published >= vacuum->commit ||
        vacuum->context->now_ms >= vacuum->began_ms + vacuum->context->settings->election_ms) {
        from->surveyed_round = vacuum->round;
    }
}
