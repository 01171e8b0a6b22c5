/* Conditional requests for one key, as in RFC 9110, section 13. Any thread.
 *
 * A tag is "CLUSTER-COMMIT": the cluster's id, and the commit that last wrote the key. A key that
 * is deleted and put again has a new commit, and a restored cluster, which uses commit ids again,
 * has a new id. The raw value is another representation, so its tag ends in "-raw". A write takes
 * either. */
#pragma once

#include "node/listeners/http/request.h"
#include "node/listeners/http/response.h"

/* Which precondition headers a route takes. */
typedef enum Preconditions {
    PRECONDITIONS_NONE,
    PRECONDITIONS_READ,  /* If-Match and If-None-Match, held against the reply */
    PRECONDITIONS_WRITE, /* the same, as conditions for the leader to decide */
    /* A browser may ask whether what it has from an earlier server at this address is still good.
     * It never is, and a refusal would keep the page from loading. */
    PRECONDITIONS_STALE,
} Preconditions;

/* Refuses any that is malformed, or that the route would ignore. The others here rely on it. */
MUST_USE Status preconditions_check(const HttpRequest *request, Preconditions taken, Error *error);

/* Gives the 200 for a key that `commit` wrote its tag, and makes it a 304 or a 412 if need be. */
void preconditions_apply(const HttpRequest *request, CommitId commit, HttpResponse *response);

/* A condition of the wire protocol can say neither "one of" nor "none of". For such a write the key
 * is first read, for the request's `current`. */
bool preconditions_need_current(const HttpRequest *request);
Current preconditions_current_of(Bytes reply);
/* Adds the field `if` to a write, unless it has no precondition. */
MUST_USE Status preconditions_pack(const HttpRequest *request, WireRequest *wire, Error *error);
