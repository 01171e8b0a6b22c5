/* Owns the engine, and keeps it level with the log: published <= staged <= the log's last entry. */
#pragma once

#include "engine/view.h"
#include "node/api/service.h"
#include "node/replica/context.h"
#include "replication/raft/raft.h"

typedef struct Staging {
    Context *context;
    Service *service;
    Raft *raft;

    Engine *engine;      /* a checkpoint from the leader replaces it, so keep no copy */
    uint64_t generation; /* rises when that happens */
    List retired;        /* the replaced ones, while readers hold them */
    LogIndex staged;
    LogIndex published;
    bool replaying; /* the engine is at work on the entry after `staged` */
} Staging;

/* An empty engine, with the node's settings. Any thread. */
Engine *staging_create_engine(const Context *context);

/* Takes over an engine that holds the log up to `index`, and shows it to the service. */
void staging_init(Staging *staging, Context *context, Service *service, Raft *raft, Engine *engine,
                  LogIndex index);
/* Once no other thread uses the service, and no pin is left. */
void staging_close(Staging *staging);

/* Stages entries up to `last`, as far as the budget goes. If there are any, the engine must not be
 * at work on a proposal. */
MUST_USE Status staging_work(Staging *staging, LogIndex last, size_t *budget, Error *error);
/* On the leader: appends the record that the engine has just made of a proposal. */
void staging_append(Staging *staging, Bytes record);
/* On the leader: takes back the proposal that the engine is at work on. */
void staging_abandon(Staging *staging);

/* Shows readers what is staged and committed. False if there was nothing new. */
bool staging_publish(Staging *staging);
/* Opens the newest published view, which cannot fail. */
void staging_open_view(const Staging *staging, View *view);

/* The log has lost its entries from `index` on. */
void staging_truncate(Staging *staging, LogIndex index);
/* Switches to an engine that holds the log up to `index`. Nothing unpublished is staged. */
void staging_replace_engine(Staging *staging, Engine *engine, LogIndex index);

/* Among all engines. UINT64_MAX if there is none. */
CommitId staging_oldest_pin(const Staging *staging);
/* Frees the replaced engines that readers have let go. */
void staging_tick(Staging *staging);
