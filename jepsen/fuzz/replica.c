/* The three ways into a replica: clients, peers and its own files. */
#include "jepsen/fuzz/rig.h"
#include "jepsen/fuzz/target.h"
#include "node/replica/inspect.h"
#include "replication/peer_message.h"

#include <stdlib.h>

#define EDIT_BYTES 4
/* The start of a page of the WAL, beyond which these small batches have only padding. */
#define BATCH_USED_BYTES 160

/* Each piece is a request. None may stop the node, or leave files that it cannot start from. */
void fuzz_requests(Bytes input)
{
    Rig *rig = rig_open(1, NULL);
    MemoryDisk *disk = NULL;
    Buffer request = {0};

    while (target_next_piece(&input, &request)) {
        rig_ask(&rig->nodes[0], buffer_bytes(&request));
    }
    ASSERT(replica_failure(rig->nodes[0].replica) == NULL);
    rig_close(rig, &disk);
    rig = rig_open(1, disk);
    ASSERT(rig->nodes[0].replica != NULL);
    rig_close(rig, NULL);
    memory_disk_free(disk);
}

/* Raft trusts its peers not to lie, and stops at the proof of two leaders in one term or of a
 * committed entry overwritten. */
static bool is_treason(const Replica *replica, const PeerMessage *message)
{
    RaftState state = raft_state(replica_inspect(replica).raft);
    Buffer table = {0};
    RaftMessage append;
    bool treason = message->kind == PEER_RAFT &&
                   raft_message_decode(message->body, &append, &table) &&
                   append.kind == RAFT_APPEND &&
                   ((state.role == RAFT_LEADER && append.term == state.term) ||
                    (append.entries.count > 0 && append.position.index < state.committed));

    buffer_free(&table);
    return treason;
}

static Incarnation incarnation_of(const Replica *replica)
{
    return replica_inspect(replica).context->incarnation;
}

/* Puts the right cluster and incarnations into the message, which no fuzzer would guess. */
static void deliver(Rig *rig, Replica *receiver, Bytes encoded)
{
    PeerMessage message;
    Buffer addressed = {0};

    if (!peer_message_decode(encoded, &message)) {
        replica_receive(receiver, encoded);
        return;
    }
    message.cluster = replica_inspect(receiver).cluster;
    message.receiver = incarnation_of(receiver);
    if (message.from <= rig->count) {
        message.sender = incarnation_of(rig->nodes[message.from - 1].replica);
    }
    peer_message_encode(&message, &addressed);
    if (!is_treason(receiver, &message)) {
        replica_receive(receiver, buffer_bytes(&addressed));
    }
    buffer_free(&addressed);
}

/* Each piece is a message, for the leader and both followers of a cluster that was just cut up. */
void fuzz_peers(Bytes input)
{
    Rig *rig = rig_open(RIG_NODES_MAX, NULL);
    Buffer message = {0};

    rig_ask_json(&rig->nodes[0], "{\"op\":\"put\",\"key\":\"a\",\"value\":1}");
    while (rig->nodes[0].calls > 0) {
        rig_run(rig, 10);
    }
    ASSERT(rig->refusals == 0);
    rig->cut = true;
    for (size_t i = 0; i < rig->count; i++) {
        rig->nodes[i].inbox.size = 0;
        rig_ask_json(&rig->nodes[i], "{\"op\":\"put\",\"key\":\"b\",\"value\":2}");
    }
    while (target_next_piece(&input, &message)) {
        for (size_t i = 0; i < rig->count; i++) {
            deliver(rig, rig->nodes[i].replica, buffer_bytes(&message));
        }
        rig_run(rig, 10);
    }
    rig_close(rig, NULL);
}

static MemoryDisk *write_directory(void)
{
    static const char *const requests[] = {
        "{\"op\":\"put\",\"key\":\"a\",\"value\":{\"n\":1},\"session\":\"s\",\"seq\":1}",
        "{\"op\":\"lease_grant\",\"ttl_ms\":60000}",
        "{\"op\":\"index_create\",\"name\":\"i\",\"field\":\"n\",\"unique\":true}",
        "{\"op\":\"vacuum\",\"to\":2}",
        "{\"op\":\"put\",\"key\":\"b\",\"value\":{\"n\":2},\"lease\":2}",
        "{\"op\":\"checkpoint\"}",
        "{\"op\":\"pin_create\",\"name\":\"p\"}",
        "{\"op\":\"delete\",\"key\":\"a\",\"session\":\"s\",\"seq\":2}",
        "{\"op\":\"lease_revoke\",\"lease\":2}",
    };
    Rig *rig = rig_open(1, NULL);
    MemoryDisk *disk = NULL;

    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        rig_ask_json(&rig->nodes[0], requests[i]);
        rig_run(rig, 100);
    }
    ASSERT(rig->refusals == 0 && rig->nodes[0].calls == 0);
    rig_close(rig, &disk);
    return disk;
}

/* An edit is a file's number, two bytes that choose a place in it, and the bits to flip there. */
static void edit_file(MemoryDisk *disk, const Listing *files, const uint8_t *edit)
{
    const DirectoryEntry *file = &files->entries[edit[0] % files->count];
    uint64_t place = file->size > DISK_PAGE_BYTES
                         ? edit[1] * DISK_PAGE_BYTES + edit[2] % BATCH_USED_BYTES
                         : edit[1] * UINT64_C(256) + edit[2];

    for (unsigned bit = 0; bit < 8 && file->size > 0; bit++) {
        if (edit[3] >> bit & 1) {
            memory_disk_flip_bit(disk, file->path.text, place % file->size * 8 + bit);
        }
    }
}

/* The input is edits to a directory with a checkpoint and a WAL, which no checksum notices. */
void fuzz_recovery(Bytes input)
{
    static MemoryDisk *pristine;

    checksums_are_blind = true;
    if (pristine == NULL) {
        pristine = write_directory();
    }
    MemoryDisk *disk = memory_disk_clone(pristine, 1);
    Listing files = memory_disk_files(disk);
    for (size_t at = 0; at + EDIT_BYTES <= input.size; at += EDIT_BYTES) {
        edit_file(disk, &files, input.data + at);
    }
    Rig *rig = rig_open(1, disk);
    ASSERT(rig->nodes[0].replica != NULL || input.size >= EDIT_BYTES);
    if (rig->nodes[0].replica != NULL) {
        rig_ask_json(&rig->nodes[0], "{\"op\":\"scan\"}");
        rig_ask_json(&rig->nodes[0], "{\"op\":\"put\",\"key\":\"b\",\"value\":{\"n\":3}}");
        rig_ask_json(&rig->nodes[0], "{\"op\":\"checkpoint\"}");
    }
    rig_close(rig, NULL);
    free(files.entries);
    memory_disk_free(disk);
    checksums_are_blind = false;
}
