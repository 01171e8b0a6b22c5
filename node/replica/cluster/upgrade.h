/* Raising the cluster's format. Each node's hello says which formats it reads and which it offers,
 * and the leader logs the raise once every member, learners too, offers it. Until then all that is
 * written or sent can be read by the releases of the format before. */
#pragma once

#include "engine/engine.h"
#include "node/replica/cluster/leadership.h"

typedef struct Upgrade {
    const Context *context;
    const Raft *raft;
    const Contacts *contacts;
    const Leadership *leadership;

    Format announced;
    Millis complain_ms;
} Upgrade;

/* After recovery: the format that the engine has now is no news. */
void upgrade_init(Upgrade *upgrade, const Context *context, const Raft *raft,
                  const Contacts *contacts, const Leadership *leadership, const Engine *engine);

/* The newest format that this node lets the cluster rise to. */
Format upgrade_offer(const ReplicaSettings *settings, const Engine *engine);
/* The format that a leader should raise the cluster to now, or 0. */
Format upgrade_due(const Upgrade *upgrade, const Engine *engine);
/* Whether the node is known to run a release that cannot read the log. If so, that is logged. */
bool upgrade_excludes(const Context *context, const Engine *engine, Contact *contact);

/* Appends who holds the format back, as ": node 2 is not running, ..."; nothing if nobody. */
void upgrade_list_hindrances(const Upgrade *upgrade, const Engine *engine, Buffer *text);

/* Logs a raise, or who holds it back. */
void upgrade_tick(Upgrade *upgrade, const Engine *engine);
