/* A leader's choice of the horizon. Before each vacuum record it surveys the members for their
 * oldest pins. A background pass is a `vacuum` request that the leader makes to itself. */
#include "engine/view.h"
#include "node/api/parse.h"
#include "node/replica/parts.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define ASK_AGAIN_MS 10
/* In election timeouts: a member that is heard and does not answer is cut off one way. */
#define SURVEY_PATIENCE 4
/* The least time between passes that the quota or the high-water mark calls for. */
#define URGENT_PASS_MS 20
/* An idle cluster notes its time this often, or a restart would take the time since back. */
#define TIME_RECORD_MS 60000
/* Of the quota: the retention window is shortened at the first, until memory is at the second. */
#define PRESSURE_PERCENT 80
#define RELIEF_PERCENT 70
/* When the live data leaves less of the quota than this, the margins above shrink with the room. */
#define ROOM_PERCENT_LOW 40

static void end_pass(Call *call, Bytes reply)
{
    Replica *replica = call->origin;

    (void)reply;
    replica->vacuum.passing = false;
    replica->vacuum.passed_ms = replica->now_ms;
    call_free(call);
}

static const Listener PASS_DOOR = {.answer = end_pass};

bool vacuum_is_pass(const Request *request)
{
    return request->call.listener == &PASS_DOOR;
}

static CommitId window_start(Replica *replica)
{
    Millis now_ms = writes_cluster_time(replica);
    Millis window_ms = replica->settings->vacuum.retention_window_ms;

    return now_ms < window_ms ? engine_horizon(replica->engine)
                              : engine_commit_at(replica->engine, now_ms - window_ms);
}

/* How much history fits with the live data under that share of the quota. History always gets
 * a part of the room that is left: with none, each commit would end every paged scan and watch. */
static uint64_t history_allowance(const Replica *replica, const EngineStats *stats,
                                  uint64_t percent)
{
    uint64_t quota = replica->settings->max_memory;
    uint64_t live = stats->memory_bytes - min_u64(stats->version_log_bytes, stats->memory_bytes);
    uint64_t room = quota - min_u64(live, quota);
    uint64_t margin = quota / 100 * (100 - percent);

    return room - min_u64(margin, room / ROOM_PERCENT_LOW * (100 - percent));
}

static bool is_near_quota(const Replica *replica, const EngineStats *stats)
{
    return stats->version_log_bytes - stats->sweepable_bytes >
           history_allowance(replica, stats, PRESSURE_PERCENT);
}

/* The horizon that retention and the quota call for, whatever the pins say. */
static CommitId choose_horizon(Replica *replica)
{
    EngineStats stats = engine_stats(replica->engine);
    CommitId horizon = window_start(replica);

    if (replica->settings->strict_retention || !is_near_quota(replica, &stats)) {
        return horizon;
    }
    size_t excess_bytes =
        stats.version_log_bytes - history_allowance(replica, &stats, RELIEF_PERCENT);
    return max_u64(horizon, engine_horizon_freeing(replica->engine, excess_bytes));
}

/* Whether a record is worth writing even if the horizon stays. */
static bool has_housekeeping(Replica *replica)
{
    EngineStats stats = engine_stats(replica->engine);
    Millis now_ms = writes_cluster_time(replica);
    bool time_matters = stats.leases > 0 || stats.sessions > 0 ||
                        window_start(replica) < engine_published(replica->engine);

    return engine_has_idle_sessions(replica->engine, now_ms) ||
           (time_matters && now_ms >= stats.cluster_ms + TIME_RECORD_MS);
}

static void start_pass(Replica *replica)
{
    Buffer *encoded = calls_reply(replica);
    Request *request;
    Error error;

    pack_map(encoded, 1);
    pack_string_field(encoded, "op", "vacuum");
    ASSERT(request_parse(buffer_bytes(encoded), &request, &error) == STATUS_OK);
    request->call.listener = &PASS_DOOR;
    request->call.origin = replica;
    calls_note_arrival(replica, request);
    list_append(&replica->vacuum.waiting, &request->call.queue);
    replica->vacuum.passing = true;
}

static void consider_pass(Replica *replica)
{
    const VacuumSettings *settings = &replica->settings->vacuum;
    Vacuum *vacuum = &replica->vacuum;
    Millis since_ms = replica->now_ms - vacuum->passed_ms;
    EngineStats stats = engine_stats(replica->engine);
    bool urgent = is_near_quota(replica, &stats) ||
                  stats.version_log_bytes - stats.sweepable_bytes > settings->log_high_water_bytes;

    if (vacuum->passing || replica->stopping.requested ||
        (since_ms < settings->interval_ms && !(urgent && since_ms >= URGENT_PASS_MS))) {
        return;
    }
    vacuum->passed_ms = replica->now_ms;
    if ((settings->enabled && choose_horizon(replica) > engine_horizon(replica->engine)) ||
        has_housekeeping(replica)) {
        start_pass(replica);
    }
}

