#include "node/replica/checkpoints/checkpoint_send.h"

#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "node/replica/checkpoints/checkpoint_chunks.h"
#include "node/replica/task.h"
#include "wal/base/memory.h"

#include <inttypes.h>

/* Fewer than any checkpoint has. */
#define PROBE_BYTES 32
/* The pause after a failed transfer doubles this often, from one election timeout. */
#define FAILURES_MAX 5

typedef enum Flow {
    FLOW_SENDING,
    FLOW_WAITING, /* for room on the follower's disk */
    FLOW_PROBING, /* with no file open */
} Flow;

typedef struct Transfer {
    List node;
    Task task;
    CheckpointSender *sender;
    Incarnation peer;
    Term term;
    uint64_t number;
    Flow flow;
    unsigned failures; /* transfers in a row before this one that the follower dropped */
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
} Transfer;

void checkpoint_send_init(CheckpointSender *sender, Context *context, Store *store, Raft *raft,
                          Contacts *contacts)
{
    *sender = (CheckpointSender){context, store, raft, contacts};
    list_init(&sender->transfers);
}

static size_t chunk_bytes(const CheckpointSender *sender)
{
    return min_u64(CHUNK_BYTES_MAX, sender->context->settings->segment_bytes / 4);
}

/* A follower that took the checkpoint says so through Raft. The pause is for one that is gone. */
static void end(CheckpointSender *sender, Transfer *transfer)
{
    if (transfer->end_ms == 0) {
        transfer->end_ms = sender->context->now_ms + sender->context->settings->election_ms;
    }
}

/* Damage must stop this node, and not make the follower ask again for ever. */
static Status open_file(Task *task, Error *error)
{
    Transfer *transfer = CONTAINER_OF(task, Transfer, task);

    TRY(store_checkpoint_open(transfer->sender->store, &transfer->reader, error));
    return checkpoint_blocks_check(transfer->reader, &task->context->halted, error);
}

static void opened(Task *task)
{
    Transfer *transfer = CONTAINER_OF(task, Transfer, task);
    CheckpointSender *sender = transfer->sender;

    if (!task_succeeded(task)) {
        end(sender, transfer);
        return;
    }
    transfer->position = checkpoint_position(transfer->reader);
    transfer->size = checkpoint_size(transfer->reader);
    transfer->heard_ms = sender->context->now_ms;
    transfer->resend_ms = sender->context->now_ms + sender->context->settings->election_ms;
    sender->context->counters.checkpoints_sent++;
    context_log(sender->context, LOG_LEVEL_INFO,
                "node %u is too far behind for the WAL; sending it a checkpoint of %" PRIu64
                " bytes",
                contacts_id_of(sender->contacts, transfer->peer), transfer->size);
}

static Transfer *add(CheckpointSender *sender, Incarnation peer, Term term, unsigned failures)
{
    Transfer *transfer = NEW(Transfer);

    LIST_EACH (node, &sender->transfers) {
        Transfer *earlier = CONTAINER_OF(node, Transfer, node);

        earlier->replaced |= earlier->peer == peer;
    }
    transfer->sender = sender;
    transfer->peer = peer;
    transfer->term = term;
    transfer->number = ++sender->last_number;
    transfer->failures = failures;
    transfer->base = raft_state(sender->raft).base;
    list_append(&sender->transfers, &transfer->node);
    return transfer;
}

static void start(CheckpointSender *sender, Incarnation peer, Term term, unsigned failures)
{
    task_start(sender->context, &add(sender, peer, term, failures)->task, LANE_CHECKPOINT,
               open_file, opened);
}

void checkpoint_send_start(CheckpointSender *sender, Incarnation peer, Term term)
{
    start(sender, peer, term, 0);
}

static void start_probing(CheckpointSender *sender, const Transfer *dropped)
{
    unsigned failures = min_u64(dropped->failures + 1, FAILURES_MAX);
    Transfer *probe = add(sender, dropped->peer, dropped->term, failures);

    probe->flow = FLOW_PROBING;
    probe->base = dropped->base;
    probe->position = dropped->position;
    probe->size = dropped->size;
    probe->heard_ms = probe->resend_ms =
        sender->context->now_ms + (sender->context->settings->election_ms << dropped->failures);
    context_log(sender->context, LOG_LEVEL_WARNING,
                "node %u did not take the checkpoint, and gets another once it can write; its log "
                "says why",
                contacts_id_of(sender->contacts, dropped->peer));
}

