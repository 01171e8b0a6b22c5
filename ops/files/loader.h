/* Commits records in batches, several in flight at once, and knows the fate of each. */
#pragma once

#include "ops/command/console.h"
#include "ops/files/records.h"

#include <pthread.h>

#define BATCHES_UNDER_WAY_MAX 4

/* Records that follow each other in the file. Empty if `first` is 0. */
typedef struct Span {
    uint64_t first;
    uint64_t last;
    uint64_t first_line;
    uint64_t last_line; /* where the last record starts */
    CommitId commit;    /* the highest that wrote any of them; 0 if it is unknown whether one did */
} Span;

typedef struct Flight {
    struct Loader *loader;
    Span span;
    bool landed; /* under the loader's lock; what follows is the callback's until then */
    TideStatus status;
    Buffer message;
    Buffer key;
    Buffer reply;
} Flight;

typedef struct Loader {
    Console *console;
    TideBatch *batch;
    Span filling;
    size_t filling_count;
    size_t filling_bytes;
    bool filling_overwrites;

    pthread_mutex_t lock;
    pthread_cond_t landing;
    Flight flights[BATCHES_UNDER_WAY_MAX]; /* a ring */
    uint64_t sent;
    uint64_t settled;

    /* For others to read. Nothing is sent after a failure, so the spans are few. */
    Span spans[BATCHES_UNDER_WAY_MAX + 1]; /* what was committed or may be, in the file's order */
    size_t span_count;
    const Flight *failure; /* the earliest, or NULL */
} Loader;

/* The loader must not move until it is freed. */
void loader_init(Loader *loader, Console *console);
/* `overwrites` says that an earlier record had the same key. False once a batch has failed. */
MUST_USE bool loader_add(Loader *loader, const Record *record, bool overwrites);
/* Sends the last batch, unless one has failed. */
void loader_flush(Loader *loader);
/* Waits until the fate of every batch that was sent is in `spans`. */
void loader_settle(Loader *loader);
/* Only after loader_settle. */
void loader_free(Loader *loader);
