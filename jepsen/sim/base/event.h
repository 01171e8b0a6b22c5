/* Something that will happen in a world. */
#pragma once

#include "jepsen/sim/base/errand.h"

typedef struct World World;
typedef struct Machine Machine;
typedef struct Event Event;

struct Event {
    void (*happen)(World *world, const Event *event);
    /* If set, the event is void unless this machine's present process is still running then. */
    Machine *machine;
    void *subject;
    uint64_t number;
    Buffer payload; /* freed with the event */

    Micros due_us;
    uint64_t order;
    uint64_t run;
};

void event_schedule(World *world, Micros delay_us, Event event);
/* Moves time to the earliest event and makes it happen. */
void event_run_next(World *world);
void event_drop_all(World *world);

static inline Buffer payload_of(Bytes bytes)
{
    Buffer payload = {0};

    buffer_append(&payload, bytes);
    return payload;
}
