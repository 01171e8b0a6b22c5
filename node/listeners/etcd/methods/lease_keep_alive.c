/* LeaseKeepAlive. Each renewal waits for a sync, so many of one stream are in flight together. */
#include "node/listeners/etcd/methods/lease.h"

#include "node/api/confine.h"
#include "wal/base/memory.h"

#define RENEWALS_MAX 1024

typedef struct Renewal {
    WriteAsk write;
    List membership;
    int64_t id;
    bool is_done;
    int64_t ttl_seconds; /* 0 if there is no such lease */
    CommitId revision;
} Renewal;

typedef struct KeepAlive {
    List renewals; /* in the order asked; set up by the first */
    size_t count;
    bool half_closed;
} KeepAlive;

static Renewal *renewal_of(Ask *ask)
{
    return CONTAINER_OF(ask, Renewal, write.ask);
}

static void answer_renewals(Rpc *rpc)
{
    KeepAlive *stream = rpc->state;

    LIST_EACH (node, &stream->renewals) {
        Renewal *renewal = CONTAINER_OF(node, Renewal, membership);

        if (!renewal->is_done) {
            break;
        }
        lease_send(rpc, renewal->revision, renewal->id, renewal->ttl_seconds);
        list_remove(node);
        free(renewal);
        stream->count--;
    }
    rpc_pause(rpc, stream->count == RENEWALS_MAX);
    if (stream->half_closed && stream->count == 0) {
        rpc_end(rpc, NULL);
    }
}

static void finish_renewal(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
        return;
    }
    renewal_of(ask)->is_done = true;
    answer_renewals(ask->rpc);
}

static Status answer_revision(Answering *answering, Error *error)
{
    (void)error;
    renewal_of(ask_of(answering->request))->revision = answering->view.commit;
    return STATUS_OK;
}

/* A refusal names no commit. */
static void finish_without_lease(Renewal *renewal, Rpc *rpc)
{
    static const Operation REVISION = {OWN_READ("revision", answer_revision, confine_in_answer)};

    ask_read(&renewal->write.ask, rpc, &REVISION, AT_LEAST(0), finish_renewal);
}

static void on_renewed(Ask *ask, const Failure *failure, Bytes reply)
{
    Renewal *renewal = renewal_of(ask);

    if (ask->status == STATUS_NOT_FOUND) {
        finish_without_lease(renewal, ask->rpc);
        return;
    }
    renewal->ttl_seconds = lease_granted_seconds(reply);
    renewal->revision = reply_number(reply, "commit");
    finish_renewal(ask, failure, reply);
}

static void receive_renewal(Rpc *rpc, const ProtobufCMessage *message)
{
    KeepAlive *stream = rpc->state;
    Renewal *renewal = NEW(Renewal);

    if (stream->count++ == 0) {
        list_init(&stream->renewals);
    }
    list_append(&stream->renewals, &renewal->membership);
    rpc_pause(rpc, stream->count == RENEWALS_MAX);
    renewal->id = ((const Etcd__LeaseName *)message)->id;
    if (renewal->id == 0) {
        finish_without_lease(renewal, rpc);
    } else {
        lease_ask(&renewal->write, rpc, "lease_renew", renewal->id, on_renewed);
    }
}

static void end_renewals(Rpc *rpc)
{
    KeepAlive *stream = rpc->state;

    stream->half_closed = true;
    if (stream->count == 0) {
        rpc_end(rpc, NULL);
    }
}

static void release_renewals(Rpc *rpc)
{
    KeepAlive *stream = rpc->state;

    if (stream->count > 0) {
        LIST_EACH (node, &stream->renewals) {
            free(CONTAINER_OF(node, Renewal, membership));
        }
    }
}

const Method METHOD_LEASE_KEEP_ALIVE = {
    .request = &etcd__lease_name__descriptor,
    .response = &etcd__lease_response__descriptor,
    .client_streams = true,
    .server_streams = true,
    .state_bytes = sizeof(KeepAlive),
    .receive = receive_renewal,
    .half_closed = end_renewals,
    .release = release_renewals,
};
