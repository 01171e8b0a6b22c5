#include "jepsen/sim/cluster/network.h"

/* As in the server, a peer that answers no ping for this long is dialled afresh. */
#define SILENCE_US (2 * SECOND_US)
#define LATE_US_MAX (2 * SECOND_US)

static Connection *between(Network *network, const Machine *from, const Machine *to)
{
    return &network->connections[from->id - 1][to->id - 1];
}

static bool is_cut(Network *network, const Machine *from, const Machine *to)
{
    return network->sim->now_us < between(network, from, to)->cut_until_us;
}

void network_init(Network *network, Machine *machines, Observer *observer, const Refill *refill)
{
    *network = (Network){machines->sim, machines, observer, refill};
    EACH_MACHINE(from, machines)
    {
        EACH_MACHINE(to, machines)
        {
            *between(network, from, to) = (Connection){from, to};
        }
    }
}

void network_filter(Network *network, Filter *filter, void *state)
{
    network->filter = filter;
    network->filter_state = state;
}

static void report_found(const Event *event)
{
    const Connection *connection = event->subject;

    TRACE(connection->from->sim, "node %u has found node %u", connection->from->id,
          connection->to->id);
    replica_peer_found(connection->from->replica, connection->to->id);
}

static void report_lost(const Event *event)
{
    const Connection *connection = event->subject;

    TRACE(connection->from->sim, "node %u has lost node %u", connection->from->id,
          connection->to->id);
    replica_peer_lost(connection->from->replica, connection->to->id);
}

static void report_busy(const Event *event)
{
    const Connection *connection = event->subject;

    replica_peer_busy(connection->from->replica, connection->to->id);
}

static void close_connection(Connection *connection)
{
    Machine *from = connection->from;

    if (connection->open && machine_is_up(from) && !machine_is_dead(from)) {
        machine_post(from, (Event){report_lost, .subject = connection});
    }
    connection->open = false;
}

void network_route(Network *network, const Machine *machine, MemberId peer, const char *address)
{
    const Machine *to = machine_with_id(network->machines, peer);
    Connection *connection = between(network, machine, to);
    uint64_t hash = address == NULL ? 0 : XXH3_64bits(address, strlen(address));

    REQUIRE(network->sim, to != machine, "node %u asks for a connection to itself", peer);
    if (hash != connection->address_hash) {
        connection->address_hash = hash;
        close_connection(connection);
    }
}

static void review(Network *network, Machine *from, const Machine *to)
{
    Sim *sim = network->sim;
    Connection *connection = between(network, from, to);
    bool answers = machine_is_up(to) && !machine_is_paused(to) && !is_cut(network, from, to) &&
                   !is_cut(network, to, from);

    if (!answers) {
        if (sim->now_us > connection->heard_us + SILENCE_US) {
            close_connection(connection);
        }
        return;
    }
    connection->heard_us = sim->now_us;
    if (connection->open && connection->far_run != to->run) {
        close_connection(connection);
    } else if (!connection->open && one_in(&sim->dice, 2)) {
        connection->open = true;
        connection->far_run = to->run;
        machine_post(from, (Event){report_found, .subject = connection});
    } else if (connection->open && by_odds(&sim->dice, 4 * sim->plan.late_odds)) {
        machine_post(from, (Event){report_busy, .subject = connection});
    }
}

void network_patrol(Network *network)
{
    EACH_MACHINE(from, network->machines)
    {
        if (!machine_is_up(from) || machine_is_paused(from)) {
            continue;
        }
        EACH_MACHINE(to, network->machines)
        {
            if (between(network, from, to)->address_hash != 0) {
                review(network, from, to);
            }
        }
    }
}

static void hear_reset(const Event *event)
{
    Connection *connection = event->subject;

    if (connection->far_run == event->number) {
        close_connection(connection);
    }
}

void network_note_down(Network *network, const Machine *machine, Crash crash)
{
    Sim *sim = network->sim;

    EACH_MACHINE(other, network->machines)
    {
        Connection *outward = between(network, machine, other);
        Connection *inward = between(network, other, machine);

        outward->open = false;
        outward->address_hash = 0;
        if (crash == CRASH_PROCESS && machine_is_up(other) && !is_cut(network, machine, other)) {
            machine_schedule(other, roll(&sim->dice, sim->plan.network_us),
                             (Event){hear_reset, .subject = inward, machine->run});
        }
    }
}

static void receive(const Event *event)
{
    const Machine *machine = event->subject;

    TRACE(machine->sim, "node %u receives #%" PRIu64, machine->id, event->number);
    replica_receive(machine->replica, buffer_bytes(&event->payload));
}

static void arrive(const Event *event)
{
    const Connection *connection = event->subject;

    if (connection->breaks == event->number) {
        machine_post(connection->to, (Event){receive, .subject = connection->to, event->order,
                                             payload_of(buffer_bytes(&event->payload))});
    }
}

