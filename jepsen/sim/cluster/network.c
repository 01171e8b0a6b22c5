#include "jepsen/sim/cluster/network.h"

#include "jepsen/sim/world.h"

/* As in the server, a peer that answers no ping for this long is dialled afresh. */
#define SILENCE_US (2 * SECOND_US)
#define LATE_US_MAX (2 * SECOND_US)

static Connection *connection_between(const Machine *from, const Machine *to)
{
    return &from->world->network.connections[from->id - 1][to->id - 1];
}

static bool is_cut(const Machine *from, const Machine *to)
{
    return from->world->now_us < connection_between(from, to)->cut_until_us;
}

static void report_found(World *world, const Event *event)
{
    TRACE(world, "node %u has found node %" PRIu64, event->machine->id, event->number);
    replica_peer_found(event->machine->replica, (MemberId)event->number);
}

static void report_lost(World *world, const Event *event)
{
    TRACE(world, "node %u has lost node %" PRIu64, event->machine->id, event->number);
    replica_peer_lost(event->machine->replica, (MemberId)event->number);
}

static void report_busy(World *world, const Event *event)
{
    (void)world;
    replica_peer_busy(event->machine->replica, (MemberId)event->number);
}

static void close_connection(Machine *from, const Machine *to)
{
    Connection *connection = connection_between(from, to);

    if (connection->open && machine_is_up(from) && !machine_is_dead(from)) {
        machine_post(from, (Event){report_lost, .number = to->id});
    }
    connection->open = false;
}

void network_route(Machine *machine, MemberId peer, const char *address)
{
    Machine *to = world_machine(machine->world, peer);
    Connection *connection = connection_between(machine, to);
    uint64_t hash = address == NULL ? 0 : XXH3_64bits(address, strlen(address));

    REQUIRE(machine->world, to != machine, "node %u asks for a connection to itself", peer);
    if (hash != connection->address_hash) {
        connection->address_hash = hash;
        close_connection(machine, to);
    }
}

static void review(Machine *from, Machine *to)
{
    World *world = from->world;
    Connection *connection = connection_between(from, to);
    bool answers =
        machine_is_up(to) && !machine_is_paused(to) && !is_cut(from, to) && !is_cut(to, from);

    if (!answers) {
        if (world->now_us > connection->heard_us + SILENCE_US) {
            close_connection(from, to);
        }
        return;
    }
    connection->heard_us = world->now_us;
    if (connection->open && connection->far_run != to->run) {
        close_connection(from, to);
    } else if (!connection->open && one_in(&world->dice, 2)) {
        connection->open = true;
        connection->far_run = to->run;
        machine_post(from, (Event){report_found, .number = to->id});
    } else if (connection->open && by_odds(&world->dice, 4 * world->plan.late_odds)) {
        machine_post(from, (Event){report_busy, .number = to->id});
    }
}

void network_patrol(World *world)
{
    EACH_MACHINE(from, world)
    {
        if (!machine_is_up(from) || machine_is_paused(from)) {
            continue;
        }
        EACH_MACHINE(to, world)
        {
            if (connection_between(from, to)->address_hash != 0) {
                review(from, to);
            }
        }
    }
}

static void hear_reset(World *world, const Event *event)
{
    (void)world;
    if (connection_between(event->machine, event->subject)->far_run == event->number) {
        close_connection(event->machine, event->subject);
    }
}

void network_note_down(Machine *machine, Crash crash)
{
    World *world = machine->world;

    EACH_MACHINE(other, world)
    {
        Connection *outward = connection_between(machine, other);

        outward->open = false;
        outward->address_hash = 0;
        if (crash == CRASH_PROCESS && machine_is_up(other) && !is_cut(machine, other)) {
            event_schedule(world, roll(&world->dice, world->plan.network_us),
                           (Event){hear_reset, other, machine, machine->run});
        }
    }
}

static void receive(World *world, const Event *event)
{
    TRACE(world, "node %u receives #%" PRIu64, event->machine->id, event->number);
    replica_receive(event->machine->replica, buffer_bytes(&event->payload));
}

static void arrive(World *world, const Event *event)
{
    (void)world;
    if (connection_between(event->subject, event->machine)->breaks == event->number) {
        machine_post(event->machine, (Event){receive, .number = event->order,
                                             .payload = payload_of(buffer_bytes(&event->payload))});
    }
}

void network_deliver(const Parcel *parcel, Micros delay_us)
{
    uint64_t breaks = connection_between(parcel->from, parcel->to)->breaks;

    event_schedule(parcel->from->world, delay_us,
                   (Event){arrive, parcel->to, parcel->from, breaks, payload_of(parcel->encoded)});
}

static void dispatch(Machine *from, Machine *to, Bytes message, bool late)
{
    World *world = from->world;
    Connection *connection = connection_between(from, to);
    Micros arrival_us = world->now_us + roll(&world->dice, world->plan.network_us);

    if (world->now_us < connection->lag_until_us) {
        arrival_us += connection->lag_us;
    }
    if (late) {
        arrival_us += roll_skewed(&world->dice, LATE_US_MAX);
    } else {
        arrival_us = connection->last_arrival_us = max_u64(arrival_us, connection->last_arrival_us);
    }
    network_deliver(&(Parcel){from, to, message}, arrival_us - world->now_us);
}

