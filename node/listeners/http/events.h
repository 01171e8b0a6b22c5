/* The change feed as server-sent events: one event for each commit, whose id is the commit's.
 *
 * A stream asks for its next page of `changes` only when the last has been sent, so a slow
 * consumer holds one page and no history. */
#pragma once

#include "node/listeners/http/client.h"
#include "node/listeners/http/request.h"

typedef struct Events Events;

/* A stream opens with a read of its range at the view that it is to follow. That read finds the
 * view, and meets any refusal while there can still be a status code for it. */
#define EVENTS_OPENING_OP "scan"
MUST_USE Status events_complete_opening(const HttpRequest *request, WireRequest *wire,
                                        Error *error);

/* Takes the opening read's reply. The request outlives the stream. */
Events *events_create(HttpClient *client, const HttpRequest *request, Bytes opening_reply);
void events_destroy(Events *events);

/* The library's content reader. */
ssize_t events_read(void *context, uint64_t position, char *space, size_t room);
