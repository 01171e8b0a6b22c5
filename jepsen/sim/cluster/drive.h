/* A machine's disk as its process sees it: behind a tap that fails single calls and tells the
 * observer which log entries have been synced. So what counts as durable is not the replica's own
 * word. */
#pragma once

#include "jepsen/sim/checks/observer.h"

typedef struct Drive {
    Disk disk; /* for the host */
    const Machine *machine;
    Observer *observer;
    uint64_t calls_until_error; /* 0: none is planned */
    bool gave_error;            /* since the last restart */
    bool sync_failed;
    /* The batch that was written last, while it awaits its sync. */
    Buffer unsynced; /* of LogPosition */
    int unsynced_handle;
    Buffer table;
} Drive;

void drive_init(Drive *drive, const Machine *machine, Observer *observer);
void drive_free(Drive *drive);
/* No file is open. Planned errors end. */
void drive_restart(Drive *drive, Crash crash);
