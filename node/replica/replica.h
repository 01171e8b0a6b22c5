/* One node's logic: Raft, the store and the engine, joined. It starts no thread and touches the
 * world only through its Host.
 *
 * The core thread hands it events (messages, calls, finished jobs), and then calls replica_step.
 * Unless noted, functions here belong to that thread. */
#pragma once

#include "node/api/call.h"
#include "node/replica/host.h"

typedef struct Replica Replica;

/* Opens the data directory and recovers it; blocks. The host and settings outlive the replica. */
MUST_USE Status replica_open(const Host *host, const ReplicaSettings *settings, Replica **replica,
                             Error *error);

/* For the listeners. Any thread; valid until replica_close. */
Service *replica_service(Replica *replica);

/* A message that another replica sent. It names its sender, and is checked here. */
void replica_receive(Replica *replica, Bytes encoded);
/* A connection to the peer has opened, or has closed. */
void replica_peer_found(Replica *replica, MemberId peer);
void replica_peer_lost(Replica *replica, MemberId peer);
/* The peer is running, but messages between the two may be held up. */
void replica_peer_busy(Replica *replica, MemberId peer);
/* Takes a call for which the service said SERVED_WAITS. It comes back through its listener. */
void replica_submit(Replica *replica, Call *call);
/* A job that the host has run. */
void replica_finish_job(Replica *replica, Job *job);

/* Does a bounded amount of work. Returns how long the thread may sleep if no event comes. */
Millis replica_step(Replica *replica);

/* Begins a clean shutdown: a leader hands over, and calls in flight get a moment to end. */
void replica_stop(Replica *replica);
/* True once the shutdown is through, or the replica has failed. Step no more after that. */
bool replica_has_stopped(const Replica *replica);
/* Why it stopped by itself; NULL if it did not. */
const Error *replica_failure(const Replica *replica);

/* Answers the calls that remain, and makes long jobs give up. The host then runs and finishes
 * every job that was started, those started meanwhile too. Events may still be handed over:
 * a message is ignored, and a call is answered at once. */
void replica_halt(Replica *replica);
/* After replica_halt, once no job is left and no other thread uses the service. */
void replica_close(Replica *replica);
