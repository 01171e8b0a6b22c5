/* Clusters under random faults, each of which must then recover.
 *
 * `raft_random_test FIRST COUNT` runs other seeds. A seed always gives the same run. */
#include "replication/tests/raft_cluster.h"

#include <inttypes.h>
#include <stdlib.h>

#define SEEDS 300
#define STEPS 6000
#define MEMBER_IDS 5
#define PACKETS_CROWDED 300
#define DELAYED_MAX 32

static uint64_t seed = 1;
static uint64_t seeds_left = SEEDS;
static unsigned short generator[3];
static Incarnation next_incarnation;
static Incarnation frozen; /* its clock stands still */
static Packet delayed[DELAYED_MAX];

static size_t below(size_t limit)
{
    return (size_t)nrand48(generator) / 16 % limit;
}

static Incarnation any_node(void)
{
    return A + below(next_incarnation - A);
}

static void deliver_oldest(Incarnation node)
{
    (void)node;
    for (size_t left = 1 + below(4); left > 0 && cluster.packet_count > 0; left--) {
        network_deliver(network_take(0));
    }
}

/* Keeps a copy for much later, and lets out the one whose place it takes. */
static void delay_copy(Packet packet)
{
    Packet *place = &delayed[below(DELAYED_MAX)];

    if (place->from != 0) {
        network_add(*place);
    }
    *place = packet;
    place->bytes = (Buffer){0};
    buffer_append(&place->bytes, buffer_bytes(&packet.bytes));
}

static void mistreat_packet(Incarnation node)
{
    (void)node;
    if (cluster.packet_count == 0) {
        return;
    }
    Packet packet = network_take(below(cluster.packet_count));
    if (packet.kind == PACKET_MESSAGE && below(2) == 0) {
        delay_copy(packet);
    }
    if (below(2) == 0) {
        network_lose(packet);
    } else {
        network_deliver(packet);
    }
}

static void advance_clock(Incarnation node)
{
    if (node != frozen) {
        tick(node, below(100) == 0 ? below(2 * STALL_MS) : below(HEARTBEAT_MS));
    }
}

/* The leader goes on believing in itself while the others replace it. */
static void strand_leader(Incarnation node)
{
    if (state_of(node).role != RAFT_LEADER) {
        return;
    }
    frozen = below(4) == 0 ? 0 : node;
    isolate(node);
    for (Incarnation other = A; other < next_incarnation; other++) {
        if (core(other) != NULL) {
            lose_connection(other, node);
        }
    }
}

static void end_write(Incarnation node)
{
    if (cluster.nodes[node].writing && !cluster.nodes[node].hung) {
        finish_write(node);
    }
}

static void propose_some(Incarnation node)
{
    if (state_of(node).accepting) {
        for (size_t left = 1 + below(4); left > 0; left--) {
            propose(node, below(200));
        }
        act(node);
    }
}

static void change_membership(Incarnation node)
{
    const Membership *membership = raft_membership(core(node));
    MemberId id = (MemberId)(1 + below(MEMBER_IDS));
    const Member *member = membership_find_id(membership, id);

    if (!state_of(node).may_change_membership ||
        (member != NULL && member->voter && membership_voters(membership) == 1)) {
        return;
    }
    size_t choice = below(6);
    if (member != NULL && choice == 0) {
        propose_removal(node, id);
    } else if (member != NULL && choice > 1 && (!member->voter || choice == 2)) {
        propose_member(node, (Member){id, member->incarnation, .voter = !member->voter});
    } else if ((member == NULL || choice == 1) && next_incarnation < NODES_END) {
        start(next_incarnation);
        propose_member(node, (Member){id, next_incarnation++});
    }
}

static void transfer(Incarnation node)
{
    raft_transfer(core(node), below(2) == 0 ? 0 : any_node());
    act(node);
}

static void lose_power(Incarnation node)
{
    crash(node, (unsigned)below(4));
    cluster.nodes[node].hung = false;
    if (below(2) == 0) {
        start(node);
    }
}

static void toggle_disk(Incarnation node)
{
    cluster.nodes[node].hung = below(4) == 0;
    cluster.nodes[node].loads_fail = below(4) == 0;
}

