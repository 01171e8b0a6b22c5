/* The pins that clients hold on this node, from `begin` to `release`. Any thread. */
#pragma once

#include "engine/view.h"

typedef struct Readers Readers;
typedef struct Request Request;

Readers *readers_create(uint64_t seed);
void readers_destroy(Readers *readers);

/* A hold on the reader's pin, for the caller to release; NULL if there is no such reader. Only an
 * admin sees the readers of other tokens. */
Pin *readers_use(Readers *readers, const Request *request, uint64_t id, Millis now);
/* Fills in the error for that case. */
Status readers_not_found(uint64_t id, Error *error);

typedef struct ReaderStats {
    size_t active;
    size_t lapsed;
    Millis oldest_age_ms;
} ReaderStats;

/* Ends the readers that have been unused for longer than `timeout_ms`, and counts the rest. */
ReaderStats readers_review(Readers *readers, Millis now, Millis timeout_ms);
