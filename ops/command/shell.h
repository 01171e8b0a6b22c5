/* What the shell keeps between commands, beside what is in the Console. */
#pragma once

#include "ops/command/console.h"

#define SAVEPOINTS_MAX 1000

typedef struct Savepoint {
    char name[NAME_BYTES_MAX + 1];
    uint64_t id;
} Savepoint;

typedef struct Shell {
    bool leaving;
    Savepoint *savepoints; /* of the open transaction, oldest first */
    size_t savepoint_count;
} Shell;

/* Rolls back the open transaction, if there is one. */
void shell_drop_transaction(Console *console);
