/* What each node tells every other of itself, at least once per election timeout.
 *
 * A hello's body is the sender's peer, client and HTTP address, and then its cluster's founders,
 * or before it has a cluster the members that it expects. Last comes its address for etcd's API,
 * which earlier releases neither send nor look for. */
#pragma once

#include "engine/engine.h"
#include "node/replica/cluster/forming.h"
#include "node/replica/cluster/leadership.h"

typedef struct Hellos {
    Context *context;
    Raft *raft;
    const Founders *founders;
    Contacts *contacts;
    Forming *forming;
    const Leadership *leadership;

    Millis due_ms;
} Hellos;

void hellos_init(Hellos *hellos, Context *context, Raft *raft, const Founders *founders,
                 Contacts *contacts, Forming *forming, const Leadership *leadership);

void hellos_receive(Hellos *hellos, const Engine *engine, Contact *from, const PeerMessage *hello);

/* These three make hellos due, and hellos_send sends those that are. */
void hellos_greet(Hellos *hellos, MemberId peer);
void hellos_greet_all(Hellos *hellos);
void hellos_tick(Hellos *hellos);
void hellos_send(Hellos *hellos, const Engine *engine);
