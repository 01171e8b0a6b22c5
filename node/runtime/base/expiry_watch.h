/* Tells the log of certificates that are about to expire, or have. */
#pragma once

#include "node/api/expiries.h"

typedef struct Reminder {
    Millis expiry_ms; /* that it is about */
    Millis due_ms;
} Reminder;

/* Starts as zeros. */
typedef struct ExpiryWatch {
    Reminder reminders[CERTIFICATE_FILE_COUNT];
} ExpiryWatch;

/* About once a second, on one thread. */
void expiry_watch_review(ExpiryWatch *watch, const Expiries *expiries, Millis wall_ms);
