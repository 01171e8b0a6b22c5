/* What is yet to happen, by time, and at one time in the order in which it was added. */
#pragma once

#include "jepsen/sim/base/micros.h"
#include "wal/base/bytes.h"

typedef struct Event Event;

struct Event {
    void (*happen)(const Event *event);
    void *part; /* whose event it is */
    void *subject;
    uint64_t number;
    Buffer payload; /* freed with the event */

    /* If set, the number of a process while it lives, and else 0. The event dies with that process.
     */
    const uint64_t *live_run;
    /* The agenda sets these. */
    uint64_t run;
    Micros due_us;
    uint64_t order;
};

/* All zeros is empty. */
typedef struct Agenda {
    Buffer heap; /* of Event */
    uint64_t added;
} Agenda;

void agenda_free(Agenda *agenda);
void agenda_add(Agenda *agenda, Micros due_us, Event event);
/* There must be one. The caller frees its payload. */
Event agenda_take_earliest(Agenda *agenda);

static inline bool event_is_void(const Event *event)
{
    return event->live_run != NULL && (event->run == 0 || event->run != *event->live_run);
}

static inline Buffer payload_of(Bytes bytes)
{
    Buffer payload = {0};

    buffer_append(&payload, bytes);
    return payload;
}
