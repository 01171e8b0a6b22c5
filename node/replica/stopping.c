#include "node/replica/stopping.h"

/* In election timeouts. */
#define STOP_PATIENCE 3

void stopping_init(Stopping *stopping, Context *context, Raft *raft, const Contacts *contacts,
                   const Leadership *leadership, const Appender *appender, Deadlines *deadlines)
{
    *stopping = (Stopping){context, raft, contacts, leadership, appender, deadlines};
}

void stopping_begin(Stopping *stopping)
{
    Context *context = stopping->context;

    context->stopping = true;
    stopping->deadline_ms = context->now_ms + STOP_PATIENCE * context->settings->election_ms;
    deadlines_expire(stopping->deadlines);
}

/* Whether this node led, and the voters that could have followed it have gone. */
static bool is_deserted(const Stopping *stopping)
{
    const Membership *membership = raft_membership(stopping->raft);
    size_t running = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        running += member->voter && (member->incarnation == stopping->context->incarnation ||
                                     contacts_find_alive(stopping->contacts, member->id) != NULL);
    }
    return stopping->handed_term != 0 && running <= membership_voters(membership) / 2;
}

/* The successor may need this node's vote, and followers need a moment to turn to it. */
static bool is_handing_over(Stopping *stopping)
{
    Context *context = stopping->context;
    RaftState state = raft_state(stopping->raft);

    /* In one term only, or two nodes that both stop would pass the lead to and fro. */
    if (state.accepting && (stopping->handed_term == 0 || stopping->handed_term == state.term) &&
        raft_transfer(stopping->raft, 0)) {
        stopping->handed_term = state.term;
        context_wake(context);
        return true;
    }
    if (state.role == RAFT_LEADER) {
        return !state.accepting;
    }
    return stopping->handed_term != 0 &&
           (stopping->leadership->leader == 0 ||
            leadership_age_ms(stopping->leadership) < context->settings->heartbeat_ms);
}

void stopping_step(Stopping *stopping)
{
    Context *context = stopping->context;

    if (!context->stopping) {
        return;
    }
    if (!stopping->drained &&
        (is_deserted(stopping) ||
         (!is_handing_over(stopping) && !deadlines_have_calls(stopping->deadlines)))) {
        stopping->drained = true;
        stopping->committed = raft_state(stopping->raft).committed;
    }
    context->stopped |= context->now_ms >= stopping->deadline_ms ||
                        (stopping->drained && stopping->appender->noted >= stopping->committed);
}
