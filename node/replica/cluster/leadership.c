#include "node/replica/cluster/leadership.h"

#include <inttypes.h>

void leadership_init(Leadership *leadership, Context *context, const Raft *raft,
                     const Contacts *contacts)
{
    *leadership = (Leadership){context, raft, contacts};
    leadership->since_ms = context->now_ms;
}

void leadership_restart(Leadership *leadership)
{
    leadership->since_ms = leadership->context->now_ms;
}

static void announce_leader(const Leadership *leadership, RaftState state)
{
    const Context *context = leadership->context;

    if (state.role == RAFT_LEADER) {
        context_log(context, LOG_LEVEL_INFO, "this node leads in term %" PRIu64, state.term);
    } else if (state.leader != 0) {
        context_log(context, LOG_LEVEL_INFO, "node %u leads in term %" PRIu64,
                    contacts_id_of(leadership->contacts, state.leader), state.term);
    } else if (leadership_is_ours(leadership)) {
        context_log(context, LOG_LEVEL_INFO, "this node no longer leads");
    } else {
        context_log(context, LOG_LEVEL_INFO, "there is no leader");
    }
}

void leadership_observe(Leadership *leadership)
{
    Context *context = leadership->context;
    RaftState state = raft_state(leadership->raft);
    bool is_new_term = state.leader != 0 && state.term != leadership->term;

    if (state.role >= RAFT_CANDIDATE && state.term != leadership->stood_term) {
        leadership->stood_term = state.term;
        context->counters.elections++;
    }
    if (state.role == RAFT_LEADER) {
        leadership->led_term = state.term;
    }
    if (state.leader != leadership->leader || is_new_term) {
        announce_leader(leadership, state);
        leadership->leader = state.leader;
        leadership->since_ms = context->now_ms;
    }
    if (is_new_term) {
        leadership->term = state.term;
        context->counters.leader_changes++;
    }
}

static bool has_same_members(const Membership *a, const Membership *b)
{
    for (size_t i = 0; i < a->count && i < b->count; i++) {
        if (a->members[i].id != b->members[i].id || a->members[i].voter != b->members[i].voter ||
            a->members[i].incarnation != b->members[i].incarnation) {
            return false;
        }
    }
    return a->count == b->count;
}

static void announce_members(const Context *context, const Membership *membership)
{
    Buffer text = {0};

    buffer_printf(&text, "the members are");
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        buffer_printf(&text, "%s %u%s", i == 0 ? "" : ",", member->id,
                      member->voter ? "" : " (a learner)");
    }
    context_log(context, LOG_LEVEL_INFO, "%s", (const char *)text.data);
    buffer_free(&text);
    if (membership->count > 1 && context->settings->cluster.count == 1) {
        context_log(context, LOG_LEVEL_WARNING,
                    "this node's settings name no other member, so if it were wiped and cut off it "
                    "would found another cluster; list the members in --cluster");
    }
}

void leadership_tick(Leadership *leadership)
{
    const Membership *membership = raft_membership(leadership->raft);

    if (!has_same_members(membership, &leadership->membership)) {
        leadership->membership = *membership;
        announce_members(leadership->context, membership);
    }
}
