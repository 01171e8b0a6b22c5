/* The listener's own session, which lets it send a write again after a change of leader. etcd's
 * clients have none. Any thread. */
#pragma once

#include "engine/proposal.h"
#include "wal/base/list.h"

#include <pthread.h>

#define ATTEMPTS_SESSION_BYTES 12

typedef struct Attempts {
    uint8_t session[ATTEMPTS_SESSION_BYTES];
    pthread_mutex_t lock;
    List open; /* by sequence */
    uint64_t last;
} Attempts;

typedef struct OpenAttempt {
    List membership;
    uint64_t sequence;
} OpenAttempt;

void attempts_init(Attempts *attempts);
void attempts_free(Attempts *attempts);

/* The cluster keeps the write's answer until it is closed. */
Attempt attempts_open(Attempts *attempts, OpenAttempt *attempt);
void attempts_close(Attempts *attempts, OpenAttempt *attempt);
