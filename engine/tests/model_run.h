/* A run of the model test: two engines that share a log and take turns to lead. */
#pragma once

#include "engine/image.h"
#include "engine/tests/model.h"

#include <pthread.h>
#include <stdatomic.h>

#define ENTRIES_MAX 8000
#define REPLICA_PINS 2

typedef struct Logged {
    Bytes record;
    Attempt attempt;
    Bytes answer;
    Status status;
    CommitId commit; /* the newest, and the next two, once it is applied */
    CommitId horizon;
    Unversioned unversioned;
} Logged;

typedef struct Replica {
    Engine *engine;
    LogIndex sealed;
    LogIndex published;
    Pin *pins[REPLICA_PINS];
} Replica;

typedef struct Run {
    Model *model;
    Dice dice;
    EngineOptions options;
    Replica replicas[2]; /* reader threads use the first; images replace the second */
    Replica *leader;
    Replica *follower;
    Logged log[ENTRIES_MAX];
    LogIndex last;
    LogIndex committed;
    LogIndex forgotten; /* the sessions of entries up to here are gone */
    Image *image;
    LogIndex image_index;
    Engine *loading;
    pthread_t loader;       /* unless single-threaded */
    unsigned statuses_seen; /* a bit for each */
    atomic_bool stop;
    atomic_size_t reads;
} Run;

/* model_replicas.c */
void replica_publish(Run *run, Replica *replica, LogIndex index);
void replica_publish_some(Run *run, Replica *replica);
/* Checks the next deadline of a replica that is between two records. */
void replica_check_deadline(const Run *run, const Replica *replica);
void replica_sweep_some(Run *run, const Replica *replica);
void run_check_pinned(Run *run, const Pin *pin, bool everything);
void replica_read_some(Run *run, const Replica *replica);
void replica_work(Run *run, Replica *replica, const Proposal *proposal);
void run_follow(Run *run, LogIndex index);
void run_append(Run *run, const Proposal *proposal, const Decision *decision);
void run_discard_some(Run *run);
void run_change_leader(Run *run);
void release_pin(Pin **pin);
void replica_move_a_pin(Run *run, Replica *replica);
void replica_release_pins(Replica *replica);
void run_load_image(Run *run);
void run_take_or_load_image(Run *run, const Replica *replica);
void run_publish_everywhere(Run *run);

/* model_leader.c */
void run_propose(Run *run, Proposal proposal);
void run_propose_at_random(Run *run);
void run_retry(Run *run);
void run_do_all_chores(Run *run);
void run_do_chores(Run *run);