static void send_chunk(CheckpointSender *sender, const Transfer *transfer, uint64_t offset,
                       Bytes bytes)
{
    PeerMessage message = {
        .kind = PEER_CHUNK,
        .receiver = transfer->peer,
        .chunk = {transfer->term, transfer->number, offset, transfer->size,
                  transfer->position.index, transfer->position.term},
        .body = bytes,
    };

    contacts_begin(sender->contacts, &message);
    contacts_send_begun(sender->contacts, contacts_id_of(sender->contacts, transfer->peer));
}

static Status read_chunk(Task *task, Error *error)
{
    Transfer *transfer = CONTAINER_OF(task, Transfer, task);

    transfer->chunk.size = 0;
    return checkpoint_read_bytes(transfer->reader, transfer->chunk_offset,
                                 chunk_bytes(transfer->sender), &transfer->chunk, error);
}

static void chunk_read(Task *task)
{
    Transfer *transfer = CONTAINER_OF(task, Transfer, task);
    CheckpointSender *sender = transfer->sender;

    if (task_succeeded(task)) {
        send_chunk(sender, transfer, transfer->chunk_offset, buffer_bytes(&transfer->chunk));
        transfer->sent = transfer->chunk_offset + transfer->chunk.size;
    } else {
        end(sender, transfer);
    }
}

static bool is_wanted(const CheckpointSender *sender, const Transfer *transfer)
{
    RaftState state = raft_state(sender->raft);

    return !transfer->replaced && state.role == RAFT_LEADER && state.term == transfer->term &&
           membership_find(raft_membership(sender->raft), transfer->peer) != NULL;
}

/* The WAL no longer goes on from the file, so the follower would need another after it. */
static bool is_outdated(const CheckpointSender *sender, const Transfer *transfer)
{
    return transfer->position.index < raft_state(sender->raft).base;
}

static void take_progress(CheckpointSender *sender, Transfer *transfer, uint64_t written)
{
    if (transfer->flow == FLOW_WAITING && is_outdated(sender, transfer)) {
        start(sender, transfer->peer, transfer->term, transfer->failures);
        return;
    }
    if (transfer->flow == FLOW_WAITING) {
        transfer->flow = FLOW_SENDING;
        transfer->sent = written;
    }
    if (written > transfer->confirmed) {
        transfer->resend_ms = sender->context->now_ms + sender->context->settings->election_ms;
    }
    /* It falls if the follower has restarted. */
    transfer->confirmed = written;
}

static void wait_for_room(CheckpointSender *sender, Transfer *transfer)
{
    if (transfer->flow != FLOW_WAITING) {
        transfer->flow = FLOW_WAITING;
        context_log(sender->context, LOG_LEVEL_WARNING,
                    "node %u has no room for the checkpoint of %" PRIu64
                    " bytes; free some space on its disk, and it goes on",
                    contacts_id_of(sender->contacts, transfer->peer), transfer->size);
    }
    /* The data has shrunk, and would fit where the follower keeps its part. */
    if (store_sizes(sender->store).checkpoint_bytes < transfer->confirmed) {
        start(sender, transfer->peer, transfer->term, transfer->failures);
    }
}

static void take_reply(CheckpointSender *sender, Transfer *transfer, uint64_t written, bool ended)
{
    bool whole = written >= transfer->size;

    transfer->heard_ms = sender->context->now_ms;
    if (transfer->flow == FLOW_PROBING) {
        if (ended) {
            transfer->number = ++sender->last_number;
        } else if (written == PROBE_BYTES) {
            start(sender, transfer->peer, transfer->term, transfer->failures);
        }
    } else if (ended && whole) {
        end(sender, transfer);
    } else if (ended) {
        start_probing(sender, transfer);
    } else if (whole) {
        wait_for_room(sender, transfer);
    } else {
        take_progress(sender, transfer, written);
    }
}

