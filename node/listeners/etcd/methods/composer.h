/* One try at making a response from a view, within a read's `answer`.
 *
 * Functions that take a Composer return false once the try is over: it has failed, or it is too
 * long for a view that is not patient. */
#pragma once

#include "node/listeners/etcd/methods/keys.h"
#include "node/listeners/etcd/rpc/response.h"

typedef struct Composer {
    const Rpc *rpc;
    Response *response;
    View *view;
    size_t work_bytes; /* held beside the response for now */
    size_t cost;       /* of the values so far, as plain_cost has it */
    Buffer scratch;
    const Failure *failure;
} Composer;

void composer_begin(Composer *composer, Answering *answering, Response *response);
/* `whole` is what the work returned. Tells the Ask of a failure, or has the read tried again. */
void composer_end(Composer *composer, Answering *answering, bool whole);

static inline bool composer_fail(Composer *composer, const Failure *failure)
{
    composer->failure = failure;
    return false;
}

/* Counts what it holds by now against the listener's bounds. */
MUST_USE bool composer_account(Composer *composer);
/* Whether this view has the time to copy or convert the entry's value. */
MUST_USE bool composer_has_time_for(Composer *composer, const Entry *entry);
/* Appends the entry as a KeyValue in that field. */
MUST_USE bool composer_add_entry(Composer *composer, const Entry *entry, bool with_value,
                                 uint32_t field);
