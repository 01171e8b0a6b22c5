#include "node/listeners/etcd/methods/lease.h"

#include "node/api/confine.h"
#include "node/listeners/etcd/rpc/response.h"
#include "node/listeners/etcd/rpc/write.h"
#include "node/runtime/base/process.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#define TTL_SECONDS_MIN 2
#define TTL_SECONDS_MAX 9000000000
#define SECOND_MS 1000
/* Each renewal waits for a sync, so those of one stream have to share them. */
#define RENEWALS_MAX 1024

static void ask_about(WriteAsk *write, Rpc *rpc, const char *name, int64_t id, AskDone *done)
{
    Buffer fields = {0};

    pack_map(&fields, 1);
    pack_uint_field(&fields, "lease", (uint64_t)id);
    ask_write(write, rpc, name, buffer_bytes(&fields), done);
    buffer_free(&fields);
}

/* Rounded up: the native API grants parts of a second, and 0 would say that the lease is gone. */
static int64_t granted_seconds(Bytes reply)
{
    return (int64_t)((reply_number(reply, "ttl_ms") + SECOND_MS - 1) / SECOND_MS);
}

static void send_lease(Rpc *rpc, CommitId revision, int64_t id, int64_t ttl_seconds)
{
    Etcd__Header header = rpc_header(rpc, revision);
    Etcd__LeaseResponse response = ETCD__LEASE_RESPONSE__INIT;

    response.header = &header;
    response.id = id;
    response.ttl = ttl_seconds;
    rpc_send_message(rpc, &response.base);
}

/* LeaseGrant. */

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
        send_lease(ask->rpc, reply_number(reply, "commit"), grant->id, grant->ttl_seconds);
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

/* LeaseRevoke. */

static void on_revoked(Ask *ask, const Failure *failure, Bytes reply)
{
    Etcd__HeaderOnly response = ETCD__HEADER_ONLY__INIT;

    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
        return;
    }
    Etcd__Header header = rpc_header(ask->rpc, reply_number(reply, "commit"));
    response.header = &header;
    rpc_send_message(ask->rpc, &response.base);
}

static void receive_revoke(Rpc *rpc, const ProtobufCMessage *message)
{
    int64_t id = ((const Etcd__LeaseName *)message)->id;

    if (id == 0) {
        rpc_end(rpc, &FAILURE_LEASE_NOT_FOUND);
    } else {
        ask_about(rpc->state, rpc, "lease_revoke", id, on_revoked);
    }
}

const Method METHOD_LEASE_REVOKE = {
    .request = &etcd__lease_name__descriptor,
    .response = &etcd__header_only__descriptor,
    .state_bytes = sizeof(WriteAsk),
    .receive = receive_revoke,
};

/* LeaseKeepAlive. */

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
        send_lease(rpc, renewal->revision, renewal->id, renewal->ttl_seconds);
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
    renewal->ttl_seconds = granted_seconds(reply);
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
        ask_about(&renewal->write, rpc, "lease_renew", renewal->id, on_renewed);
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

/* LeaseTimeToLive and LeaseLeases, each of which ends with a read that lists something. */

typedef struct Listing {
    WriteAsk write;
    const Author *author; /* during the read */
    Response response;
    /* Of LeaseTimeToLive. */
    Etcd__LeaseTimeToLiveResponse times;
    bool with_keys;
} Listing;

static Listing *listing_of(Ask *ask)
{
    return CONTAINER_OF(ask, Listing, write.ask);
}

static bool list_part(Listing *listing, const ProtobufCMessage *part)
{
    Ask *ask = &listing->write.ask;

    message_append(&listing->response.encoded, part);
    ask->failure = response_account(&listing->response, ask->rpc, 0);
    return ask->failure == NULL;
}

static Listing *begin_listing(Answering *answering)
{
    Listing *listing = listing_of(ask_of(answering->request));
    Etcd__Header header = rpc_header(listing->write.ask.rpc, answering->view.commit);
    Etcd__HeaderOnly part = ETCD__HEADER_ONLY__INIT;

    part.header = &header;
    listing->author = &answering->request->author;
    listing->response.encoded.size = 0;
    message_append(&listing->response.encoded, &part.base);
    return listing;
}

