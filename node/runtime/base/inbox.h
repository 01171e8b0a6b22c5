/* The core thread's inbox: the one way in which other threads give it work. Whoever fills it bounds
 * its own share of it. */
#pragma once

#include "wal/base/base.h"
#include "wal/base/list.h"

typedef struct Inbox Inbox;
typedef struct Event Event;

/* Something to do on the core thread. It is in one queue at most, and may free itself. */
struct Event {
    List queue;
    void (*run)(Event *event);
};

Inbox *inbox_create(void);
/* Once nothing more is posted. */
void inbox_destroy(Inbox *inbox);

/* Any thread. Events run in the order posted, and calls are submitted in the order given. */
void inbox_post(Inbox *inbox, Event *event);
/* Takes all the calls of the list. */
void inbox_submit(Inbox *inbox, List *calls);
/* Takes the list node of a job that a lane has run. */
void inbox_return_job(Inbox *inbox, List *job);
/* Makes the core thread take a turn soon. */
void inbox_wake(Inbox *inbox);

/* The rest belongs to the core thread. */

typedef struct Arrivals {
    List jobs;
    List events;
    List calls;
} Arrivals;

/* Sleeps until something arrives, for `sleep_ms` at most, and then takes all that has. */
void inbox_take(Inbox *inbox, Millis sleep_ms, Arrivals *taken);

/* Keeps the event for the end of the present turn. */
void inbox_defer(Inbox *inbox, Event *event);
/* The list of such events, for the core thread to empty. */
List *inbox_deferred(Inbox *inbox);
