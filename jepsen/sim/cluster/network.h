/* The connections between machines. Each dials its peers, as the server does, and sends over its
 * own connections only. Messages keep their order unless the plan makes them late or doubles them.
 */
#pragma once

#include "jepsen/sim/checks/observer.h"

typedef struct Connection {
    Machine *from;
    Machine *to;
    uint64_t address_hash; /* 0: not routed */
    bool open;
    uint64_t far_run; /* of the process that accepted it */
    uint64_t breaks;
    Micros heard_us;
    Micros last_arrival_us;
    Micros cut_until_us; /* messages in this direction vanish */
    Micros lag_until_us; /* they take `lag_us` longer, in order */
    Micros lag_us;
    uint64_t round; /* of the last reply to an append */
} Connection;

/* Sees each message that is sent, and may lose it by returning false. */
typedef bool Filter(void *state, const Parcel *parcel);

typedef struct Network {
    Sim *sim;
    Machine *machines;
    Observer *observer;
    const Refill *refill;
    Connection connections[MACHINES_MAX][MACHINES_MAX];
    Filter *filter; /* may be NULL */
    void *filter_state;
    uint64_t shipped_bytes; /* the furthest that a checkpoint has got, since this was zeroed */
} Network;

void network_init(Network *network, Machine *machines, Observer *observer, const Refill *refill);
/* Replaces the filter. */
void network_filter(Network *network, Filter *filter, void *state);

/* The Host's functions. */
void network_route(Network *network, const Machine *machine, MemberId peer, const char *address);
bool network_send(Network *network, const Machine *machine, MemberId peer, Bytes message);

/* Has a copy of the message arrive, whatever is cut. */
void network_deliver(Network *network, const Parcel *parcel, Micros delay_us);

void network_patrol(Network *network);
/* Peers hear of a dead process at once, and of a dead machine only by its silence. */
void network_note_down(Network *network, const Machine *machine, Crash crash);

/* In one direction, until that time. With 0 it is mended. */
void network_cut(Network *network, const Machine *from, const Machine *to, Micros until_us);
void network_cut_both(Network *network, const Machine *one, const Machine *other, Micros until_us);
void network_isolate(Network *network, const Machine *machine, Micros until_us);
/* In one direction, until that time. */
void network_lag(Network *network, const Machine *from, const Machine *to, Micros lag_us,
                 Micros until_us);
/* Whether it is the first reply to a round that confirms reads. For a filter. */
bool network_confirms_round(Network *network, const Parcel *parcel);
/* Closes the connection, and loses what is on its way. */
void network_break(Network *network, const Machine *from, const Machine *to);
