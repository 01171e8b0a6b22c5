#include "jepsen/sim/faults/ambush.h"

#include "engine/record.h"

static void spring_ambush(const Event *event)
{
    static const FaultKind kinds[] = {FAULT_CRASH, FAULT_CRASH_IN_JOB, FAULT_ISOLATE, FAULT_PAUSE};
    Ambush *ambush = event->part;
    FaultKind kind = kinds[roll(&ambush->sim->dice, COUNT_OF(kinds))];

    if (!ambush->sim->healed) {
        faults_strike(ambush->faults, event->subject, kind, faults_draw_duration(ambush->faults));
    }
}

static void freeze_until_deposed(const Event *event)
{
    Ambush *ambush = event->part;

    if (!ambush->sim->healed) {
        faults_strike(ambush->faults, event->subject, FAULT_FREEZE,
                      3 * sim_election_us(ambush->sim));
    }
}

/* The leader vanishes, and those that lack what it committed are left to elect another. */
static void desert(Ambush *ambush, Machine *leader)
{
    faults_mend_links(ambush->faults);
    faults_strike(ambush->faults, leader, FAULT_ISOLATE, 4 * sim_election_us(ambush->sim));
}

/* The copy goes back once the cluster has grown. */
static void copy_lone_voter(const Event *event)
{
    Ambush *ambush = event->part;

    if (!rollback_has_lone_copy(ambush->rollback, event->subject)) {
        rollback_take_copy(ambush->rollback, event->subject);
        rollback_schedule(ambush->rollback, event->subject, sim_election_us(ambush->sim));
    }
}

static bool carries_membership(const RaftMessage *message)
{
    return message->entries.count > 0 && message->entries.entries[0].kind == LOG_MEMBERSHIP;
}

static bool carries_raise(const RaftMessage *message)
{
    for (size_t i = 0; i < message->entries.count; i++) {
        const LogEntry *entry = &message->entries.entries[i];

        if (entry->kind == LOG_RECORD && record_format(entry->data) != 0) {
            return true;
        }
    }
    return false;
}

static bool lie_in_ambush(void *state, const Parcel *parcel)
{
    Ambush *ambush = state;
    Sim *sim = ambush->sim;
    const RaftMessage *raft = &parcel->raft;
    bool tempting = parcel->peer.kind == PEER_CHUNK_REPLY ||
                    (raft->kind == RAFT_VOTE_REPLY && !raft->refused) ||
                    (raft->entries.count > 0 && raft->entries.entries[0].kind != LOG_RECORD);

    if (tempting && by_odds(&sim->dice, sim->plan.ambush_odds)) {
        machine_schedule(parcel->from, roll_skewed(&sim->dice, 4 * sim->plan.network_us),
                         (Event){spring_ambush, ambush, parcel->from});
    }
    if (carries_raise(raft) && by_odds(&sim->dice, sim->plan.ambush_odds)) {
        Machine *victim = one_in(&sim->dice, 2) ? parcel->from : parcel->to;

        machine_schedule(victim, 0, (Event){spring_ambush, ambush, victim});
    }
    if (raft->kind == RAFT_APPEND_REPLY && refill_knows_its_loss(ambush->refill, parcel->from) &&
        one_in(&sim->dice, 2)) {
        desert(ambush, parcel->to);
    }
    if (carries_membership(raft) && membership_voters(&ambush->ledger->membership) == 1 &&
        sim->plan.fault_weights[FAULT_ROLLBACK] > 0) {
        machine_schedule(parcel->from, 0, (Event){copy_lone_voter, ambush, parcel->from});
    }
    if (network_confirms_round(ambush->network, parcel) &&
        by_odds(&sim->dice, 20 * sim->plan.ambush_odds)) {
        machine_schedule(parcel->to, 0, (Event){freeze_until_deposed, ambush, parcel->to});
    }
    if (carries_membership(raft) && by_odds(&sim->dice, sim->plan.ambush_odds)) {
        Errand checkpoint = {.kind = ERRAND_CHECKPOINT, .timeout_ms = 1000};

        clients_send(ambush->clients, checkpoint, parcel->from);
    }
    return true;
}

void ambush_start(Ambush *ambush)
{
    network_filter(ambush->network, lie_in_ambush, ambush);
}
