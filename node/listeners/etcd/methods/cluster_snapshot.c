/* Snapshot: a backup, in the wrapping that `etcdctl snapshot save` checks.
 *
 *     the backup's bytes
 *     zeros, up to a multiple of 512 bytes
 *     the SHA-256 of both, in a message of its own
 */
#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/rpc/ask.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"

#include <nettle/sha2.h>

#define BLOCK_BYTES 512
/* For the checkpoint, unless the client gives up sooner. */
#define BEGINNING_MS_MAX 3600000
/* Together these outlast the time after which an abandoned snapshot gives up its slot. */
#define RETRY_MS 500
#define RETRIES_MAX 10

typedef struct Sending {
    Ask ask;
    bool received; /* the request */
    bool asking;
    unsigned retries;
    bool begun;
    uint64_t backup;
    uint64_t bytes;
    uint64_t offset;
    struct sha256_ctx hash;
} Sending;

static void go_on(Rpc *rpc);

static void send_blob(Rpc *rpc, Bytes blob, uint64_t remaining_bytes)
{
    Etcd__SnapshotResponse response = ETCD__SNAPSHOT_RESPONSE__INIT;

    response.remaining_bytes = remaining_bytes;
    response.blob = binary_of_bytes(blob);
    rpc_send_message(rpc, &response.base);
}

static size_t padding_of(const Sending *sending)
{
    return (BLOCK_BYTES - sending->bytes % BLOCK_BYTES) % BLOCK_BYTES;
}

static void send_ending(Rpc *rpc, Sending *sending)
{
    static const uint8_t zeros[BLOCK_BYTES];
    uint8_t digest[SHA256_DIGEST_SIZE];

    if (padding_of(sending) > 0) {
        sha256_update(&sending->hash, padding_of(sending), zeros);
        send_blob(rpc, bytes_of(zeros, padding_of(sending)), 0);
    }
    sha256_digest(&sending->hash, sizeof digest, digest);
    send_blob(rpc, bytes_of(digest, sizeof digest), 0);
    rpc_end(rpc, NULL);
}

static void on_page(Ask *ask, const Failure *failure, Bytes reply)
{
    static const Failure lapsed = {CODE_UNAVAILABLE, "tidemark: the snapshot went unread for too "
                                                     "long, and has lapsed; begin another"};
    Sending *sending = CONTAINER_OF(ask, Sending, ask);
    Bytes page = lookup_bytes(reply, "data");

    sending->asking = false;
    if (failure != NULL) {
        rpc_end(ask->rpc, ask->status == STATUS_NOT_FOUND ? &lapsed : failure);
        return;
    }
    sha256_update(&sending->hash, page.size, page.data);
    sending->offset += page.size;
    send_blob(ask->rpc, page, sending->bytes - sending->offset + padding_of(sending));
    if (sending->offset == sending->bytes) {
        send_ending(ask->rpc, sending);
    } else {
        go_on(ask->rpc);
    }
}

static void on_begun(Ask *ask, const Failure *failure, Bytes reply)
{
    Sending *sending = CONTAINER_OF(ask, Sending, ask);

    sending->asking = false;
    if (ask->status == STATUS_OVERLOADED && sending->retries++ < RETRIES_MAX) {
        rpc_wake_after(ask->rpc, RETRY_MS);
    } else if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        sending->begun = true;
        sending->backup = lookup_number(reply, "backup");
        sending->bytes = lookup_number(reply, "bytes");
        sha256_init(&sending->hash);
        go_on(ask->rpc);
    }
}

static void ask_for_page(Rpc *rpc, Sending *sending)
{
    Buffer fields = {0};

    pack_map(&fields, 2);
    pack_uint_field(&fields, "backup", sending->backup);
    pack_uint_field(&fields, "offset", sending->offset);
    ask_operation(&sending->ask, rpc, "backup_read", buffer_bytes(&fields), on_page);
    buffer_free(&fields);
}

static void go_on(Rpc *rpc)
{
    Sending *sending = rpc->state;

    if (!sending->received || sending->asking || !rpc_has_room(rpc)) {
        return;
    }
    sending->asking = true;
    if (sending->begun) {
        ask_for_page(rpc, sending);
    } else {
        ask_within(&sending->ask, rpc, "backup_yielding", (Bytes){0}, BEGINNING_MS_MAX, on_begun);
    }
}

static void receive(Rpc *rpc, const ProtobufCMessage *message)
{
    (void)message;
    ((Sending *)rpc->state)->received = true;
    go_on(rpc);
}

const Method METHOD_SNAPSHOT = {&etcd__empty__descriptor, &etcd__snapshot_response__descriptor,
                                .server_streams = true,   .state_bytes = sizeof(Sending),
                                .receive = receive,       .woken = go_on};
