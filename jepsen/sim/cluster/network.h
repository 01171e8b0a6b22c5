/* The connections between machines. Each dials its peers, as the server does, and sends over its
 * own connections only. Messages keep their order unless the plan makes them late or doubles them.
 */
#pragma once

#include "jepsen/sim/machine/machine.h"
#include "replication/peer_message.h"
#include "replication/raft/message.h"

typedef struct Connection {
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

typedef struct Parcel {
    Machine *from;
    Machine *to;
    Bytes encoded;
    PeerMessage peer;
    RaftMessage raft; /* if it is one of Raft's */
} Parcel;

typedef struct Network {
    Connection connections[MACHINES_MAX][MACHINES_MAX];
    /* Sees each message that is sent, and may lose it by returning false. May be NULL. */
    bool (*filter)(World *world, const Parcel *parcel);
    void *filter_state;
} Network;

/* The Host's functions. */
void network_route(Machine *machine, MemberId peer, const char *address);
bool network_send(Machine *machine, MemberId peer, Bytes message);

/* Has a copy of the message arrive, whatever is cut. */
void network_deliver(const Parcel *parcel, Micros delay_us);

void network_patrol(World *world);
/* Peers hear of a dead process at once, and of a dead machine only by its silence. */
void network_note_down(Machine *machine, Crash crash);

/* In one direction, until that time. With 0 it is mended. */
void network_cut(Machine *from, Machine *to, Micros until_us);
void network_cut_both(Machine *one, Machine *other, Micros until_us);
void network_isolate(Machine *machine, Micros until_us);
/* In one direction, until that time. */
void network_lag(Machine *from, Machine *to, Micros lag_us, Micros until_us);
/* Whether it is the first reply to a round that confirms reads. For a filter. */
bool network_confirms_round(const Parcel *parcel);
/* Closes the connection, and loses what is on its way. */
void network_break(Machine *from, Machine *to);
