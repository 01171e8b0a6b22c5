/* The live leases, and when each may and must end. */
#pragma once

#include "jepsen/sim/base/sim.h"

typedef struct ModelLease {
    LeaseId id;
    Millis ttl_ms;
    CommitId granted;
    CommitId ended;     /* 0 while it is live */
    Millis deadline_ms; /* in cluster time */
    Micros renewed_us;  /* not before this */
    Micros led_us;      /* the leases' `led_us` then */
} ModelLease;

typedef struct Leases {
    Sim *sim;
    Buffer live;        /* of ModelLease */
    Buffer ended;       /* likewise */
    Micros led_us;      /* the time so far that a leader is known to have worked, by its clock */
    Micros last_end_us; /* when one last expired */
} Leases;

void leases_free(Leases *leases);

size_t leases_count(const Leases *leases);
/* UINT64_MAX if there is no lease. */
Millis leases_next_deadline(const Leases *leases);
/* NULL unless it is live. Valid until the leases next change. */
const ModelLease *leases_find(const Leases *leases, LeaseId id);
/* Whether some lease had that id at the view. */
bool leases_was_live(const Leases *leases, LeaseId id, CommitId view);

/* For a committed grant, renewal or revocation that has succeeded. */
void leases_apply(Leases *leases, const Errand *errand, Millis cluster_ms);
/* Fails unless it is the lease's turn to end. */
void leases_expire(Leases *leases, LeaseId id, CommitId commit, Millis cluster_ms);
/* A leader has worked for this long. Fails if a lease has outlasted twice its TTL of such time. */
void leases_note_led(Leases *leases, Micros duration_us);
