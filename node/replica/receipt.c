/* The follower's side of receiving a checkpoint. It is written to a draft and loaded into an engine
 * of its own, so the node serves its old views meanwhile, and a bad file changes nothing.
 *
 * On a full disk the draft is kept, and the failed write is tried again. Meanwhile replies claim
 * the whole file as written, which no other reply does before the end. So a leader of any release
 * sends no more, until a reply falls back to the truth. */
#include "engine/view.h"
#include "node/replica/contents.h"
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#include <inttypes.h>

#define ARRIVED_BYTES_MAX ((SHIPMENT_WINDOW_CHUNKS + 1) * SHIPMENT_CHUNK_BYTES_MAX)

struct Receipt {
    Task task;
    PeerMessage first; /* without its body */
    Millis heard_ms;
    Millis retry_ms; /* 0 unless the disk is full */
    uint64_t received;
    uint64_t written;
    Buffer arrived;
    /* The task's. */
    Buffer writing;
    CheckpointDraft *draft;
    Engine *engine;
    Membership membership;
};

static LogPosition position_of(const PeerMessage *chunk)
{
    return (LogPosition){chunk->chunk.last_index, chunk->chunk.last_term};
}

static void reply(Replica *replica, const PeerMessage *chunk, uint64_t written, bool ended)
{
    contacts_send(replica, chunk->from,
                  (PeerMessage){.kind = PEER_CHUNK_REPLY,
                                .chunk = {chunk->chunk.term, chunk->chunk.shipment, written,
                                          ended ? 0 : chunk->chunk.size}});
}

static void report(Replica *replica, const Receipt *receipt)
{
    reply(replica, &receipt->first,
          receipt->retry_ms != 0 ? receipt->first.chunk.size : receipt->written, false);
}

static Status clear_away(Task *task, Error *error)
{
    Receipt *receipt = CONTAINER_OF(task, Receipt, task);

    (void)error;
    if (receipt->draft != NULL) {
        draft_close(receipt->draft);
    }
    if (receipt->engine != NULL) {
        engine_destroy(receipt->engine);
    }
    buffer_free(&receipt->arrived);
    buffer_free(&receipt->writing);
    return STATUS_OK;
}

static void cleared(Replica *replica, Task *task)
{
    (void)replica;
    free(CONTAINER_OF(task, Receipt, task));
}

static void end(Replica *replica)
{
    Receipt *receipt = replica->shipments.receipt;

    reply(replica, &receipt->first, receipt->written, true);
    replica->shipments.receipt = NULL;
    task_start(replica, &receipt->task, LANE_CHECKPOINT, clear_away, cleared);
}

static Status load(Receipt *receipt, Error *error)
{
    const Replica *replica = receipt->task.replica;
    CheckpointReader *reader;

    TRY(draft_finish(receipt->draft, error));
    TRY(draft_read(receipt->draft, &reader, error));
    receipt->engine = staging_create_engine(replica);
    Status status =
        contents_read(reader, &receipt->membership, receipt->engine, &replica->halted, error);
    checkpoint_close(reader);
    return status;
}

static Status write_chunks(Task *task, Error *error)
{
    Receipt *receipt = CONTAINER_OF(task, Receipt, task);

    if (receipt->draft == NULL) {
        TRY(store_draft_begin(task->replica->store, position_of(&receipt->first), &receipt->draft,
                              error));
    }
    TRY(draft_write_bytes(receipt->draft, buffer_bytes(&receipt->writing), error));
    return receipt->written + receipt->writing.size == receipt->first.chunk.size
               ? load(receipt, error)
               : STATUS_OK;
}

static void offer(Replica *replica, Receipt *receipt)
{
    LogPosition position = position_of(&receipt->first);

    if (!raft_offer_checkpoint(replica->raft, position, &receipt->membership)) {
        return;
    }
    replica_log(replica, LOG_LEVEL_INFO, "took the checkpoint of commit %" PRIu64 " from node %u",
                engine_published(receipt->engine), receipt->first.from);
    staging_replace_engine(replica, receipt->engine, position.index);
    replica->checkpoints.installing = checkpoints_describe(replica);
    replica->appender.offered = receipt->draft;
    receipt->engine = NULL;
    receipt->draft = NULL;
}

