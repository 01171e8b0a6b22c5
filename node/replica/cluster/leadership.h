/* Who leads and who the members are, as this node last saw it. Each change is logged. */
#pragma once

#include "node/replica/cluster/contacts.h"

typedef struct Leadership {
    Context *context;
    const Raft *raft;
    const Contacts *contacts;

    Incarnation leader; /* 0: none */
    Millis since_ms;    /* since when it has led, or there has been none */
    Term term;          /* the latest that had a leader */
    Term stood_term;    /* the latest in which this node stood */
    Term led_term;      /* the latest in which this node led, in this run */
    Membership membership;
} Leadership;

void leadership_init(Leadership *leadership, Context *context, const Raft *raft,
                     const Contacts *contacts);

/* Raft has started anew: the time without a leader counts from now. */
void leadership_restart(Leadership *leadership);
/* Notices a change of role or leader. At the start of each step. */
void leadership_observe(Leadership *leadership);
/* Notices a change of members. */
void leadership_tick(Leadership *leadership);

static inline bool leadership_is_ours(const Leadership *leadership)
{
    return leadership->leader == leadership->context->incarnation;
}

/* How long the leader has led, or there has been none. */
static inline Millis leadership_age_ms(const Leadership *leadership)
{
    return leadership->context->now_ms - leadership->since_ms;
}
