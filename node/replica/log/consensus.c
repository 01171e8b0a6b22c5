#include "node/replica/log/consensus.h"

#include "engine/view.h"
#include "node/replica/cluster/evidence.h"
#include "node/replica/cluster/upgrade.h"

#include <inttypes.h>

#define APPEND_BYTES MIB
#define WINDOW_BYTES (8 * MIB)
#define CACHE_BYTES (8 * MIB)

static RaftOptions draw_options(const Context *context)
{
    const ReplicaSettings *settings = context->settings;

    return (RaftOptions){
        .self = context->incarnation,
        .seed = context_random(context),
        .heartbeat_ms = settings->heartbeat_ms,
        .election_ms = settings->election_ms,
        .stall_ms = settings->disk_stall_ms,
        .notice_ms = NOTICE_MS,
        .append_bytes = min_u64(APPEND_BYTES, settings->segment_bytes / 4),
        .window_bytes = WINDOW_BYTES,
        .cache_bytes = min_u64(CACHE_BYTES, settings->segment_bytes / 2),
    };
}

Raft *consensus_create_raft(const Context *context, Vote vote, LogPosition base,
                            const Membership *membership)
{
    RaftOptions options = draw_options(context);

    /* A directory that has never voted was just founded, or restored as a new cluster. */
    options.doubts_alone = vote.term > 0 && !context->settings->solitary;
    return raft_create(&options, vote.term, vote.candidate, base, membership);
}

void consensus_init(Consensus *consensus, Context *context, Raft *raft, Contacts *contacts,
                    const Leadership *leadership, const Staging *staging)
{
    *consensus = (Consensus){context, raft, contacts, leadership, staging};
}

void consensus_close(Consensus *consensus)
{
    buffer_free(&consensus->table);
}

void consensus_bootstrap(Consensus *consensus, const Membership *founders)
{
    RaftOptions options = draw_options(consensus->context);

    raft_bootstrap(consensus->raft, &options, founders);
}

static bool is_from_leader(const Raft *raft, Incarnation sender, const RaftMessage *message)
{
    RaftState state = raft_state(raft);

    return message->kind == RAFT_APPEND &&
           (message->term > state.term ||
            (message->term == state.term && (state.leader == 0 || state.leader == sender)));
}

static void log_alarm(Consensus *consensus, RaftAlarm alarm)
{
    Context *context = consensus->context;

    if (alarm.kind == RAFT_ALARM_ROLLBACK) {
        context->counters.rollbacks++;
        context_log(context, LOG_LEVEL_WARNING,
                    "node %u has lost log entries %" PRIu64 " to %" PRIu64 ", which it had "
                    "acknowledged, and is sent them again; its disk has gone back to an earlier "
                    "state, so never put a copy of a data directory back",
                    contacts_id_of(consensus->contacts, alarm.peer), alarm.kept + 1,
                    alarm.promised);
    } else if (alarm.kind == RAFT_ALARM_RIVAL) {
        context_log(context, LOG_LEVEL_ERROR,
                    "node %u is a second leader of term %" PRIu64 ", so some node's disk has gone "
                    "back and lost its vote; a new election follows",
                    contacts_id_of(consensus->contacts, alarm.peer),
                    raft_state(consensus->raft).term - 1);
    }
}

LogIndex consensus_receive(Consensus *consensus, Contact *from, const PeerMessage *message)
{
    Context *context = consensus->context;
    Raft *raft = consensus->raft;
    RaftMessage decoded;

    if (!raft_message_decode(message->body, &decoded, &consensus->table)) {
        if (context_may_repeat(context, &from->complain_ms)) {
            context_log(context, LOG_LEVEL_ERROR, "node %u sent a malformed message", from->id);
        }
        return 0;
    }
    from->published = message->raft.published;
    evidence_weigh(&message->raft.evidence, is_from_leader(raft, message->sender, &decoded), raft,
                   consensus->staging->engine);
    raft_receive(raft, message->sender, &decoded);
    log_alarm(consensus, raft_take_alarm(raft));

    LogIndex truncation = raft_take_truncation(raft);
    if (truncation != 0) {
        context_log(context, LOG_LEVEL_INFO,
                    "dropped the log from entry %" PRIu64 ", which never committed", truncation);
        context->counters.truncations++;
    }
    return truncation;
}

void consensus_send(Consensus *consensus, const RaftAction *action)
{
    const Engine *engine = consensus->staging->engine;
    Contacts *contacts = consensus->contacts;
    MemberId to = contacts_id_of(contacts, action->peer);
    Contact *contact = to != 0 ? contacts_find(contacts, to) : NULL;
    PeerMessage message = {
        .kind = PEER_RAFT,
        .receiver = action->peer,
        .raft = {engine_published(engine), evidence_for(consensus->leadership, engine, contact)},
    };

    if (action->message.kind != RAFT_APPEND ||
        !upgrade_excludes(consensus->context, engine, contact)) {
        raft_message_encode(&action->message, contacts_begin(contacts, &message));
        contacts_send_begun(contacts, to);
    }
}
