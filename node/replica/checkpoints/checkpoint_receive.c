#include "node/replica/checkpoints/checkpoint_receive.h"

#include "engine/view.h"
#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "node/replica/checkpoints/checkpoint_chunks.h"
#include "node/replica/log/staging.h"
#include "node/replica/task.h"
#include "wal/base/memory.h"

#include <inttypes.h>

#define ARRIVED_BYTES_MAX ((CHUNK_WINDOW + 1) * CHUNK_BYTES_MAX)

struct Incoming {
    Task task;
    CheckpointReceiver *receiver;
    PeerMessage first; /* without its body */
    Millis heard_ms;
    Millis retry_ms; /* 0 unless the disk is full */
    uint64_t received;
    uint64_t written;
    Buffer arrived;
    bool accepted; /* by Raft, until it is taken */
    /* The task's. */
    Buffer writing;
    CheckpointDraft *draft;
    Engine *engine;
    Membership membership;
};

void checkpoint_receive_init(CheckpointReceiver *receiver, Context *context, Store *store,
                             Raft *raft, Contacts *contacts)
{
    *receiver = (CheckpointReceiver){context, store, raft, contacts};
}

static LogPosition position_of(const PeerMessage *chunk)
{
    return (LogPosition){chunk->chunk.last_index, chunk->chunk.last_term};
}

static void reply(CheckpointReceiver *receiver, const PeerMessage *chunk, uint64_t written,
                  bool ended)
{
    contacts_send(receiver->contacts, chunk->from,
                  (PeerMessage){.kind = PEER_CHUNK_REPLY,
                                .chunk = {chunk->chunk.term, chunk->chunk.transfer, written,
                                          ended ? 0 : chunk->chunk.size}});
}

static void report(CheckpointReceiver *receiver, const Incoming *incoming)
{
    reply(receiver, &incoming->first,
          incoming->retry_ms != 0 ? incoming->first.chunk.size : incoming->written, false);
}

static Status clear_away(Task *task, Error *error)
{
    Incoming *incoming = CONTAINER_OF(task, Incoming, task);

    (void)error;
    if (incoming->draft != NULL) {
        draft_close(incoming->draft);
    }
    if (incoming->engine != NULL) {
        engine_destroy(incoming->engine);
    }
    buffer_free(&incoming->arrived);
    buffer_free(&incoming->writing);
    return STATUS_OK;
}

static void cleared(Task *task)
{
    free(CONTAINER_OF(task, Incoming, task));
}

void checkpoint_receive_end(CheckpointReceiver *receiver)
{
    Incoming *incoming = receiver->incoming;

    reply(receiver, &incoming->first, incoming->written, true);
    receiver->incoming = NULL;
    task_start(receiver->context, &incoming->task, LANE_CHECKPOINT, clear_away, cleared);
}

static Status load(Incoming *incoming, Error *error)
{
    const Context *context = incoming->task.context;
    CheckpointReader *reader;

    TRY(draft_finish(incoming->draft, error));
    TRY(draft_read(incoming->draft, &reader, error));
    incoming->engine = staging_create_engine(context);
    Status status = checkpoint_blocks_load(reader, &incoming->membership, incoming->engine,
                                           &context->halted, error);
    checkpoint_close(reader);
    return status;
}

static Status write_chunks(Task *task, Error *error)
{
    Incoming *incoming = CONTAINER_OF(task, Incoming, task);

    if (incoming->draft == NULL) {
        TRY(store_draft_begin(incoming->receiver->store, position_of(&incoming->first),
                              &incoming->draft, error));
    }
    TRY(draft_write_bytes(incoming->draft, buffer_bytes(&incoming->writing), error));
    return incoming->written + incoming->writing.size == incoming->first.chunk.size
               ? load(incoming, error)
               : STATUS_OK;
}

/* Raft turns it down if the log has caught up meanwhile. */
static void offer(CheckpointReceiver *receiver, Incoming *incoming)
{
    incoming->accepted =
        raft_offer_checkpoint(receiver->raft, position_of(&incoming->first), &incoming->membership);
    if (!incoming->accepted) {
        checkpoint_receive_end(receiver);
        return;
    }
    context_log(receiver->context, LOG_LEVEL_INFO,
                "took the checkpoint of commit %" PRIu64 " from node %u",
                engine_published(incoming->engine), incoming->first.from);
}

bool checkpoint_receive_take(CheckpointReceiver *receiver, ReceivedCheckpoint *received)
{
    Incoming *incoming = receiver->incoming;

    if (incoming == NULL || !incoming->accepted) {
        return false;
    }
    *received = (ReceivedCheckpoint){position_of(&incoming->first).index, incoming->engine,
                                     incoming->draft};
    incoming->accepted = false;
    incoming->engine = NULL;
    incoming->draft = NULL;
    return true;
}