static void write_arrived(Replica *replica, Receipt *receipt);

static void chunks_written(Replica *replica, Task *task)
{
    Receipt *receipt = replica->shipments.receipt;

    if (task->status == STATUS_DAMAGED) {
        replica_log(replica, LOG_LEVEL_WARNING, "dropped the checkpoint from node %u: %s",
                    receipt->first.from, task->error.message);
    }
    if (task->status == STATUS_DAMAGED ||
        (!task_succeeded(task) && task->status != STATUS_NO_SPACE) || replica->stopping.stopped) {
        end(replica);
        return;
    }
    if (task->status == STATUS_NO_SPACE) {
        receipt->retry_ms = replica->now_ms + TASK_RETRY_MS;
        report(replica, receipt);
        return;
    }
    receipt->retry_ms = 0;
    receipt->written += receipt->writing.size;
    if (receipt->engine != NULL) {
        offer(replica, receipt);
        end(replica);
    } else {
        report(replica, receipt);
        write_arrived(replica, receipt);
    }
}

static void write_arrived(Replica *replica, Receipt *receipt)
{
    if (!receipt->task.running && receipt->retry_ms == 0 && receipt->arrived.size > 0) {
        Buffer spare = receipt->writing;

        receipt->writing = receipt->arrived;
        receipt->arrived = spare;
        receipt->arrived.size = 0;
        task_start(replica, &receipt->task, LANE_CHECKPOINT, write_chunks, chunks_written);
    }
}

static void begin(Replica *replica, const PeerMessage *message)
{
    Shipments *shipments = &replica->shipments;

    if (shipments->receipt != NULL) {
        end(replica);
    }
    shipments->received_term = message->chunk.term;
    shipments->received = message->chunk.shipment;
    if (message->chunk.last_index > raft_state(replica->raft).committed) {
        shipments->receipt = NEW(Receipt);
        shipments->receipt->first = *message;
        shipments->receipt->first.body = (Bytes){0};
        replica_log(replica, LOG_LEVEL_INFO,
                    "receiving a checkpoint of %" PRIu64 " bytes from node %u", message->chunk.size,
                    message->from);
    }
}

void receipt_receive(Replica *replica, const PeerMessage *message)
{
    Shipments *shipments = &replica->shipments;
    RaftState state = raft_state(replica->raft);

    if (message->chunk.term != state.term || message->sender != state.leader) {
        return;
    }
    if (state.term > shipments->received_term || message->chunk.shipment > shipments->received) {
        if (shipments->receipt != NULL && shipments->receipt->task.running) {
            reply(replica, message, 0, false);
            return;
        }
        begin(replica, message);
    }
    Receipt *receipt = shipments->receipt;
    if (receipt == NULL || message->chunk.shipment != shipments->received) {
        reply(replica, message, 0, true);
        return;
    }
    receipt->heard_ms = replica->now_ms;
    if (message->body.size > 0 && message->chunk.offset == receipt->received &&
        message->body.size <= receipt->first.chunk.size - receipt->received &&
        receipt->arrived.size + message->body.size <= ARRIVED_BYTES_MAX) {
        buffer_append(&receipt->arrived, message->body);
        receipt->received += message->body.size;
        write_arrived(replica, receipt);
    } else {
        report(replica, receipt);
    }
}

void receipt_tick(Replica *replica)
{
    Receipt *receipt = replica->shipments.receipt;

    if (receipt == NULL || receipt->task.running) {
        return;
    }
    bool full = receipt->retry_ms != 0;

    /* A new term's vote needs the room that the draft has taken. */
    if (replica->now_ms > receipt->heard_ms + SHIPMENT_PATIENCE * replica->settings->election_ms ||
        (full && raft_state(replica->raft).term != receipt->first.chunk.term)) {
        end(replica);
    } else if (full && replica->now_ms >= receipt->retry_ms) {
        task_start(replica, &receipt->task, LANE_CHECKPOINT, write_chunks, chunks_written);
    }
}

void receipt_close(Replica *replica)
{
    if (replica->shipments.receipt != NULL) {
        Task *task = &replica->shipments.receipt->task;

        (void)clear_away(task, NULL);
        cleared(replica, task);
    }
}