void network_deliver(Network *network, const Parcel *parcel, Micros delay_us)
{
    Connection *connection = between(network, parcel->from, parcel->to);

    machine_schedule(
        parcel->to, delay_us,
        (Event){arrive, .subject = connection, connection->breaks, payload_of(parcel->encoded)});
}

static void dispatch(Network *network, Connection *connection, Bytes message, bool late)
{
    Sim *sim = network->sim;
    Micros arrival_us = sim->now_us + roll(&sim->dice, sim->plan.network_us);

    if (sim->now_us < connection->lag_until_us) {
        arrival_us += connection->lag_us;
    }
    if (late) {
        arrival_us += roll_skewed(&sim->dice, LATE_US_MAX);
    } else {
        arrival_us = connection->last_arrival_us = max_u64(arrival_us, connection->last_arrival_us);
    }
    network_deliver(network, &(Parcel){connection->from, connection->to, message},
                    arrival_us - sim->now_us);
}

static void trace_parcel(const Sim *sim, const Parcel *parcel, bool lost)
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
        sim_print(sim, "%u > %u lost: %s", parcel->from->id, parcel->to->id, text.data);
    } else {
        sim_print(sim, "%u > %u #%" PRIu64 ": %s", parcel->from->id, parcel->to->id,
                  sim->agenda.added, text.data);
    }
    buffer_free(&text);
}

/* Shows the message to those who watch. False if it is lost. */
static bool inspect(Network *network, Connection *connection, Bytes message)
{
    Sim *sim = network->sim;
    const Machine *from = connection->from;
    const Machine *to = connection->to;
    Parcel parcel = {connection->from, connection->to, message};
    Buffer table = {0};
    bool decoded = peer_message_decode(message, &parcel.peer) &&
                   (parcel.peer.kind != PEER_RAFT ||
                    raft_message_decode(parcel.peer.body, &parcel.raft, &table));

    REQUIRE(sim, decoded, "node %u sent a malformed message", from->id);
    sim_add_to_fingerprint(sim, message);

    bool passes = (network->filter == NULL || network->filter(network->filter_state, &parcel)) &&
                  refill_lets_pass(network->refill, &parcel) && !is_cut(network, from, to) &&
                  connection->far_run == to->run && !by_odds(&sim->dice, sim->plan.loss_odds);
    if (sim->tracing) {
        trace_parcel(sim, &parcel, !passes);
    }
    observer_note_message(network->observer, &parcel);
    if (parcel.peer.kind == PEER_RAFT && parcel.raft.kind == RAFT_APPEND_REPLY) {
        connection->round = parcel.raft.round;
    } else if (parcel.peer.kind == PEER_CHUNK_REPLY) {
        network->shipped_bytes = max_u64(network->shipped_bytes, parcel.peer.chunk.offset);
    }
    buffer_free(&table);
    return passes;
}

bool network_send(Network *network, const Machine *machine, MemberId peer, Bytes message)
{
    Sim *sim = network->sim;
    Connection *connection = between(network, machine, machine_with_id(network->machines, peer));

    if (machine_is_dead(machine) || !connection->open) {
        return false;
    }
    if (inspect(network, connection, message)) {
        dispatch(network, connection, message, by_odds(&sim->dice, sim->plan.late_odds));
        if (by_odds(&sim->dice, sim->plan.double_odds)) {
            dispatch(network, connection, message, true);
        }
    }
    return true;
}

void network_cut(Network *network, const Machine *from, const Machine *to, Micros until_us)
{
    between(network, from, to)->cut_until_us = until_us;
    sim_note_trouble(network->sim, until_us);
}

void network_cut_both(Network *network, const Machine *one, const Machine *other, Micros until_us)
{
    network_cut(network, one, other, until_us);
    network_cut(network, other, one, until_us);
}

void network_isolate(Network *network, const Machine *machine, Micros until_us)
{
    EACH_MACHINE(other, network->machines)
    {
        network_cut_both(network, machine, other, until_us);
    }
}

void network_lag(Network *network, const Machine *from, const Machine *to, Micros lag_us,
                 Micros until_us)
{
    between(network, from, to)->lag_us = lag_us;
    between(network, from, to)->lag_until_us = until_us;
    sim_note_trouble(network->sim, until_us + lag_us);
}

bool network_confirms_round(Network *network, const Parcel *parcel)
{
    return parcel->raft.kind == RAFT_APPEND_REPLY &&
           parcel->raft.round > between(network, parcel->from, parcel->to)->round;
}

void network_break(Network *network, const Machine *from, const Machine *to)
{
    between(network, from, to)->breaks++;
    close_connection(between(network, from, to));
    sim_note_trouble(network->sim, network->sim->now_us);
}
