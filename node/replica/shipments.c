/* The leader's side of sending a checkpoint: chunks within a window, and after a silence again from
 * what the follower has confirmed. */
#include "node/replica/contents.h"
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#include <inttypes.h>

typedef struct Shipment {
    List node;
    Task task;
    Incarnation peer;
    Term term;
    uint64_t number;
    CheckpointReader *reader;
    uint64_t sent;
    uint64_t confirmed;
    uint64_t chunk_offset;
    Buffer chunk;
    Millis heard_ms;
    Millis resend_ms;
    Millis end_ms; /* once it is over: when to have Raft probe the follower again */
    bool replaced;
} Shipment;

static size_t chunk_bytes(const Replica *replica)
{
    return min_u64(SHIPMENT_CHUNK_BYTES_MAX, replica->settings->segment_bytes / 4);
}

/* A follower that took the checkpoint says so through Raft. The pause is for one that could not. */
static void end(Replica *replica, Shipment *shipment)
{
    if (shipment->end_ms == 0) {
        shipment->end_ms = replica->now_ms + replica->settings->election_ms;
    }
}

/* Damage must stop this node, and not make the follower ask again for ever. */
static Status open_file(Task *task, Error *error)
{
    Shipment *shipment = CONTAINER_OF(task, Shipment, task);

    TRY(store_checkpoint_open(task->replica->store, &shipment->reader, error));
    return contents_check(shipment->reader, &task->replica->halted, error);
}

static void opened(Replica *replica, Task *task)
{
    Shipment *shipment = CONTAINER_OF(task, Shipment, task);

    if (!task_succeeded(task)) {
        end(replica, shipment);
        return;
    }
    shipment->heard_ms = replica->now_ms;
    shipment->resend_ms = replica->now_ms + replica->settings->election_ms;
    replica->counters.checkpoints_sent++;
    replica_log(replica, LOG_LEVEL_INFO,
                "node %u is too far behind for the WAL; sending it a checkpoint of %" PRIu64
                " bytes",
                contacts_id_of(replica, shipment->peer), checkpoint_size(shipment->reader));
}

void shipments_start(Replica *replica, Incarnation peer, Term term)
{
    Shipment *shipment = NEW(Shipment);

    LIST_EACH (node, &replica->shipments.all) {
        Shipment *earlier = CONTAINER_OF(node, Shipment, node);

        earlier->replaced |= earlier->peer == peer;
    }
    shipment->peer = peer;
    shipment->term = term;
    shipment->number = ++replica->shipments.last;
    list_append(&replica->shipments.all, &shipment->node);
    task_start(replica, &shipment->task, LANE_CHECKPOINT, open_file, opened);
}

static void send_chunk(Replica *replica, const Shipment *shipment, uint64_t offset, Bytes bytes)
{
    LogPosition position = checkpoint_position(shipment->reader);
    PeerMessage message = {
        .kind = PEER_CHUNK,
        .receiver = shipment->peer,
        .chunk = {shipment->term, shipment->number, offset, checkpoint_size(shipment->reader),
                  position.index, position.term},
        .body = bytes,
    };

    contacts_begin(replica, &message);
    contacts_send_begun(replica, contacts_id_of(replica, shipment->peer));
}

static Status read_chunk(Task *task, Error *error)
{
    Shipment *shipment = CONTAINER_OF(task, Shipment, task);

    shipment->chunk.size = 0;
    return checkpoint_read_bytes(shipment->reader, shipment->chunk_offset,
                                 chunk_bytes(task->replica), &shipment->chunk, error);
}

static void chunk_read(Replica *replica, Task *task)
{
    Shipment *shipment = CONTAINER_OF(task, Shipment, task);

    if (task_succeeded(task)) {
        send_chunk(replica, shipment, shipment->chunk_offset, buffer_bytes(&shipment->chunk));
        shipment->sent = shipment->chunk_offset + shipment->chunk.size;
    } else {
        end(replica, shipment);
    }
}

void shipments_receive_reply(Replica *replica, const PeerMessage *message)
{
    LIST_EACH (node, &replica->shipments.all) {
        Shipment *shipment = CONTAINER_OF(node, Shipment, node);

        if (shipment->peer != message->sender || shipment->term != message->chunk.term ||
            shipment->number != message->chunk.shipment) {
            continue;
        }
        shipment->heard_ms = replica->now_ms;
        if (message->chunk.offset > shipment->confirmed) {
            shipment->resend_ms = replica->now_ms + replica->settings->election_ms;
        }
        /* It falls if the follower has restarted. */
        shipment->confirmed = message->chunk.offset;
        if (message->chunk.size == 0) {
            end(replica, shipment);
        }
    }
}

static void advance(Replica *replica, Shipment *shipment)
{
    Millis election_ms = replica->settings->election_ms;
    uint64_t size = checkpoint_size(shipment->reader);

    if (replica->now_ms > shipment->heard_ms + SHIPMENT_PATIENCE * election_ms) {
        end(replica, shipment);
        return;
    }
    if (replica->now_ms >= shipment->resend_ms) {
        shipment->resend_ms = replica->now_ms + election_ms;
        shipment->sent = shipment->confirmed;
        send_chunk(replica, shipment, shipment->confirmed, (Bytes){0});
    }
    shipment->sent = max_u64(shipment->sent, shipment->confirmed);
    if (shipment->sent < size &&
        shipment->sent - shipment->confirmed < SHIPMENT_WINDOW_CHUNKS * chunk_bytes(replica)) {
        shipment->chunk_offset = shipment->sent;
        task_start(replica, &shipment->task, LANE_CHORES, read_chunk, chunk_read);
    }
}

/* Closing a file that has been replaced frees its blocks, which takes a while. */
static Status close_file(Task *task, Error *error)
{
    Shipment *shipment = CONTAINER_OF(task, Shipment, task);

    (void)error;
    if (shipment->reader != NULL) {
        checkpoint_close(shipment->reader);
    }
    buffer_free(&shipment->chunk);
    return STATUS_OK;
}

static void closed(Replica *replica, Task *task)
{
    (void)replica;
    free(CONTAINER_OF(task, Shipment, task));
}

bool shipments_are_under_way(const Replica *replica)
{
    return !list_is_empty(&replica->shipments.all);
}

void shipments_step(Replica *replica)
{
    LIST_EACH (node, &replica->shipments.all) {
        Shipment *shipment = CONTAINER_OF(node, Shipment, node);
        RaftState state = raft_state(replica->raft);
        bool wanted = !shipment->replaced && state.role == RAFT_LEADER &&
                      state.term == shipment->term &&
                      membership_find(raft_membership(replica->raft), shipment->peer) != NULL;

        if (shipment->task.running) {
            continue;
        }
        if (wanted && shipment->end_ms == 0) {
            advance(replica, shipment);
        } else if (!wanted || replica->now_ms >= shipment->end_ms) {
            if (wanted) {
                raft_checkpoint_ended(replica->raft, shipment->peer);
            }
            list_remove(node);
            task_start(replica, &shipment->task, LANE_CHECKPOINT, close_file, closed);
        }
    }
}

void shipments_close(Replica *replica)
{
    LIST_EACH (node, &replica->shipments.all) {
        Task *task = &CONTAINER_OF(node, Shipment, node)->task;

        (void)close_file(task, NULL);
        closed(replica, task);
    }
}