static void note_shortening(Replica *replica, CommitId horizon)
{
    replica->counters.retention_shortened++;
    if (replica_may_repeat(replica, &replica->vacuum.warn_ms)) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "memory is near max_memory, so the history before commit %" PRIu64
                    " goes early; raise the quota, or shorten vacuum.retention_window",
                    horizon);
    }
}

static void decide(Replica *replica, Request *request, CommitId ceiling)
{
    bool is_pass = vacuum_is_pass(request);
    CommitId wish = is_pass && !replica->settings->vacuum.enabled ? 0 : choose_horizon(replica);
    CommitId horizon = min_u64(field_number(&request->fields, FIELD_TO_COMMIT, wish), ceiling);

    if (is_pass && horizon <= engine_horizon(replica->engine) && !has_housekeeping(replica)) {
        calls_answer(replica, request, (Bytes){0});
        return;
    }
    if (!field_is_given(&request->fields, FIELD_TO_COMMIT) && horizon > window_start(replica)) {
        note_shortening(replica, horizon);
    }
    replica->counters.vacuum_passes++;
    request->writing.proposal.horizon = horizon;
    request->writing.surveyed = replica->consensus.led_term;
}

static void finish_survey(Replica *replica)
{
    Vacuum *vacuum = &replica->vacuum;
    CommitId own = min_u64(staging_oldest_pin(replica), engine_oldest_named_pin(replica->engine));

    LIST_EACH (node, &vacuum->surveyed) {
        decide(replica, request_in(node), min_u64(vacuum->ceiling, own));
    }
    writes_requeue(replica, &vacuum->surveyed);
}

/* Asks the members that have yet to answer, if that is due. False if there is none. */
static bool ask_members(Replica *replica)
{
    const Membership *membership = raft_membership(replica->raft);
    Vacuum *vacuum = &replica->vacuum;
    bool due = replica->now_ms >= vacuum->ask_ms;
    bool awaited = false;

    for (size_t i = 0; i < membership->count; i++) {
        const Contact *contact = contacts_find(replica, membership->members[i].id);

        if (contact == NULL || !contacts_is_alive(replica, contact) ||
            contact->surveyed_round == vacuum->round) {
            continue;
        }
        awaited = true;
        if (due) {
            contacts_send(replica, contact->id,
                          (PeerMessage){.kind = PEER_SURVEY, .survey.round = vacuum->round});
            vacuum->ask_ms = replica->now_ms + ASK_AGAIN_MS;
        }
    }
    return awaited;
}

void vacuum_step(Replica *replica)
{
    Vacuum *vacuum = &replica->vacuum;

    if (!writes_may_begin(replica)) {
        return;
    }
    consider_pass(replica);
    if (list_is_empty(&vacuum->surveyed) && !list_is_empty(&vacuum->waiting)) {
        list_take_all(&vacuum->surveyed, &vacuum->waiting);
        vacuum->round = max_u64(replica->host->random(replica->host->context), 1);
        vacuum->commit = vacuum->ceiling = engine_published(replica->engine);
        vacuum->began_ms = vacuum->ask_ms = replica->now_ms;
    }
    if (list_is_empty(&vacuum->surveyed)) {
        return;
    }
    if (ask_members(replica) &&
        replica->now_ms < vacuum->began_ms + SURVEY_PATIENCE * replica->settings->election_ms) {
        replica_wake_at(replica, vacuum->ask_ms);
    } else {
        finish_survey(replica);
    }
}

void vacuum_receive_survey(Replica *replica, const PeerMessage *message)
{
    /* In this order: a pin that the second misses is at or above the first. */
    CommitId published = engine_published(replica->engine);
    CommitId oldest_pin = staging_oldest_pin(replica);

    contacts_send(replica, message->from,
                  (PeerMessage){.kind = PEER_SURVEY_REPLY,
                                .survey = {message->survey.round, published, oldest_pin}});
}

void vacuum_receive_reply(Replica *replica, Contact *from, const PeerMessage *message)
{
    Vacuum *vacuum = &replica->vacuum;

    if (message->survey.round != vacuum->round) {
        return;
    }
    vacuum->ceiling = min_u64(vacuum->ceiling, message->survey.oldest_pin);
    /* A member that is a little behind is asked again, or its next transaction could begin below
     * the new horizon. One that is far behind does not hold vacuum up. */
    if (message->survey.published >= vacuum->commit ||
        replica->now_ms >= vacuum->began_ms + replica->settings->election_ms) {
        from->surveyed_round = vacuum->round;
    }
}
