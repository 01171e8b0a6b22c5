/* HashKV. It hashes the keys as they are at one revision. etcd hashes their history too, but how
 * much of that a node has swept is its own affair here. */
#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/methods/keys.h"

#include <xxhash.h>

/* Hashing a value costs the view's budget no more than passing it does. */
#define IMPATIENT_BYTES_MAX (4 * MIB)

typedef struct Hashing {
    Ask ask;
    int64_t revision;
    CommitId newest;
    Etcd__HashKVResponse response;
} Hashing;

typedef struct Sum {
    uint64_t hash;
    size_t bytes_left;
} Sum;

static bool add_entry(void *context, const Entry *entry, Bytes position)
{
    const uint64_t numbers[] = {entry->created, entry->commit, entry->version, entry->lease};
    uint8_t encoded[sizeof numbers];
    Sum *sum = context;

    (void)position;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        store_u64(encoded + i * sizeof numbers[0], numbers[i]);
    }
    sum->hash = XXH3_64bits_withSeed(entry->key.data, entry->key.size, sum->hash);
    sum->hash = XXH3_64bits_withSeed(entry->value.data, entry->value.size, sum->hash);
    sum->hash = XXH3_64bits_withSeed(encoded, sizeof encoded, sum->hash);
    sum->bytes_left -= min_u64(sum->bytes_left, entry->key.size + entry->value.size);
    return sum->bytes_left > 0;
}

static Status answer(Answering *answering, Error *error)
{
    Hashing *hashing = CONTAINER_OF(ask_of(answering->request), Hashing, ask);
    View *view = &answering->view;
    CommitId revision = hashing->revision > 0 ? (CommitId)hashing->revision : view->commit;
    Sum sum = {.bytes_left = view->patient ? SIZE_MAX : IMPATIENT_BYTES_MAX};

    (void)error;
    hashing->ask.failure = keys_check_revision(view, (int64_t)revision);
    if (hashing->ask.failure != NULL) {
        return STATUS_OK;
    }
    if (view_scan_at(view, revision, (KeyRange){0},
                     &(WalkOptions){.visit = add_entry, .context = &sum}) != WALK_ENDED) {
        answering->served = SERVED_SLOW;
        return STATUS_OK;
    }
    hashing->newest = view->commit;
    hashing->response.hash = (uint32_t)sum.hash;
    hashing->response.hash_revision = (int64_t)revision;
    hashing->response.compact_revision =
        view_compacted(view) > 0 ? (int64_t)view_compacted(view) : -1;
    return STATUS_OK;
}

static const Operation HASH = {{"HashKV", 0, HAS(TIMEOUT_MS) | HAS(TOKEN) | HAS(AT_LEAST)},
                               ROUTE_READ,
                               NULL,
                               answer,
                               .needs_past = true};

static void on_hashed(Ask *ask, const Failure *failure, Bytes reply)
{
    Hashing *hashing = CONTAINER_OF(ask, Hashing, ask);
    Etcd__Header header = rpc_header(ask->rpc, hashing->newest);

    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        hashing->response.header = &header;
        rpc_send_message(ask->rpc, &hashing->response.base);
        hashing->response.header = NULL;
    }
}

static void receive(Rpc *rpc, const ProtobufCMessage *message)
{
    Hashing *hashing = rpc->state;

    hashing->revision = ((const Etcd__HashKVRequest *)message)->revision;
    etcd__hash_kvresponse__init(&hashing->response);
    ask_read(&hashing->ask, rpc, &HASH, AT_LEAST(0), on_hashed);
}

const Method METHOD_HASH_KV = {&etcd__hash_kvrequest__descriptor,
                               &etcd__hash_kvresponse__descriptor, .state_bytes = sizeof(Hashing),
                               .receive = receive};
