#include "replication/tests/raft_cluster.h"

#define SETTLE_STEPS_MAX 1000000

Cluster cluster;

int cluster_reset(void **state)
{
    (void)state;
    for (size_t i = 0; i < cluster.packet_count; i++) {
        buffer_free(&cluster.packets[i].bytes);
    }
    for (Incarnation node = A; node < NODES_END; node++) {
        raft_destroy(cluster.nodes[node].raft);
        cache_reset(&cluster.nodes[node].disk.wal, 0);
        cache_reset(&cluster.nodes[node].write_entries, 0);
    }
    cache_reset(&cluster.history, 0);
    memset(&cluster, 0, sizeof cluster);
    cluster.options = (RaftOptions){.heartbeat_ms = HEARTBEAT_MS,
                                    .election_ms = ELECTION_MS,
                                    .stall_ms = STALL_MS,
                                    .append_bytes = KIB,
                                    .window_bytes = 8 * KIB,
                                    .cache_bytes = 16 * KIB};
    return 0;
}

void found(size_t voters)
{
    for (MemberId id = A; id <= voters; id++) {
        assert_true(membership_put(&cluster.founders, &(Member){id, id, .voter = true}));
    }
    for (Incarnation node = A; node <= voters; node++) {
        start(node);
    }
}

void found_with_leader_a(size_t voters)
{
    found(voters);
    elect(A);
}

void network_add(Packet packet)
{
    assert_true(cluster.packet_count < PACKETS_MAX);
    cluster.packets[cluster.packet_count++] = packet;
}

Packet network_take(size_t place)
{
    Packet packet = cluster.packets[place];

    assert_true(place < cluster.packet_count);
    cluster.packet_count--;
    memmove(cluster.packets + place, cluster.packets + place + 1,
            (cluster.packet_count - place) * sizeof packet);
    return packet;
}

void network_lose(Packet packet)
{
    if (packet.kind == PACKET_LOAD && core(packet.from) != NULL) {
        host_finish_load(&packet);
    } else if (packet.kind == PACKET_CHECKPOINT && core(packet.from) != NULL) {
        raft_checkpoint_ended(core(packet.from), packet.to);
        act(packet.from);
    }
    buffer_free(&packet.bytes);
}

static void deliver_message(const Packet *packet)
{
    RaftMessage message;
    Buffer table = {0};

    assert_true(raft_message_decode(buffer_bytes(&packet->bytes), &message, &table));
    bool silenced = message.kind == RAFT_PRE_VOTE && cluster.favourite != 0 &&
                    cluster.favourite != packet->from;
    if (!silenced &&
        (cluster.loses == NULL || !cluster.loses(packet->from, packet->to, &message))) {
        host_receive(packet->to, packet->from, &message);
    }
    buffer_free(&table);
}

void network_deliver(Packet packet)
{
    if (core(packet.to) != NULL && !cluster.cut[packet.from][packet.to]) {
        if (packet.kind == PACKET_MESSAGE) {
            deliver_message(&packet);
        } else if (packet.kind == PACKET_CHECKPOINT) {
            host_receive_checkpoint(&packet);
        }
    }
    /* For the sender, a packet ends the same way whether or not it arrived. */
    network_lose(packet);
}

bool step(void)
{
    for (size_t i = 0; i < cluster.packet_count; i++) {
        if (!cluster.nodes[cluster.packets[i].to].paused) {
            network_deliver(network_take(i));
            return true;
        }
    }
    for (Incarnation node = A; node < NODES_END; node++) {
        const Node *host = &cluster.nodes[node];

        if (host->writing && !host->hung && !host->paused) {
            finish_write(node);
            return true;
        }
    }
    return false;
}

void settle(void)
{
    for (size_t steps = 0; step(); steps++) {
        assert_true(steps < SETTLE_STEPS_MAX);
    }
}

void pass(Millis duration_ms)
{
    for (Millis passed_ms = 0; passed_ms < duration_ms; passed_ms += TICK_MS) {
        for (Incarnation node = A; node < NODES_END; node++) {
            tick(node, TICK_MS);
        }
        settle();
    }
}

void elect(Incarnation node)
{
    cluster.favourite = node;
    for (Millis waited_ms = 0; current_leader() != node; waited_ms += TICK_MS) {
        assert_true(waited_ms < 40 * ELECTION_MS);
        pass(TICK_MS);
    }
    cluster.favourite = 0;
}

void cut(Incarnation one, Incarnation other)
{
    cluster.cut[one][other] = cluster.cut[other][one] = true;
}

void isolate(Incarnation node)
{
    for (Incarnation other = A; other < NODES_END; other++) {
        cut(node, other);
    }
}

void heal(void)
{
    memset(cluster.cut, 0, sizeof cluster.cut);
    cluster.loses = NULL;
}

void lose_connection(Incarnation node, Incarnation peer)
{
    raft_peer_lost(core(node), peer);
    act(node);
}

LogIndex propose(Incarnation node, size_t size)
{
    Buffer record = {0};

    memset(buffer_extend(&record, size), 0, size);
    if (size >= sizeof cluster.records) {
        store_u64(record.data, ++cluster.records);
    }
    LogIndex index = raft_propose(core(node), buffer_bytes(&record));
    buffer_free(&record);
    return index;
}

LogIndex write_records(Incarnation node, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        propose(node, 100);
    }
    act(node);
    settle();
    return state_of(node).last;
}

static LogIndex propose_membership(Incarnation leader, const Membership *membership)
{
    LogIndex index = raft_propose_membership(core(leader), membership);

    act(leader);
    return index;
}

LogIndex propose_member(Incarnation leader, Member member)
{
    Membership membership = *raft_membership(core(leader));

    assert_true(membership_put(&membership, &member));
    return propose_membership(leader, &membership);
}

LogIndex propose_removal(Incarnation leader, MemberId id)
{
    Membership membership = *raft_membership(core(leader));

    membership_remove(&membership, id);
    return propose_membership(leader, &membership);
}

void begin_read(Incarnation node)
{
    Node *host = &cluster.nodes[node];

    if (host->read_count < COUNT_OF(host->reads)) {
        host->reads[host->read_count++] =
            (PendingRead){raft_read(host->raft), cluster.history.last};
        act(node);
    }
}

Raft *core(Incarnation node)
{
    return cluster.nodes[node].raft;
}

RaftState state_of(Incarnation node)
{
    return raft_state(core(node));
}

Incarnation current_leader(void)
{
    Incarnation leader = 0;

    for (Incarnation node = A; node < NODES_END; node++) {
        if (core(node) != NULL && state_of(node).role == RAFT_LEADER &&
            (leader == 0 || state_of(node).term > state_of(leader).term)) {
            leader = node;
        }
    }
    return leader;
}

bool is_caught_up(Incarnation node)
{
    RaftState state = state_of(node);

    return state.committed == cluster.history.last && state.durable == state.committed &&
           state.last == state.committed;
}
