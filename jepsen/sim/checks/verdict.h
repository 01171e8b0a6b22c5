/* Holds each reply against the model, whether or not its client still listens. */
#pragma once

#include "jepsen/sim/clients/clients.h"

/* A few turns, and the hand-overs between them. */
#define LATENESS_US_MAX (60 * MILLISECOND_US)

void verdict_check(World *world, const Sending *sending, Bytes reply);
/* Whether the model allows this reply to a read. */
bool verdict_allows_read(World *world, const Sending *sending, Bytes reply);

/* The errors that promise that this sending has done nothing, and never will. */
static inline bool verdict_is_no_effect(Status status)
{
    return status == STATUS_UNAVAILABLE || status == STATUS_NOT_CAUGHT_UP ||
           status == STATUS_OVERLOADED;
}
