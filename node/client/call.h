/* One request, from its encoding through all its attempts to its outcome. */
#pragma once

#include "node/client/fields.h"
#include "node/client/reply.h"
#include "wal/base/list.h"

typedef struct Endpoint Endpoint;

typedef enum CallKind {
    CALL_READ,   /* safe to repeat */
    CALL_STATUS, /* a read that a node answers even before its cluster has formed */
    CALL_WRITE,  /* safe to repeat under its session and sequence number */
    CALL_ONCE,   /* of unknown effect: repeated only if it certainly had none */
} CallKind;

/* How long a node may keep one attempt waiting. */
typedef enum Patience {
    PATIENCE_SHARE, /* a share of the time left, so that other nodes can be tried */
    PATIENCE_ALL,   /* the work itself may take long */
    PATIENCE_WATCH, /* running out of time is a good answer */
} Patience;

typedef struct Operation {
    const char *name;
    CallKind kind;
    Patience patience;
    unsigned reply_fields; /* those that a successful reply must have */
} Operation;

typedef enum OperationId {
    OPERATION_GET,
    OPERATION_SCAN,
    OPERATION_QUERY,
    OPERATION_HISTORY,
    OPERATION_DIGEST,
    OPERATION_LOG,
    OPERATION_INDEX_LIST,
    OPERATION_PIN_LIST,
    OPERATION_BEGIN,
    OPERATION_CHANGES,
    OPERATION_PUT,
    OPERATION_DELETE,
    OPERATION_COMMIT,
    OPERATION_INDEX_CREATE,
    OPERATION_INDEX_DROP,
    OPERATION_PIN_CREATE,
    OPERATION_PIN_DROP,
    OPERATION_LEASE_GRANT,
    OPERATION_LEASE_RENEW,
    OPERATION_LEASE_REVOKE,
    OPERATION_STATUS,
    OPERATION_RELEASE,
    OPERATION_READERS,
    OPERATION_VACUUM,
    OPERATION_CHECKPOINT,
    OPERATION_VERIFY,
    OPERATION_BACKUP,
    OPERATION_BACKUP_READ,
    OPERATION_COUNT,
} OperationId;

extern const Operation operations[OPERATION_COUNT];

typedef struct Call Call;

/* Runs once, with no lock held. The reply is borrowed, and the call is freed afterwards. */
typedef void CallEnd(const Call *call, const Reply *reply);

struct Call {
    /* Set by whoever makes the call. */
    Fields fields;
    Operation operation;
    uint64_t timeout_ms; /* 0 for the client's */
    Endpoint *only;      /* if not NULL, no other may take it */
    Millis attempt_ms;   /* a node's time for the first attempt; 0 for the usual */
    unsigned detour;  /* if not 0, the first attempt avoids the leader, by a way of that number */
    bool own_session; /* the fields hold `session` already */
    bool own_cluster;
    bool own_token;
    bool asynchronous; /* counts as in flight */
    CallEnd *end;      /* may be NULL */
    TideCallback *callback;
    void *context;

    /* The dispatcher's. */
    List in_queue;   /* its endpoint's, or that of the calls waiting for one */
    List in_session; /* while it holds a sequence number */
    Call *next_in_bucket;
    uint32_t id;
    unsigned attempts;
    Endpoint *endpoint; /* of the latest attempt */
    uint64_t tried;     /* the endpoints of all attempts, as endpoint_bit gives them */
    uint64_t sequence;
    Millis started_ms;
    Millis watch_until_ms;
    Millis retry_at_ms;
    Millis deadline_ms;
    bool in_doubt;      /* an attempt may have taken effect */
    Buffer refusal;     /* the latest error reply */
    Buffer unconfirmed; /* a reply that will do if no node can confirm a pin's name */
};

/* What the library adds to each attempt. */
typedef struct Stamp {
    Millis timeout_ms;
    Bytes cluster; /* encoded, as are the next two; empty to leave it out */
    Bytes token;
    Bytes session;
    uint64_t done;
} Stamp;

Call *call_new(OperationId operation, uint64_t timeout_ms);
/* A call for a user's own request map. */
MUST_USE TideStatus call_from_request(TideValue request, const TideCallOptions *options,
                                      Call **call);
/* The frame's body for one attempt; valid until the call next changes. */
Bytes call_stamp(Call *call, const Stamp *stamp);
void call_free(Call *call);

/* A successful reply, which its receiver frees with buffer_free(&answer.map). */
typedef struct Answer {
    Buffer map;
    CommitId view;
    CommitId commit;
    Endpoint *endpoint;
    bool unconfirmed; /* the node said so; one of the first release never does */
} Answer;

/* These take the call over, whatever they return. */

/* Waits for the outcome. After a failure there is nothing to free. */
MUST_USE TideStatus call_run(TideClient *client, Call *call, Answer *answer);
MUST_USE TideStatus call_run_for_commit(TideClient *client, Call *call, uint64_t *commit);
MUST_USE TideStatus call_run_for_reply(TideClient *client, Call *call, TideValue *reply);
MUST_USE TideStatus call_run_async(TideClient *client, Call *call, TideCallback *callback,
                                   void *context);
