#include "replication/tests/raft_cluster.h"

#define LOAD_ENTRIES_MAX 20
#define WRITE_PARTS 3

static LogSlice slice_of(const EntryCache *cache, LogIndex after, size_t count_max)
{
    return cache_slice(cache, after, SIZE_MAX, count_max);
}

static void append_all(EntryCache *cache, LogSlice entries)
{
    for (size_t i = 0; i < entries.count; i++) {
        cache_append(cache, &entries.entries[i]);
    }
}

void start(Incarnation node)
{
    Node *host = &cluster.nodes[node];
    ModelDisk *disk = &host->disk;
    RaftOptions options = cluster.options;
    Error error;

    options.self = host->self = node;
    cluster.options.seed++;
    host->applied = disk->checkpoint.position.index;
    host->raft = raft_create(&options, disk->term, disk->voted_for, disk->checkpoint.position,
                             host->applied == 0 ? &cluster.founders : &disk->checkpoint.membership);
    assert_int_equal(raft_restore(host->raft, slice_of(&disk->wal, disk->wal.base, UINT32_MAX),
                                  disk->committed, &error),
                     STATUS_OK);
    host->staged = disk->checkpoint.position;
    tick(node, 0);
}

static void write_parts(Node *host, unsigned parts)
{
    ModelDisk *disk = &host->disk;
    const EntryCache *batch = &host->write_entries;

    if (parts >= 1 && host->write.save_vote) {
        assert_true(host->write.term > disk->term ||
                    (host->write.term == disk->term && disk->voted_for == 0));
        disk->term = host->write.term;
        disk->voted_for = host->write.voted_for;
    }
    if (parts >= 2 && host->write.install_checkpoint) {
        disk->checkpoint = host->offered;
        disk->committed = host->offered.position.index;
        cache_reset(&disk->wal, disk->committed);
    }
    if (parts >= WRITE_PARTS && host->write.append) {
        assert_in_range(batch->base, disk->committed, disk->wal.last);
        cache_drop_after(&disk->wal, batch->base);
        append_all(&disk->wal, slice_of(batch, batch->base, UINT32_MAX));
        disk->committed = max_u64(disk->committed, host->write.committed);
    }
    check_disk(disk);
    host->writing = false;
}

void crash(Incarnation node, unsigned parts_kept)
{
    Node *host = &cluster.nodes[node];

    if (host->writing) {
        write_parts(host, parts_kept);
    }
    raft_destroy(host->raft);
    host->raft = NULL;
    host->read_count = 0;
    memset(host->loading, 0, sizeof host->loading);
    for (size_t i = cluster.packet_count; i-- > 0;) {
        if (cluster.packets[i].from == node && cluster.packets[i].kind != PACKET_MESSAGE) {
            network_lose(network_take(i));
        }
    }
}

void tick(Incarnation node, Millis duration_ms)
{
    Node *host = &cluster.nodes[node];

    host->now += duration_ms;
    if (host->raft != NULL && !host->paused) {
        raft_tick(host->raft, host->now);
        act(node);
    }
}

void finish_write(Incarnation node)
{
    write_parts(&cluster.nodes[node], WRITE_PARTS);
    raft_persisted(core(node));
    act(node);
}

void compact(Incarnation node)
{
    ModelDisk *disk = &cluster.nodes[node].disk;
    RaftState state = state_of(node);
    LogIndex index = min_u64(state.committed, state.durable);

    if (index > state.base) {
        disk->checkpoint.position = (LogPosition){index, raft_term_at(core(node), index)};
        disk->checkpoint.membership = *raft_membership_at(core(node), index);
        disk->committed = max_u64(disk->committed, index);
        cache_drop_through(&disk->wal, index);
        raft_compact(core(node), index);
        act(node);
    }
}

static void begin_write(Node *host, const RaftPersist *persist)
{
    assert_false(host->writing);
    host->writing = true;
    host->writes++;
    host->write = *persist;
    if (persist->append) {
        cache_reset(&host->write_entries, persist->entries.first - 1);
        append_all(&host->write_entries, persist->entries);
    }
}

static void send_message(const Node *host, Incarnation to, const RaftMessage *message)
{
    Packet packet = {.kind = PACKET_MESSAGE, .from = host->self, .to = to};

    check_message(host, to, message);
    raft_message_encode(message, &packet.bytes);
    cluster.messages_sent++;
    network_add(packet);
}

static void send_checkpoint(const Node *host, Incarnation to)
{
    Packet packet = {.kind = PACKET_CHECKPOINT, .from = host->self, .to = to};

    packet.term = raft_state(host->raft).term;
    buffer_append(&packet.bytes, bytes_of(&host->disk.checkpoint, sizeof(Checkpoint)));
    network_add(packet);
}

static void begin_load(Node *host, const RaftAction *action)
{
    assert_false(host->loading[action->peer]);
    assert_in_range(action->index, raft_state(host->raft).base + 1, action->last);
    assert_true(action->last <= host->disk.wal.last);
    host->loading[action->peer] = true;
    host->loads++;
    network_add(
        (Packet){PACKET_LOAD, host->self, action->peer, action->term, action->index, action->last});
}

void act(Incarnation node)
{
    Node *host = &cluster.nodes[node];
    RaftAction action;

    check_state(host);
    raft_release(host->raft, host->applied);
    while (raft_next_action(host->raft, &action)) {
        switch (action.kind) {
        case RAFT_SEND:
            send_message(host, action.peer, &action.message);
            break;
        case RAFT_PERSIST:
            begin_write(host, &action.persist);
            break;
        case RAFT_LOAD:
            begin_load(host, &action);
            break;
        case RAFT_SEND_CHECKPOINT:
            send_checkpoint(host, action.peer);
            break;
        case RAFT_READ:
            check_read(host, action.ticket, action.index);
            break;
        }
    }
}

void host_receive(Incarnation node, Incarnation from, const RaftMessage *message)
{
    raft_receive(core(node), from, message);
    act(node);
}

void host_receive_checkpoint(const Packet *packet)
{
    Node *host = &cluster.nodes[packet->to];
    Checkpoint checkpoint;

    memcpy(&checkpoint, packet->bytes.data, sizeof checkpoint);
    host->checkpoints_received++;
    if (packet->term <= raft_state(host->raft).term &&
        raft_offer_checkpoint(host->raft, checkpoint.position, &checkpoint.membership)) {
        assert_true(checkpoint.position.index > host->applied);
        host->offered = checkpoint;
        host->applied = checkpoint.position.index;
        host->staged = checkpoint.position;
    }
    act(packet->to);
}

void host_finish_load(const Packet *packet)
{
    Node *host = &cluster.nodes[packet->from];
    const EntryCache *wal = &host->disk.wal;
    LogSlice entries = {0};

    if (packet->first > wal->base && !host->loads_fail) {
        entries = slice_of(wal, packet->first - 1,
                           min_u64(packet->last - packet->first + 1, LOAD_ENTRIES_MAX));
    }
    host->loading[packet->to] = false;
    raft_loaded(host->raft, packet->to, packet->term, entries);
    act(packet->from);
}
