/* The follower's side of replication. */
#include "replication/raft/core.h"

static void hear_leader(Raft *raft, Incarnation from, const RaftMessage *append)
{
    if (raft->role != RAFT_FOLLOWER) {
        core_step_down(raft);
    }
    raft->leader = from;
    raft->options.doubts_alone = false;
    raft->following.heard_at = raft->following.spoke_at = raft->now;
    raft->following.round = max_u64(raft->following.round, append->round);
    raft->following.reply_due |= append->urgent;
    election_reset_timer(raft);
}

/* What lies below the base is committed, so the leader has the same, and no later term. */
static bool log_agrees(const Raft *raft, LogPosition position)
{
    LogIndex base = log_base(&raft->log);

    return position.index < base ? position.term <= log_term_at(&raft->log, base)
                                 : log_contains(&raft->log, position);
}

static void contradict(Raft *raft, LogIndex index, bool exact)
{
    if (raft->contradiction.index == 0 || index <= raft->contradiction.index) {
        raft->contradiction = (RaftContradiction){max_u64(index, 1), exact};
    }
}

void raft_contradict(Raft *raft)
{
    if (raft->contradiction.index == 0) {
        contradict(raft, raft->committed, false);
    }
    if (raft->role != RAFT_FOLLOWER) {
        core_step_down(raft);
    }
}

RaftContradiction raft_contradiction(const Raft *raft)
{
    return raft->contradiction;
}

static void take_entries(Raft *raft, const RaftMessage *append)
{
    LogIndex index = append->position.index;

    for (size_t i = 0; i < append->entries.count; i++) {
        const LogEntry *entry = &append->entries.entries[i];

        index++;
        if (log_agrees(raft, (LogPosition){index, entry->term})) {
            continue;
        }
        if (index <= raft->committed) {
            contradict(raft, index, index > log_base(&raft->log));
        }
        if (raft->contradiction.index != 0) {
            return;
        }
        if (index <= log_last(&raft->log)) {
            persist_truncate(raft, index - 1);
            raft->truncation = raft->truncation == 0 ? index : min_u64(raft->truncation, index);
        }
        log_append(&raft->log, entry);
    }
    raft->following.held = max_u64(raft->following.held, index);
    if (raft->contradiction.index == 0) {
        raft->committed =
            max_u64(raft->committed, min_u64(append->committed, raft->following.held));
    }
}

static void refuse(Raft *raft, LogPosition position)
{
    LogIndex index = 0;

    if (position.index <= raft->committed) {
        contradict(raft, position.index, false);
    }
    if (!log_find_match(&raft->log, position, &index)) {
        index = log_base(&raft->log);
    }
    raft->following.refused = true;
    raft->following.hint = log_position(&raft->log, index);
    raft->following.reply_due = true;
}

void follower_receive_append(Raft *raft, Incarnation from, const RaftMessage *append)
{
    if (raft->leader != 0 && raft->leader != from) {
        raft->alarm = (RaftAlarm){RAFT_ALARM_RIVAL, from};
        core_enter_term(raft, raft->term + 1);
        return;
    }
    hear_leader(raft, from, append);
    if (append->attempt < raft->following.attempt) {
        return;
    }
    raft->following.attempt = append->attempt;
    if (log_agrees(raft, append->position)) {
        raft->following.refused = false;
        take_entries(raft, append);
    } else {
        refuse(raft, append->position);
    }
}

/* Only what was matched against this leader's log, as the committed part might contradict it. But a
 * leader keeps its checkpoint back while `held` is above `durable`, so a refusal from a node whose
 * disk is behind counts the committed part too. */
static LogIndex held_to_report(const Raft *raft)
{
    bool disk_is_behind =
        raft->disk.saved.term != raft->term || raft->disk.durable < raft->committed;

    return raft->following.refused && disk_is_behind
               ? max_u64(raft->following.held, raft->committed)
               : raft->following.held;
}

bool follower_next_action(Raft *raft, RaftAction *action)
{
    Following *following = &raft->following;
    /* A node that forgot this term in a crash could let an older leader undo what it promised. */
    LogIndex durable =
        raft->disk.saved.term == raft->term ? min_u64(following->held, raft->disk.durable) : 0;

    if (raft->leader == 0 || (!following->reply_due && durable <= following->acknowledged)) {
        return false;
    }
    following->reply_due = false;
    following->acknowledged = durable;
    return core_send(raft, action, raft->leader,
                     (RaftMessage){
                         .kind = RAFT_APPEND_REPLY,
                         .refused = following->refused,
                         .position = following->refused ? following->hint : (LogPosition){0},
                         .held = held_to_report(raft),
                         .durable = durable,
                         .attempt = following->attempt,
                         .round = following->round,
                     });
}
