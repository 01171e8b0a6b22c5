/* Forming a cluster, and joining one.
 *
 * The listed node with the lowest id chooses the founders, once every other has said that it is
 * empty. Any other empty node copies them from a hello. It has a vote only if they name its
 * incarnation, so a wiped node has none.
 *
 * A node that lists only itself may have been grown into a cluster, and wiped since. So if peers
 * can reach it, it listens for an election timeout before it founds another. */
#pragma once

#include "node/replica/cluster/contacts.h"
#include "node/replica/task.h"
#include "wal/store.h"

typedef struct Forming {
    Context *context;
    Service *service;
    Store *store;
    Founders *founders;
    Contacts *contacts;

    Task saving;
    Millis due_ms; /* for another try at saving, or another word on the wait */
    bool formed;   /* until that is taken */
} Forming;

void forming_init(Forming *forming, Context *context, Service *service, Store *store,
                  Founders *founders, Contacts *contacts);

/* Takes the members that a hello names: the sender's founders, or those that it expects. */
void forming_hear(Forming *forming, Contact *from, const PeerMessage *hello,
                  const Membership *members);
void forming_tick(Forming *forming);

/* True once, when the founders have become durable and are in effect. Raft is to start from them.
 */
bool forming_take_formed(Forming *forming);
