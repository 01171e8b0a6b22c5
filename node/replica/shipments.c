/* The leader's side of sending a checkpoint: chunks within a window, and after a silence again from
 * what the follower has confirmed.
 *
 * A follower with a full disk keeps what it has, and says so (see receipt.c). One of release 0.1.0
 * drops it all instead, as any does after a bad file. It is then offered a few bytes at a time, and
 * the file is not read again until it has taken them. */
#include "node/replica/contents.h"
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#include <inttypes.h>

/* Fewer than any checkpoint has. */
#define PROBE_BYTES 32
/* The pause after a failed shipment doubles this often, from one election timeout. */
#define SETBACKS_MAX 5

typedef enum Flow {
    FLOW_SENDING,
    FLOW_WAITING, /* for room on the follower's disk */
    FLOW_PROBING, /* with no file open */
} Flow;

typedef struct Shipment {
    List node;
    Task task;
    Incarnation peer;
    Term term;
    uint64_t number;
    Flow flow;
    unsigned setbacks; /* shipments in a row before this one that the follower dropped */
    LogIndex base;     /* a follower that holds this needs no checkpoint */
    CheckpointReader *reader;
    LogPosition position;
    uint64_t size; /* 0 until the file is open */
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

/* A follower that took the checkpoint says so through Raft. The pause is for one that is gone. */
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
    shipment->position = checkpoint_position(shipment->reader);
    shipment->size = checkpoint_size(shipment->reader);
    shipment->heard_ms = replica->now_ms;
    shipment->resend_ms = replica->now_ms + replica->settings->election_ms;
    replica->counters.checkpoints_sent++;
    replica_log(replica, LOG_LEVEL_INFO,
                "node %u is too far behind for the WAL; sending it a checkpoint of %" PRIu64
                " bytes",
                contacts_id_of(replica, shipment->peer), shipment->size);
}

/* It replaces any earlier one to the peer. */
static Shipment *add(Replica *replica, Incarnation peer, Term term, unsigned setbacks)
{
    Shipment *shipment = NEW(Shipment);

    LIST_EACH (node, &replica->shipments.all) {
        Shipment *earlier = CONTAINER_OF(node, Shipment, node);

        earlier->replaced |= earlier->peer == peer;
    }
    shipment->peer = peer;
    shipment->term = term;
    shipment->number = ++replica->shipments.last;
    shipment->setbacks = setbacks;
    shipment->base = raft_state(replica->raft).base;
    list_append(&replica->shipments.all, &shipment->node);
    return shipment;
}

static void start(Replica *replica, Incarnation peer, Term term, unsigned setbacks)
{
    task_start(replica, &add(replica, peer, term, setbacks)->task, LANE_CHECKPOINT, open_file,
               opened);
}

void shipments_start(Replica *replica, Incarnation peer, Term term)
{
    start(replica, peer, term, 0);
}

static void start_probing(Replica *replica, const Shipment *dropped)
{
    unsigned setbacks = min_u64(dropped->setbacks + 1, SETBACKS_MAX);
    Shipment *probe = add(replica, dropped->peer, dropped->term, setbacks);

    probe->flow = FLOW_PROBING;
    probe->base = dropped->base;
    probe->position = dropped->position;
    probe->size = dropped->size;
    probe->heard_ms = probe->resend_ms =
        replica->now_ms + (replica->settings->election_ms << dropped->setbacks);
    replica_log(replica, LOG_LEVEL_WARNING,
                "node %u did not take the checkpoint, and gets another once it can write; its log "
                "says why",
                contacts_id_of(replica, dropped->peer));
}

