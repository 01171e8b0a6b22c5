/* Clients work on one errand at a time. They lose replies, lose patience, and retry anywhere. */
#pragma once

#include "jepsen/sim/machine/machine.h"

/* A pin from `begin`. */
typedef struct HeldPin {
    uint64_t id; /* 0: none */
    Machine *machine;
    uint64_t run;
    CommitId view;
    bool was_newest; /* on its node, when it was taken */
    Micros begun_us; /* neither was before this */
    Micros used_us;
} HeldPin;

typedef struct Client {
    size_t session;
    Errand *errand;
    struct Sending *awaited;
    CommitId seen; /* the view or commit of its last reply */
    LeaseId lease;
    HeldPin pin;
} Client;

/* One copy of an errand's request, on its way to one machine. */
typedef struct Sending {
    struct Sending *earlier;
    Errand *errand;
    Client *client; /* NULL: it is sent once, by a script */
    Machine *machine;
    /* Set when it arrives. */
    uint64_t run;
    Micros arrived_us;
    CommitId floor;     /* the newest commit that was on a majority then */
    Call *call;         /* while it waits */
    bool was_cut_short; /* its client hung up, or its node was stopping */
    bool answered;
    Status status;
} Sending;

typedef struct Clients {
    Client all[CLIENTS_MAX];
    Buffer errands; /* of Errand *, by id */
    Sending *last_sending;
    bool working;
} Clients;

void clients_start(World *world);
void clients_free(Clients *clients);

/* Gives the errand its id. It lasts as long as the world. */
Errand *clients_add_errand(World *world, Errand errand);
Errand *clients_errand(World *world, uint64_t id);
size_t clients_errand_count(const World *world);
/* Sends it once. The reply is judged as any other. */
Sending *clients_send(Errand *errand, Machine *machine);

void clients_receive(World *world, Sending *sending, Bytes reply);

/* Whether its node is still bound to keep it. */
bool clients_pin_is_good(const HeldPin *pin);
/* Fails if the new horizon passes a pin that the leader must have known of. */
void clients_check_horizon(World *world, CommitId horizon);
