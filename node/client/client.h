/* The inside of a TideClient.
 *
 * One mutex guards it all. Users' threads send calls, a loop reads replies and runs callbacks,
 * and the client's own thread, the keeper, does whatever is due to time: deadlines, retries,
 * redials and probes of quiet nodes. Unless noted, the functions here need the mutex held. */
#pragma once

#include "node/client/call.h"
#include "node/client/credentials.h"
#include "replication/link/link.h"
#include "wal/base/text.h"

#define ENDPOINTS_MAX 64
#define CALL_BUCKETS 1024
#define LEASES_REMEMBERED 64
#define NEVER UINT64_MAX
/* The longest that a frame is held back, and the time between tries of a call that has no node. */
#define SOON_MS 10
/* The request id of an endpoint's own `status` request. No call has it. */
#define PROBE_ID LINK_REQUEST_BIT

struct Endpoint {
    TideClient *client;
    char *url;
    Link *link;        /* NULL between connections */
    bool is_open;      /* the link's handshake is through */
    bool is_connected; /* the node has answered `status` on an open link */
    List calls;        /* sent here and not answered */
    char trouble[160]; /* why the last connection ended */
    bool dropped;      /* the link is closing, and `trouble` says why */
    unsigned failed_dials;
    Millis failed_at_ms; /* when the last connection ended */
    Millis dial_at_ms;
    Millis unauthorized_at_ms; /* when it last refused the token; 0 once it accepts it */

    /* What the node last said of itself. */
    uint64_t member;
    uint64_t leader; /* 0 if it knows none */
    Term term;
    Buffer members; /* encoded; only until the client has its cluster */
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

typedef enum Vote {
    VOTE_EMPTY,   /* no endpoint has named a cluster */
    VOTE_OPEN,    /* silent endpoints may yet change the result */
    VOTE_DIVIDED, /* the answers differ, and no cluster has over half of the endpoints */
    VOTE_DECIDED, /* the client has its cluster, for good */
} Vote;

typedef struct KnownLease {
    uint64_t id;
    Millis ttl_ms;
} KnownLease;

struct TideClient {
    unsigned generation; /* of the process that opened it */
    pthread_mutex_t mutex;
    pthread_cond_t keeper_wakes;
    pthread_cond_t calls_ended;
    pthread_cond_t endpoint_heard; /* one has answered `status`, or failed */
    pthread_t keeper;
    Millis keeper_due_ms; /* its next round; NEVER while the client is idle */
    bool closing;
    Millis opened_at_ms;
    Millis called_at_ms;
    uint64_t timeout_ms;
    Credentials credentials;
    Network network;

    Endpoint *endpoints;
    size_t endpoint_count;
    size_t reader; /* the endpoint that serves reads, until it fails */
    uint64_t leader;
    Term leader_term;
    Buffer cluster; /* encoded; empty until it is given or the endpoints have voted */
    bool cluster_was_given;
    Vote vote; /* as last counted */
    Millis grace_until_ms;
    KnownLease leases[LEASES_REMEMBERED]; /* by id; a later one takes an earlier one's place */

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

/* Whether this process is a forked child of the one that opened the client. The client's threads
 * are then missing, its mutex may be locked for ever, and its sockets are the parent's. Without the
 * mutex, as is the next. */
bool client_is_inherited(const TideClient *client);
/* Fails for NULL, and for an inherited client. */
MUST_USE TideStatus client_check(const TideClient *client);
/* Takes the call over and starts it. Without the mutex. */
MUST_USE TideStatus client_submit(TideClient *client, Call *call);
/* Ends and frees a call that the dispatcher has let go. Without the mutex. Returns how many
 * callbacks to report to client_settle. */
size_t client_end_call(TideClient *client, Call *call, const Reply *reply);
/* Sends what has been queued, and wakes those who wait for calls to end. Releases the mutex. */
void client_settle(TideClient *client, size_t callbacks_ended);
/* Ends the client's idleness, or puts it off. */
void client_stay_awake(TideClient *client, Millis now_ms);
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
/* Moves the calls that have no hope left to `failed`, each with its outcome in `refusal`. */
void dispatch_expire(TideClient *client, Millis now_ms, List *failed);

/* identity.c: which cluster is the client's. */

/* Takes the id from the option, or else the environment, if either has one. */
MUST_USE TideStatus identity_expect(TideClient *client, const char *given);
/* Adopts a cluster if the endpoints' answers allow it. */
Vote identity_vote(TideClient *client, Millis now_ms);
bool identity_is_foreign(const Endpoint *endpoint);
/* Takes the endpoint's word for who leads, if it is of the client's cluster and no older. */
void identity_learn_leader(const Endpoint *endpoint);
/* An encoded id, for a message. */
Quoted identity_quote(const Buffer *cluster);
void identity_describe_division(const TideClient *client, Error *error);

/* route.c */

/* NULL if the call must wait. */
Endpoint *route_choose(TideClient *client, const Call *call, Millis now_ms);
/* Whether an endpoint that has not had the call could take it, now or once it has connected. */
bool route_has_untried(const TideClient *client, const Call *call, Millis now_ms);
/* Whether every endpoint now belongs to a cluster other than the client's. */
bool route_is_foreign(const TideClient *client);
/* Whether no endpoint can be reached but to refuse the token, as one has done since that time. */
bool route_is_unauthorized(const TideClient *client, Millis since_ms);
/* Appends what stands in the way at each endpoint. */
void route_describe(const TideClient *client, Buffer *text);

/* endpoint.c: the connection to one node. */

/* Fills in the client's endpoints from "A,B,C". */
MUST_USE TideStatus endpoints_parse(TideClient *client, const char *list);
/* A dead endpoint fails more often than this, unless the client was idle and did not dial it. */
#define FAILURE_FRESH_MS 300
/* Whether it has neither answered nor just failed. */
static inline bool endpoint_is_silent(const Endpoint *endpoint, Millis now_ms)
{
    return !endpoint->is_connected &&
           (endpoint->failed_dials == 0 || now_ms >= endpoint->failed_at_ms + FAILURE_FRESH_MS);
}
/* Its member of a set of endpoints. */
static inline uint64_t endpoint_bit(const Endpoint *endpoint)
{
    return UINT64_C(1) << (endpoint - endpoint->client->endpoints);
}
void endpoint_send(Endpoint *endpoint, uint32_t id, Bytes body, Millis now_ms);
/* Whether the queued frames can wait for others, and leave with them after the next reply. */
bool endpoint_can_gather(const Endpoint *endpoint);
/* Dials, probes or drops the connection, if it is time to. */
void endpoint_tick(Endpoint *endpoint, Millis now_ms);
void endpoint_drop(Endpoint *endpoint, const char *trouble);