static void send_chunk(Replica *replica, const Shipment *shipment, uint64_t offset, Bytes bytes)
{
    PeerMessage message = {
        .kind = PEER_CHUNK,
        .receiver = shipment->peer,
        .chunk = {shipment->term, shipment->number, offset, shipment->size,
                  shipment->position.index, shipment->position.term},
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

static bool is_wanted(const Replica *replica, const Shipment *shipment)
{
    RaftState state = raft_state(replica->raft);

    return !shipment->replaced && state.role == RAFT_LEADER && state.term == shipment->term &&
           membership_find(raft_membership(replica->raft), shipment->peer) != NULL;
}

/* The WAL no longer goes on from the file, so the follower would need another after it. */
static bool is_outdated(const Replica *replica, const Shipment *shipment)
{
    return shipment->position.index < raft_state(replica->raft).base;
}

static void take_progress(Replica *replica, Shipment *shipment, uint64_t written)
{
    if (shipment->flow == FLOW_WAITING && is_outdated(replica, shipment)) {
        start(replica, shipment->peer, shipment->term, shipment->setbacks);
        return;
    }
    if (shipment->flow == FLOW_WAITING) {
        shipment->flow = FLOW_SENDING;
        shipment->sent = written;
    }
    if (written > shipment->confirmed) {
        shipment->resend_ms = replica->now_ms + replica->settings->election_ms;
    }
    /* It falls if the follower has restarted. */
    shipment->confirmed = written;
}

static void wait_for_room(Replica *replica, Shipment *shipment)
{
    if (shipment->flow != FLOW_WAITING) {
        shipment->flow = FLOW_WAITING;
        replica_log(replica, LOG_LEVEL_WARNING,
                    "node %u has no room for the checkpoint of %" PRIu64
                    " bytes; free some space on its disk, and it goes on",
                    contacts_id_of(replica, shipment->peer), shipment->size);
    }
    /* The data has shrunk, and would fit where the follower keeps its part. */
    if (store_sizes(replica->store).checkpoint_bytes < shipment->confirmed) {
        start(replica, shipment->peer, shipment->term, shipment->setbacks);
    }
}

static void take_reply(Replica *replica, Shipment *shipment, uint64_t written, bool ended)
{
    bool whole = written >= shipment->size;

    shipment->heard_ms = replica->now_ms;
    if (shipment->flow == FLOW_PROBING) {
        if (ended) {
            shipment->number = ++replica->shipments.last;
        } else if (written == PROBE_BYTES) {
            start(replica, shipment->peer, shipment->term, shipment->setbacks);
        }
    } else if (ended && whole) {
        end(replica, shipment);
    } else if (ended) {
        start_probing(replica, shipment);
    } else if (whole) {
        wait_for_room(replica, shipment);
    } else {
        take_progress(replica, shipment, written);
    }
}

void shipments_receive_reply(Replica *replica, const PeerMessage *message)
{
    LIST_EACH (node, &replica->shipments.all) {
        Shipment *shipment = CONTAINER_OF(node, Shipment, node);

        if (shipment->peer == message->sender && shipment->term == message->chunk.term &&
            shipment->number == message->chunk.shipment && shipment->size > 0 &&
            shipment->end_ms == 0 && is_wanted(replica, shipment)) {
            take_reply(replica, shipment, message->chunk.offset, message->chunk.size == 0);
            return;
        }
    }
}

/* The bytes are never loaded. They claim a position that the follower lacks, or it would refuse
 * them whatever its disk. */
static void send_probe(Replica *replica, Shipment *shipment)
{
    static const uint8_t zeros[PROBE_BYTES];

    shipment->position.index = max_u64(shipment->position.index, raft_state(replica->raft).base);
    send_chunk(replica, shipment, 0, bytes_of(zeros, sizeof zeros));
}

static void advance(Replica *replica, Shipment *shipment)
{
    Millis election_ms = replica->settings->election_ms;

    if (replica->now_ms > shipment->heard_ms + SHIPMENT_PATIENCE * election_ms ||
        (shipment->flow != FLOW_SENDING &&
         raft_progress(replica->raft, shipment->peer).match >= shipment->base)) {
        end(replica, shipment);
        return;
    }
    if (replica->now_ms >= shipment->resend_ms) {
        shipment->resend_ms = replica->now_ms + election_ms;
        shipment->sent = shipment->confirmed;
        if (shipment->flow == FLOW_PROBING) {
            send_probe(replica, shipment);
        } else {
            send_chunk(replica, shipment, shipment->confirmed, (Bytes){0});
        }
    }
    shipment->sent = max_u64(shipment->sent, shipment->confirmed);
    if (shipment->flow == FLOW_SENDING && shipment->sent < shipment->size &&
        shipment->sent - shipment->confirmed < SHIPMENT_WINDOW_CHUNKS * chunk_bytes(replica)) {
        shipment->chunk_offset = shipment->sent;
        task_start(replica, &shipment->task, LANE_FILES, read_chunk, chunk_read);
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
    LIST_EACH (node, &replica->shipments.all) {
        if (CONTAINER_OF(node, Shipment, node)->flow == FLOW_SENDING) {
            return true;
        }
    }
    return false;
}

bool shipments_is_held_up(const Replica *replica, Incarnation peer)
{
    LIST_EACH (node, &replica->shipments.all) {
        const Shipment *shipment = CONTAINER_OF(node, Shipment, node);

        if (shipment->peer == peer && shipment->flow != FLOW_SENDING && !shipment->replaced) {
            return true;
        }
    }
    return false;
}

void shipments_step(Replica *replica)
{
    LIST_EACH (node, &replica->shipments.all) {
        Shipment *shipment = CONTAINER_OF(node, Shipment, node);
        bool wanted = is_wanted(replica, shipment);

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
