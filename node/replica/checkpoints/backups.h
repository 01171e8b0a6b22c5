/* Backups in flight. Each is a checkpoint that is held open, so that it outlasts its replacement,
 * and that a client fetches page by page. */
#pragma once

#include "node/replica/requests/calls.h"
#include "wal/store.h"

typedef struct Backups {
    Context *context;
    Store *store;
    Calls *calls;

    List open;
    size_t count;
    CallQueue waiting; /* each for the task of the backup whose id it awaits */
} Backups;

void backups_init(Backups *backups, Context *context, Store *store, Calls *calls);
void backups_close(Backups *backups);

/* For a request whose view the node's checkpoint holds. */
void backups_open(Backups *backups, Request *request);
/* ROUTE_BACKUP_READ. */
void backups_read(Backups *backups, Request *request);
/* Ends those that nobody reads. */
void backups_tick(Backups *backups);