static void change_network(Incarnation node)
{
    size_t choice = below(5);

    if (choice == 0) {
        isolate(node);
    } else if (choice == 1) {
        cluster.cut[node][any_node()] = true;
    } else if (choice == 2) {
        lose_connection(node, any_node());
    } else {
        frozen = 0;
        heal();
    }
}

static const struct {
    size_t weight;
    void (*happen)(Incarnation node);
} EVENTS[] = {
    {400, deliver_oldest}, {200, end_write}, {200, advance_clock},    {50, mistreat_packet},
    {60, propose_some},    {30, begin_read}, {25, change_membership}, {10, change_network},
    {8, toggle_disk},      {6, compact},     {6, transfer},           {5, lose_power},
    {5, strand_leader},
};

/* Each run leaves out some faults, so that the others can do their worst. */
static size_t choose_weights(size_t *weights)
{
    size_t total = 0;

    for (size_t i = 0; i < COUNT_OF(EVENTS); i++) {
        weights[i] = EVENTS[i].weight * (EVENTS[i].weight > 50 ? 1 + below(2) : below(4));
        total += weights[i];
    }
    return total;
}

static void run_faults(void)
{
    size_t weights[COUNT_OF(EVENTS)];
    size_t total = choose_weights(weights);

    for (size_t steps = 0; steps < STEPS; steps++) {
        Incarnation node = any_node();
        size_t event = 0;

        for (size_t roll = below(total); roll >= weights[event]; event++) {
            roll -= weights[event];
        }
        if (core(node) != NULL) {
            EVENTS[event].happen(node);
        } else if (below(50) == 0) {
            start(node);
        }
        while (cluster.packet_count > PACKETS_CROWDED) {
            network_lose(network_take(0));
        }
    }
}

static void end_faults(void)
{
    frozen = 0;
    heal();
    for (size_t i = 0; i < DELAYED_MAX; i++) {
        if (delayed[i].from != 0) {
            network_add(delayed[i]);
        }
        delayed[i] = (Packet){0};
    }
    for (Incarnation node = A; node < next_incarnation; node++) {
        cluster.nodes[node].hung = cluster.nodes[node].loads_fail = false;
        if (core(node) == NULL) {
            start(node);
        }
    }
}

static void assert_recovery(void)
{
    pass(10 * ELECTION_MS);
    Incarnation leader = current_leader();
    assert_int_not_equal(leader, 0);
    assert_true(state_of(leader).may_change_membership);
    LogIndex last = write_records(leader, 1);
    assert_int_equal(cluster.history.last, last);

    const Membership *membership = raft_membership(core(leader));
    for (size_t i = 0; i < membership->count; i++) {
        Incarnation node = membership->members[i].incarnation;

        begin_read(node);
        settle();
        assert_true(is_caught_up(node));
        assert_int_equal(cluster.nodes[node].read_count, 0);
    }
}

static void random_faults_break_nothing_and_the_cluster_recovers(void **state)
{
    uint64_t commits = 0;
    uint64_t runs = seeds_left;

    for (; seeds_left > 0; seed++, seeds_left--) {
        uint64_t mixed = seed * 0x9e3779b97f4a7c15U;

        memcpy(generator, &mixed, sizeof generator);
        cluster_reset(state);
        cluster.options.seed = mixed;
        cluster.options.append_bytes = 1 + below(600);
        cluster.options.window_bytes = 1 + below(4000);
        cluster.options.cache_bytes = below(2000);
        next_incarnation = A + 1 + below(MEMBER_IDS);
        found(next_incarnation - A);
        run_faults();
        commits += cluster.history.last;
        end_faults();
        assert_recovery();
    }
    print_message("%" PRIu64 " runs committed %" PRIu64 " entries under faults\n", runs, commits);
    /* Faults that stopped all work would test nothing. */
    assert_true(runs < SEEDS || commits > 50 * runs);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {STORY(random_faults_break_nothing_and_the_cluster_recovers)};

    if (count == 3) {
        seed = strtoull(arguments[1], NULL, 10);
        seeds_left = strtoull(arguments[2], NULL, 10);
    }
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    if (failures != 0) {
        print_error("to replay: %s %" PRIu64 " 1\n", arguments[0], seed);
    }
    return failures;
}
