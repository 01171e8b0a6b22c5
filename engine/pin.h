/* The writer's side of views and of readers' pins: it shows them what is published, and learns how
 * far it may sweep. view.h has the readers' side. */
#pragma once

#include "engine/view.h"
#include "wal/base/list.h"

#include <pthread.h>

typedef struct Pins {
    pthread_mutex_t lock;
    List list;
    bool retired;
} Pins;

void pins_init(Pins *pins);
void pins_free(Pins *pins);

/* Lets views open at the database's published commit, and no longer below its horizon. */
void view_show_published(Engine *engine);

/* A pin on the horizon, or on `ceiling` if that is lower, in which case the caller has it pinned.
 * It holds back the sweep alone: engine_oldest_pin leaves it out. */
Pin *pin_hold_horizon(Engine *engine, CommitId ceiling);
/* The lowest commit that is pinned now or can be pinned later. */
CommitId pins_floor(Engine *engine);