static void on_listed(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        response_send(&listing_of(ask)->response, ask->rpc);
    }
}

static void release_listing(Rpc *rpc)
{
    response_free(&((Listing *)rpc->state)->response, rpc);
}

/* A token's prefixes may have been narrowed since it put a key on its lease. */
static bool list_key(void *context, Bytes key)
{
    Listing *listing = context;
    Etcd__LeaseTimeToLiveResponse part = ETCD__LEASE_TIME_TO_LIVE_RESPONSE__INIT;

    part.n_keys = 1;
    part.keys = (ProtobufCBinaryData[]){binary_of_bytes(key)};
    return !author_reaches(listing->author, key) || list_part(listing, &part.base);
}

static Status answer_time_to_live(Answering *answering, Error *error)
{
    Listing *listing = begin_listing(answering);

    (void)error;
    message_append(&listing->response.encoded, &listing->times.base);
    if (listing->with_keys && listing->times.ttl >= 0 &&
        view_each_leased_key(&answering->view, (LeaseId)listing->times.id, list_key, listing) ==
            WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
    }
    return STATUS_OK;
}

static void read_time_to_live(Listing *listing, Rpc *rpc)
{
    static const Operation TIME_TO_LIVE = {
        OWN_READ("time_to_live", answer_time_to_live, confine_in_answer)};

    ask_read(&listing->write.ask, rpc, &TIME_TO_LIVE, AT_LEAST(0), on_listed);
}

static void on_remaining(Ask *ask, const Failure *failure, Bytes reply)
{
    Listing *listing = listing_of(ask);

    if (failure == NULL) {
        listing->times.ttl = (int64_t)(reply_number(reply, "left_ms") / SECOND_MS);
        listing->times.grantedttl = granted_seconds(reply);
    } else if (ask->status != STATUS_NOT_FOUND) {
        rpc_end(ask->rpc, failure);
        return;
    }
    read_time_to_live(listing, ask->rpc);
}

static void receive_time_to_live(Rpc *rpc, const ProtobufCMessage *message)
{
    const Etcd__LeaseTimeToLiveRequest *request = (const Etcd__LeaseTimeToLiveRequest *)message;
    Listing *listing = rpc->state;

    etcd__lease_time_to_live_response__init(&listing->times);
    listing->times.id = request->id;
    listing->times.ttl = -1;
    listing->with_keys = request->keys;
    if (request->id == 0) {
        read_time_to_live(listing, rpc);
    } else {
        ask_about(&listing->write, rpc, "lease_remaining", request->id, on_remaining);
    }
}

const Method METHOD_LEASE_TIME_TO_LIVE = {
    .request = &etcd__lease_time_to_live_request__descriptor,
    .response = &etcd__lease_time_to_live_response__descriptor,
    .state_bytes = sizeof(Listing),
    .receive = receive_time_to_live,
    .release = release_listing,
};

static bool list_lease(void *context, LeaseId id, uint64_t owner)
{
    Listing *listing = context;
    Etcd__LeaseName name = ETCD__LEASE_NAME__INIT;
    Etcd__LeaseLeasesResponse part = ETCD__LEASE_LEASES_RESPONSE__INIT;

    if (author_is_confined(listing->author) && owner != listing->author->id) {
        return true;
    }
    name.id = (int64_t)id;
    part.n_leases = 1;
    part.leases = (Etcd__LeaseName *[]){&name};
    return list_part(listing, &part.base);
}

static Status answer_leases(Answering *answering, Error *error)
{
    (void)error;
    if (view_each_lease(&answering->view, list_lease, begin_listing(answering)) == WALK_TOO_LONG) {
        answering->served = SERVED_SLOW;
    }
    return STATUS_OK;
}

static void receive_leases(Rpc *rpc, const ProtobufCMessage *message)
{
    static const Operation LEASES = {OWN_READ("leases", answer_leases, confine_in_answer)};

    (void)message;
    ask_read(&((Listing *)rpc->state)->write.ask, rpc, &LEASES, LINEARIZABLE, on_listed);
}

const Method METHOD_LEASE_LEASES = {
    .request = &etcd__empty__descriptor,
    .response = &etcd__lease_leases_response__descriptor,
    .state_bytes = sizeof(Listing),
    .receive = receive_leases,
    .release = release_listing,
};
