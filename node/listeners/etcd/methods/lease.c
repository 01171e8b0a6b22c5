/* LeaseGrant and LeaseRevoke, and what all methods of the service share. */
#include "node/listeners/etcd/methods/lease.h"

#include "node/runtime/base/process.h"
#include "wal/base/pack.h"

#define TTL_SECONDS_MIN 2
#define TTL_SECONDS_MAX 9000000000

void lease_ask(WriteAsk *write, Rpc *rpc, const char *name, int64_t id, AskDone *done)
{
    Buffer fields = {0};

    pack_map(&fields, 1);
    pack_uint_field(&fields, "lease", (uint64_t)id);
    ask_write(write, rpc, name, buffer_bytes(&fields), done);
    buffer_free(&fields);
}

int64_t lease_granted_seconds(Bytes reply)
{
    return (int64_t)((reply_number(reply, "ttl_ms") + SECOND_MS - 1) / SECOND_MS);
}

void lease_send(Rpc *rpc, CommitId revision, int64_t id, int64_t ttl_seconds)
{
    Etcd__Header header = rpc_header(rpc, revision);
    Etcd__LeaseResponse response = ETCD__LEASE_RESPONSE__INIT;

    response.header = &header;
    response.id = id;
    response.ttl = ttl_seconds;
    rpc_send_message(rpc, &response.base);
}

typedef struct Grant {
    WriteAsk write;
    bool id_is_ours;
    int64_t id;
    int64_t ttl_seconds;
} Grant;

static void on_granted(Ask *ask, const Failure *failure, Bytes reply);

static void ask_to_grant(Rpc *rpc)
{
    Grant *grant = rpc->state;
    Buffer fields = {0};

    if (grant->id_is_ours) {
        grant->id = (int64_t)(1 + process_random() % INT64_MAX);
    }
    pack_map(&fields, 2);
    pack_uint_field(&fields, "lease", (uint64_t)grant->id);
    pack_uint_field(&fields, "ttl_ms", (uint64_t)grant->ttl_seconds * SECOND_MS);
    ask_write(&grant->write, rpc, "lease_create", buffer_bytes(&fields), on_granted);
    buffer_free(&fields);
}

static void on_granted(Ask *ask, const Failure *failure, Bytes reply)
{
    const Grant *grant = ask->rpc->state;

    if (failure == NULL) {
        lease_send(ask->rpc, reply_number(reply, "commit"), grant->id, grant->ttl_seconds);
    } else if (grant->id_is_ours && failure->text == FAILURE_LEASE_EXISTS.text) {
        ask_to_grant(ask->rpc);
    } else {
        rpc_end(ask->rpc, failure);
    }
}

static void receive_grant(Rpc *rpc, const ProtobufCMessage *message)
{
    const Etcd__LeaseGrantRequest *request = (const Etcd__LeaseGrantRequest *)message;
    Grant *grant = rpc->state;

    if (request->ttl > TTL_SECONDS_MAX) {
        rpc_end(rpc, &FAILURE_TTL_TOO_LARGE);
        return;
    }
    grant->id_is_ours = request->id == 0;
    grant->id = request->id;
    grant->ttl_seconds = request->ttl < TTL_SECONDS_MIN ? TTL_SECONDS_MIN : request->ttl;
    ask_to_grant(rpc);
}

const Method METHOD_LEASE_GRANT = {
    .request = &etcd__lease_grant_request__descriptor,
    .response = &etcd__lease_response__descriptor,
    .state_bytes = sizeof(Grant),
    .receive = receive_grant,
};

static void on_revoked(Ask *ask, const Failure *failure, Bytes reply)
{
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        rpc_send_header(ask->rpc, reply_number(reply, "commit"));
    }
}

static void receive_revoke(Rpc *rpc, const ProtobufCMessage *message)
{
    int64_t id = ((const Etcd__LeaseName *)message)->id;

    if (id == 0) {
        rpc_end(rpc, &FAILURE_LEASE_NOT_FOUND);
    } else {
        lease_ask(rpc->state, rpc, "lease_revoke", id, on_revoked);
    }
}

const Method METHOD_LEASE_REVOKE = {
    .request = &etcd__lease_name__descriptor,
    .response = &etcd__header_only__descriptor,
    .state_bytes = sizeof(WriteAsk),
    .receive = receive_revoke,
};