static void trace_parcel(const World *world, const Parcel *parcel, bool lost)
{
    static const char *const peer_kinds[PEER_KIND_UNKNOWN + 1] = {
        "hello", "raft",        "forward", "forward reply", "survey",  "survey reply",
        "chunk", "chunk reply", "compare", "compare reply", "digests", "unknown"};
    static const char *const raft_kinds[] = {"pre-vote",   "pre-vote reply",   "vote",
                                             "vote reply", "append",           "append reply",
                                             "read index", "read index reply", "stand"};
    const RaftMessage *raft = &parcel->raft;
    Buffer text = {0};

    if (parcel->peer.kind == PEER_RAFT) {
        buffer_printf(&text,
                      "%s%s, term %" PRIu64 ", at %" PRIu64 "/%" PRIu64
                      ", %zu entries, committed %" PRIu64 ", held %" PRIu64 ", durable %" PRIu64,
                      raft_kinds[raft->kind], raft->refused ? " (refused)" : "", raft->term,
                      raft->position.index, raft->position.term, raft->entries.count,
                      raft->committed, raft->held, raft->durable);
    } else {
        buffer_printf(&text, "%s of %zu bytes:", peer_kinds[parcel->peer.kind],
                      parcel->peer.body.size);
        for (size_t i = 0; i < PEER_MESSAGE_NUMBERS; i++) {
            buffer_printf(&text, " %" PRIu64, parcel->peer.numbers[i]);
        }
    }
    if (lost) {
        world_print(world, "%u > %u lost: %s", parcel->from->id, parcel->to->id, text.data);
    } else {
        world_print(world, "%u > %u #%" PRIu64 ": %s", parcel->from->id, parcel->to->id,
                    world->scheduled, text.data);
    }
    buffer_free(&text);
}

/* Shows the message to those who watch. False if it is lost. */
static bool inspect(Machine *from, Machine *to, Bytes message)
{
    World *world = from->world;
    Parcel parcel = {from, to, message};
    Buffer table = {0};
    bool decoded = peer_message_decode(message, &parcel.peer) &&
                   (parcel.peer.kind != PEER_RAFT ||
                    raft_message_decode(parcel.peer.body, &parcel.raft, &table));

    REQUIRE(world, decoded, "node %u sent a malformed message", from->id);
    world_note(world, message);

    bool passes = (world->network.filter == NULL || world->network.filter(world, &parcel)) &&
                  rollback_lets_pass(&parcel) && !is_cut(from, to) &&
                  connection_between(from, to)->far_run == to->run &&
                  !by_odds(&world->dice, world->plan.loss_odds);
    if (world->tracing) {
        trace_parcel(world, &parcel, !passes);
    }
    if (parcel.peer.kind == PEER_RAFT && !world->forked) {
        ledger_note_message(&parcel);
        rounds_note_message(&parcel);
        if (parcel.raft.kind == RAFT_APPEND_REPLY) {
            connection_between(from, to)->round = parcel.raft.round;
        }
    } else if (parcel.peer.kind == PEER_CHUNK_REPLY) {
        world->shipped_bytes = max_u64(world->shipped_bytes, parcel.peer.chunk.offset);
    }
    buffer_free(&table);
    return passes;
}

bool network_send(Machine *machine, MemberId peer, Bytes message)
{
    World *world = machine->world;
    Machine *to = world_machine(world, peer);

    if (machine_is_dead(machine) || !connection_between(machine, to)->open) {
        return false;
    }
    if (inspect(machine, to, message)) {
        dispatch(machine, to, message, by_odds(&world->dice, world->plan.late_odds));
        if (by_odds(&world->dice, world->plan.double_odds)) {
            dispatch(machine, to, message, true);
        }
    }
    return true;
}

void network_cut(Machine *from, Machine *to, Micros until_us)
{
    connection_between(from, to)->cut_until_us = until_us;
    world_note_trouble(from->world, until_us);
}

void network_cut_both(Machine *one, Machine *other, Micros until_us)
{
    network_cut(one, other, until_us);
    network_cut(other, one, until_us);
}

void network_isolate(Machine *machine, Micros until_us)
{
    EACH_MACHINE(other, machine->world)
    {
        network_cut_both(machine, other, until_us);
    }
}

void network_lag(Machine *from, Machine *to, Micros lag_us, Micros until_us)
{
    connection_between(from, to)->lag_us = lag_us;
    connection_between(from, to)->lag_until_us = until_us;
    world_note_trouble(from->world, until_us + lag_us);
}

bool network_confirms_round(const Parcel *parcel)
{
    return parcel->raft.kind == RAFT_APPEND_REPLY &&
           parcel->raft.round > connection_between(parcel->from, parcel->to)->round;
}

void network_break(Machine *from, Machine *to)
{
    connection_between(from, to)->breaks++;
    close_connection(from, to);
    world_note_trouble(from->world, from->world->now_us);
}