static void write_arrived(CheckpointReceiver *receiver, Incoming *incoming);

static void chunks_written(Task *task)
{
    Incoming *incoming = CONTAINER_OF(task, Incoming, task);
    CheckpointReceiver *receiver = incoming->receiver;

    if (task->status == STATUS_DAMAGED) {
        context_log(receiver->context, LOG_LEVEL_WARNING, "dropped the checkpoint from node %u: %s",
                    incoming->first.from, task->error.message);
    }
    if (task->status == STATUS_DAMAGED ||
        (!task_succeeded(task) && task->status != STATUS_NO_SPACE) || receiver->context->stopped) {
        checkpoint_receive_end(receiver);
        return;
    }
    if (task->status == STATUS_NO_SPACE) {
        incoming->retry_ms = receiver->context->now_ms + TASK_RETRY_MS;
        report(receiver, incoming);
        return;
    }
    incoming->retry_ms = 0;
    incoming->written += incoming->writing.size;
    if (incoming->engine != NULL) {
        offer(receiver, incoming);
    } else {
        report(receiver, incoming);
        write_arrived(receiver, incoming);
    }
}

static void write_arrived(CheckpointReceiver *receiver, Incoming *incoming)
{
    if (!incoming->task.running && incoming->retry_ms == 0 && incoming->arrived.size > 0) {
        Buffer spare = incoming->writing;

        incoming->writing = incoming->arrived;
        incoming->arrived = spare;
        incoming->arrived.size = 0;
        task_start(receiver->context, &incoming->task, LANE_CHECKPOINT, write_chunks,
                   chunks_written);
    }
}

static void begin(CheckpointReceiver *receiver, const PeerMessage *message)
{
    if (receiver->incoming != NULL) {
        checkpoint_receive_end(receiver);
    }
    receiver->term = message->chunk.term;
    receiver->number = message->chunk.transfer;
    if (message->chunk.last_index > raft_state(receiver->raft).committed) {
        receiver->incoming = NEW(Incoming);
        receiver->incoming->receiver = receiver;
        receiver->incoming->first = *message;
        receiver->incoming->first.body = (Bytes){0};
        context_log(receiver->context, LOG_LEVEL_INFO,
                    "receiving a checkpoint of %" PRIu64 " bytes from node %u", message->chunk.size,
                    message->from);
    }
}

void checkpoint_receive_chunk(CheckpointReceiver *receiver, const PeerMessage *message)
{
    RaftState state = raft_state(receiver->raft);

    if (message->chunk.term != state.term || message->sender != state.leader) {
        return;
    }
    if (state.term > receiver->term || message->chunk.transfer > receiver->number) {
        if (receiver->incoming != NULL && receiver->incoming->task.running) {
            reply(receiver, message, 0, false);
            return;
        }
        begin(receiver, message);
    }
    Incoming *incoming = receiver->incoming;
    if (incoming == NULL || message->chunk.transfer != receiver->number) {
        reply(receiver, message, 0, true);
        return;
    }
    incoming->heard_ms = receiver->context->now_ms;
    if (message->body.size > 0 && message->chunk.offset == incoming->received &&
        message->body.size <= incoming->first.chunk.size - incoming->received &&
        incoming->arrived.size + message->body.size <= ARRIVED_BYTES_MAX) {
        buffer_append(&incoming->arrived, message->body);
        incoming->received += message->body.size;
        write_arrived(receiver, incoming);
    } else {
        report(receiver, incoming);
    }
}

void checkpoint_receive_tick(CheckpointReceiver *receiver)
{
    Incoming *incoming = receiver->incoming;

    if (incoming == NULL || incoming->task.running) {
        return;
    }
    bool full = incoming->retry_ms != 0;

    /* A new term's vote needs the room that the draft has taken. */
    if (receiver->context->now_ms >
            incoming->heard_ms + CHUNK_PATIENCE * receiver->context->settings->election_ms ||
        (full && raft_state(receiver->raft).term != incoming->first.chunk.term)) {
        checkpoint_receive_end(receiver);
    } else if (full && receiver->context->now_ms >= incoming->retry_ms) {
        task_start(receiver->context, &incoming->task, LANE_CHECKPOINT, write_chunks,
                   chunks_written);
    }
}

void checkpoint_receive_close(CheckpointReceiver *receiver)
{
    if (receiver->incoming != NULL) {
        Task *task = &receiver->incoming->task;

        (void)clear_away(task, NULL);
        cleared(task);
    }
}
