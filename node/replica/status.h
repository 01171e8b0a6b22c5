/* The reply to `status`. */
#pragma once

#include "node/replica/checkpoints/checkpoints.h"
#include "node/replica/upkeep/verify_answer.h"

typedef struct StatusSources {
    const Context *context;
    Service *service;
    Store *store;
    const Raft *raft;
    const Founders *founders;
    Contacts *contacts;
    const Staging *staging;
    const Checkpoints *checkpoints;
    const VerifyAnswers *answers;
} StatusSources;

void status_encode(const StatusSources *node, Buffer *out);
