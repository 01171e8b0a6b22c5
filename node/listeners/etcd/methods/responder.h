/* One try at making a response from a view, within a read's `answer`.
 *
 * Functions that take a Responder return false once the try is over: it has failed, or it is too
 * long for a view that is not patient. */
#pragma once

#include "node/listeners/etcd/methods/keys.h"
#include "node/listeners/etcd/rpc/response.h"

typedef struct Responder {
    const Rpc *rpc;
    Response *response;
    View *view;
    size_t work_bytes; /* held beside the response for now */
    size_t cost;       /* of the values so far, as plain_cost has it */
    Buffer scratch;
    const Failure *failure;
} Responder;

void responder_begin(Responder *responder, Answering *answering, Response *response);
/* `whole` is what the work returned. Tells the Ask of a failure, or has the read tried again. */
void responder_end(Responder *responder, Answering *answering, bool whole);

static inline bool responder_fail(Responder *responder, const Failure *failure)
{
    responder->failure = failure;
    return false;
}

/* Counts what it holds by now against the listener's bounds. */
MUST_USE bool responder_account(Responder *responder);
/* Whether this view has the time to copy or convert the entry's value. */
MUST_USE bool responder_has_time_for(Responder *responder, const Entry *entry);
/* Appends the entry as a KeyValue in that field. */
MUST_USE bool responder_add_entry(Responder *responder, const Entry *entry, bool with_value,
                                  uint32_t field);