void checkpoint_send_take_reply(CheckpointSender *sender, const PeerMessage *message)
{
    LIST_EACH (node, &sender->transfers) {
        Transfer *transfer = CONTAINER_OF(node, Transfer, node);

        if (transfer->peer == message->sender && transfer->term == message->chunk.term &&
            transfer->number == message->chunk.transfer && transfer->size > 0 &&
            transfer->end_ms == 0 && is_wanted(sender, transfer)) {
            take_reply(sender, transfer, message->chunk.offset, message->chunk.size == 0);
            return;
        }
    }
}

/* The bytes are never loaded. They claim a position that the follower lacks, or it would refuse
 * them whatever its disk. */
static void send_probe(CheckpointSender *sender, Transfer *transfer)
{
    static const uint8_t zeros[PROBE_BYTES];

    transfer->position.index = max_u64(transfer->position.index, raft_state(sender->raft).base);
    send_chunk(sender, transfer, 0, bytes_of(zeros, sizeof zeros));
}

static void advance(CheckpointSender *sender, Transfer *transfer)
{
    Millis election_ms = sender->context->settings->election_ms;

    if (sender->context->now_ms > transfer->heard_ms + CHUNK_PATIENCE * election_ms ||
        (transfer->flow != FLOW_SENDING &&
         raft_progress(sender->raft, transfer->peer).match >= transfer->base)) {
        end(sender, transfer);
        return;
    }
    if (sender->context->now_ms >= transfer->resend_ms) {
        transfer->resend_ms = sender->context->now_ms + election_ms;
        transfer->sent = transfer->confirmed;
        if (transfer->flow == FLOW_PROBING) {
            send_probe(sender, transfer);
        } else {
            send_chunk(sender, transfer, transfer->confirmed, (Bytes){0});
        }
    }
    transfer->sent = max_u64(transfer->sent, transfer->confirmed);
    if (transfer->flow == FLOW_SENDING && transfer->sent < transfer->size &&
        transfer->sent - transfer->confirmed < CHUNK_WINDOW * chunk_bytes(sender)) {
        transfer->chunk_offset = transfer->sent;
        task_start(sender->context, &transfer->task, LANE_FILES, read_chunk, chunk_read);
    }
}

/* Closing a file that has been replaced frees its blocks, which takes a while. */
static Status close_file(Task *task, Error *error)
{
    Transfer *transfer = CONTAINER_OF(task, Transfer, task);

    (void)error;
    if (transfer->reader != NULL) {
        checkpoint_close(transfer->reader);
    }
    buffer_free(&transfer->chunk);
    return STATUS_OK;
}

static void closed(Task *task)
{
    free(CONTAINER_OF(task, Transfer, task));
}

bool checkpoint_send_is_busy(const CheckpointSender *sender)
{
    LIST_EACH (node, &sender->transfers) {
        if (CONTAINER_OF(node, Transfer, node)->flow == FLOW_SENDING) {
            return true;
        }
    }
    return false;
}

bool checkpoint_send_is_held_up(const CheckpointSender *sender, Incarnation peer)
{
    LIST_EACH (node, &sender->transfers) {
        const Transfer *transfer = CONTAINER_OF(node, Transfer, node);

        if (transfer->peer == peer && transfer->flow != FLOW_SENDING && !transfer->replaced) {
            return true;
        }
    }
    return false;
}

void checkpoint_send_step(CheckpointSender *sender)
{
    LIST_EACH (node, &sender->transfers) {
        Transfer *transfer = CONTAINER_OF(node, Transfer, node);
        bool wanted = is_wanted(sender, transfer);

        if (transfer->task.running) {
            continue;
        }
        if (wanted && transfer->end_ms == 0) {
            advance(sender, transfer);
        } else if (!wanted || sender->context->now_ms >= transfer->end_ms) {
            if (wanted) {
                raft_checkpoint_ended(sender->raft, transfer->peer);
            }
            list_remove(node);
            task_start(sender->context, &transfer->task, LANE_CHECKPOINT, close_file, closed);
        }
    }
}

void checkpoint_send_close(CheckpointSender *sender)
{
    LIST_EACH (node, &sender->transfers) {
        Task *task = &CONTAINER_OF(node, Transfer, node)->task;

        (void)close_file(task, NULL);
        closed(task);
    }
}
