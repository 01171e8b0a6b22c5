/* The inside of a TideClient.
 *
 * One mutex guards it all. Users' threads send calls, nng's threads read replies and run callbacks,
 * and the client's own thread, the keeper, does whatever is due to time: deadlines, retries,
 * redials and probes of quiet nodes. Unless noted, the functions here need the mutex held. */
#pragma once

#include "node/client/call.h"
#include "node/client/credentials.h"
#include "replication/link/link.h"

#define ENDPOINTS_MAX 64
#define CALL_BUCKETS 1024
#define NEVER UINT64_MAX
/* The longest that a frame is held back, and the time between tries of a call that has no node. */
#define SOON_MS 10
/* The request id of an endpoint's own `status` request. No call has it. */
#define PROBE_ID LINK_REQUEST_BIT

struct Endpoint {
    TideClient *client;
    char *url;
    struct nng_tls_config *tls;
    Link *link;        /* NULL between connections */
    bool is_connected; /* the node has answered `status` on an open link */
    List calls;        /* sent here and not answered */
    char trouble[160]; /* why the last connection ended */
    bool dropped;      /* the link is closing, and `trouble` says why */
    unsigned failed_dials;
    Millis dial_at_ms;
    Millis unauthorized_at_ms; /* when it last refused the token; 0 once it accepts it */

    /* What the node last said of itself. */
    uint64_t member;
    Buffer cluster; /* encoded; empty until it has formed */
    bool shunned;   /* it knows no leader, or could not serve a call: prefer others */

    size_t unflushed;    /* frames */
    size_t prompt_calls; /* those of `calls` that the node answers as soon as it can */
    uint64_t sent_bytes; /* at the last tick that found a backlog */
    bool used;           /* since the last probe */
    bool owes;           /* a frame is expected */
    bool heard;          /* since the last tick */
    bool probing;        /* a probe is unanswered */
    Millis quiet_since_ms;
    Millis probed_at_ms;

    size_t callbacks_ended; /* in this run of frames; only the link's events touch it */
};

struct TideClient {
    pthread_mutex_t mutex;
    pthread_cond_t keeper_wakes;
    pthread_cond_t calls_ended;
    pthread_t keeper;
    Millis keeper_due_ms; /* its next round; NEVER while the client is idle */
    bool closing;
    Millis opened_at_ms;
    Millis called_at_ms;
    uint64_t timeout_ms;
    Credentials credentials;

    Endpoint *endpoints;
    size_t endpoint_count;
    size_t reader; /* the endpoint that serves reads, until it fails */
    uint64_t leader;
    Term leader_term;
    Buffer cluster; /* encoded; adopted from the first node that takes a call */

    List waiting; /* calls that need an endpoint */
    Call *buckets[CALL_BUCKETS];
    uint32_t last_id;
    size_t call_count;
    size_t under_way; /* asynchronous calls with no outcome yet */
    size_t under_way_max;
    size_t callbacks_due; /* asynchronous calls whose callback has not returned */

    Buffer session; /* encoded */
    uint64_t last_sequence;
    List unanswered_writes; /* by sequence number */
};

/* client.c */

/* Takes the call over and starts it. Without the mutex. */
MUST_USE TideStatus client_submit(TideClient *client, Call *call);
/* Ends and frees a call that the dispatcher has let go. Without the mutex. Returns how many
 * callbacks to report to client_settle. */
size_t client_end_call(TideClient *client, Call *call, const Reply *reply);
/* Sends what has been queued, and wakes those who wait for calls to end. Releases the mutex. */
void client_settle(TideClient *client, size_t callbacks_ended);
/* Brings the keeper's next round forward to that time, unless the client is idle. */
void client_remind_keeper(TideClient *client, Millis time_ms);
/* Fails in a callback. Without the mutex. */
MUST_USE TideStatus client_may_block(void);

/* dispatch.c: which node gets a call, and what a reply means for it. */

void dispatch_start(TideClient *client, Call *call, Millis now_ms);
/* Sends the waiting calls whose time has come. */
void dispatch_waiting(TideClient *client, Millis now_ms);
/* Returns the call that this reply ends, if it ends one. */
Call *dispatch_reply(Endpoint *endpoint, uint32_t id, const Reply *reply);
/* The connection is gone: its calls need another. */
void dispatch_recall(Endpoint *endpoint);
/* Moves the calls that have no hope left to `failed`, each with its error in `refusal`. */
void dispatch_expire(TideClient *client, Millis now_ms, List *failed);

/* route.c */

/* NULL if the call must wait. */
Endpoint *route_choose(TideClient *client, const Call *call, Millis now_ms);
/* Whether every endpoint now belongs to a cluster other than the client's. */
bool route_is_foreign(const TideClient *client);
/* Whether no endpoint can be reached but to refuse the token, as one has done since that time. */
bool route_is_unauthorized(const TideClient *client, Millis since_ms);
/* Appends what stands in the way at each endpoint. */
void route_describe(const TideClient *client, Buffer *text);

/* endpoint.c: the connection to one node. */

/* Fills in the client's endpoints from "A,B,C". */
MUST_USE TideStatus endpoints_parse(TideClient *client, const char *list);
void endpoint_send(Endpoint *endpoint, uint32_t id, Bytes body, Millis now_ms);
/* Whether the queued frames can wait for others, and leave with them after the next reply. */
bool endpoint_can_gather(const Endpoint *endpoint);
/* Dials, probes or drops the connection, if it is time to. */
void endpoint_tick(Endpoint *endpoint, Millis now_ms);
void endpoint_drop(Endpoint *endpoint, const char *trouble);
