/* Follows the one node whose disk has gone back, until it again holds all that it had promised. */
#pragma once

#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/machine/parcel.h"

typedef struct Refill {
    Ledger *ledger;
    Machine *machine;    /* the one that has yet to be refilled, or NULL */
    LogPosition promise; /* it had promised nothing beyond this */
    bool shielded;       /* from elections, while it has not heard of that */
    /* The leader that held its acknowledgements, or NULL. */
    Machine *leader;
    Witness leading; /* as it was then */
    LogIndex match;
    bool has_restarted;
    bool lost_match; /* the copy ends below `match` */
} Refill;

/* The machine is down, and its disk is about to go back. */
void refill_begin(Refill *refill, Machine *machine, bool shielded);
/* After the node's witness has been brought up to date. Checks its count of rollbacks. */
void refill_observe(Refill *refill, const Machine *machine);

/* Whether the node being refilled has heard of a commit that covers its promises, and lacks it. */
bool refill_knows_its_loss(const Refill *refill, const Machine *machine);
/* False if the shield stops the message. */
bool refill_lets_pass(const Refill *refill, const Parcel *parcel);

/* Whether all that the machine has promised is committed. */
bool refill_promise_is_committed(const Ledger *ledger, const Machine *machine);
/* How far the leader believes the follower's log to match its own. */
LogIndex refill_match_at(const Ledger *ledger, const Machine *leader, const Machine *follower);
