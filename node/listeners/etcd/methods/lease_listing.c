/* LeaseTimeToLive and LeaseLeases, each of which ends with a read that lists something. */
#include "node/listeners/etcd/methods/lease.h"

#include "node/api/confine.h"
#include "node/listeners/etcd/methods/composer.h"

typedef struct Listing {
    WriteAsk write;
    const Author *author; /* these two during the read */
    Composer composer;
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
    message_append(&listing->response.encoded, part);
    return composer_account(&listing->composer);
}

static Listing *begin_listing(Answering *answering)
{
    Listing *listing = listing_of(ask_of(answering->request));
    Etcd__Header header = rpc_header(listing->write.ask.rpc, answering->view.commit);
    Etcd__HeaderOnly part = ETCD__HEADER_ONLY__INIT;

    part.header = &header;
    listing->author = &answering->request->author;
    composer_begin(&listing->composer, answering, &listing->response);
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
    Walk walk =
        listing->with_keys && listing->times.ttl >= 0
            ? view_each_leased_key(&answering->view, (LeaseId)listing->times.id, list_key, listing)
            : WALK_ENDED;
    composer_end(&listing->composer, answering, walk == WALK_ENDED);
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
        /* Part of this millisecond has passed, and clients expect less than the whole TTL. */
        Millis left_ms = max_u64(reply_number(reply, "left_ms"), 1) - 1;

        listing->times.ttl = (int64_t)(left_ms / SECOND_MS);
        listing->times.grantedttl = lease_granted_seconds(reply);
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
        lease_ask(&listing->write, rpc, "lease_remaining", request->id, on_remaining);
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
    Listing *listing = begin_listing(answering);

    (void)error;
    composer_end(&listing->composer, answering,
                 view_each_lease(&answering->view, list_lease, listing) == WALK_ENDED);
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
