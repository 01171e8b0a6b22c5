#include "jepsen/sim/clients/clients.h"

#include "engine/record.h"
#include "jepsen/sim/base/wire.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

#define SENDINGS_MAX 5

void clients_free(Clients *clients)
{
    while (clients->last_sending != NULL) {
        Sending *sending = clients->last_sending;

        clients->last_sending = sending->earlier;
        buffer_free(&sending->reply);
        free(sending);
    }
}

static Client *client_of(Clients *clients, const Sending *sending)
{
    return sending->client != 0 ? &clients->all[sending->client - 1] : NULL;
}

static void arrive(const Event *event)
{
    Clients *clients = event->part;
    Sending *sending = event->subject;

    if (machine_is_up(sending->machine)) {
        listeners_accept(clients->listeners, sending);
    } else {
        sending->errand->live_sendings--;
    }
}

static Sending *send_after(Clients *clients, Errand *errand, Machine *machine, Micros delay_us)
{
    Sending *sending = NEW(Sending);

    *sending = (Sending){clients->last_sending, errand, .machine = machine};
    clients->last_sending = sending;
    errand->sendings++;
    errand->live_sendings++;
    sim_schedule(clients->sim, delay_us, (Event){arrive, clients, sending});
    return sending;
}

static Sending *send_over_network(Clients *clients, Errand *errand, Machine *machine)
{
    Micros delay_us = roll(&clients->sim->dice, clients->sim->plan.network_us);

    if (by_odds(&clients->sim->dice, clients->sim->plan.late_odds)) {
        delay_us += roll_skewed(&clients->sim->dice, SECOND_US);
    }
    return send_after(clients, errand, machine, delay_us);
}

Sending *clients_send(Clients *clients, Errand errand, Machine *machine)
{
    return send_over_network(clients, errands_add(clients->errands, errand), machine);
}

/* Often one that believes that it leads, rightly or not. */
static Machine *choose_machine(Clients *clients)
{
    unsigned weights[MACHINES_MAX] = {1};

    EACH_MACHINE(machine, clients->machines)
    {
        if (machine_is_up(machine)) {
            weights[machine->id - 1] =
                ledger_witness(clients->ledger, machine)->state.role == RAFT_LEADER ? 30
                : ledger_knows(clients->ledger, machine)                            ? 10
                                                                                    : 2;
        }
    }
    return &clients->machines[roll_weighted(&clients->sim->dice, weights, MACHINES_MAX)];
}

static void lose_patience(const Event *event);

static void send_errand(Clients *clients, Client *client)
{
    Errand *errand = client->errand;
    bool goes_to_pin = errand->reader != 0 && errand->cursor.size == 0;
    Sending *sending = send_over_network(
        clients, errand, goes_to_pin ? client->pin->machine : choose_machine(clients));

    sending->client = client->session;
    client->awaited = sending;
    sim_schedule(clients->sim, 20 * MILLISECOND_US + roll_skewed(&clients->sim->dice, SECOND_US),
                 (Event){lose_patience, clients, sending});
}

/* Several writes on one connection, whose replies the client does not wait for. */
static void send_burst(Clients *clients, const Client *client)
{
    Machine *machine = choose_machine(clients);
    uint64_t first = errands_count(clients->errands) + 1;
    Micros delay_us = 0;

    for (size_t i = 0; i < BURST_SIZE; i++) {
        Errand *errand = errands_add(clients->errands, workload_draw_put(clients->sim, client));

        errand->burst = first;
        delay_us += roll_skewed(&clients->sim->dice, 4 * clients->sim->plan.network_us);
        send_after(clients, errand, machine, delay_us);
    }
}

/* A name changes seldom, so it is looked up on every node, and with little patience. */
static void chase_name(Clients *clients, size_t pin)
{
    Errand read = {.kind = ERRAND_SCAN, .aim = AIM_NAMED_PIN, .pin = pin, .keys = span_of(0)};

    EACH_MACHINE(machine, clients->machines)
    {
        if (machine_is_up(machine)) {
            read.timeout_ms = 1 + roll_skewed(&clients->sim->dice, 200);
            send_after(clients, errands_add(clients->errands, read), machine, 0);
        }
    }
}

static void chase_commit(Clients *clients, Machine *machine)
{
    Errand read = {.kind = ERRAND_SCAN, .timeout_ms = 3000, .keys = span_of(0)};

    if (one_in(&clients->sim->dice, 4)) {
        read.kind = ERRAND_CHANGES;
        read.aim = AIM_AT_LEAST;
        read.view = read.after = ledger_witness(clients->ledger, machine)->published;
        read.limit = 1;
        read.timeout_ms = 1 + roll_skewed(&clients->sim->dice, 200);
    }
    send_after(clients, errands_add(clients->errands, read), machine, 0);
}

/* Someone who has just been told of a write looks for it, on any node. */
static void chase(Clients *clients, const Errand *write)
{
    if (write->kind == ERRAND_PIN_DROP) {
        chase_name(clients, write->pin);
    } else if (by_odds(&clients->sim->dice, clients->sim->plan.chase_odds)) {
        chase_commit(clients, choose_machine(clients));
    }
}

static void begin_errand(const Event *event)
{
    Clients *clients = event->part;
    Client *client = event->subject;

    if (!clients->working) {
        return;
    }
    if (by_odds(&clients->sim->dice, clients->sim->plan.burst_odds)) {
        send_burst(clients, client);
    }
    client->errand =
        errands_add(clients->errands, workload_draw(clients->sim, clients->model, client));
    send_errand(clients, client);
}

static void think(Clients *clients, Client *client)
{
    client->awaited = NULL;
    sim_schedule(clients->sim, roll_skewed(&clients->sim->dice, 4 * clients->sim->plan.think_us),
                 (Event){begin_errand, clients, client});
}

static void retry_or_give_up(Clients *clients, Client *client)
{
    if (client->errand->session != 0 && client->errand->sendings < SENDINGS_MAX) {
        sim_count(clients->sim, "client: write retried");
        send_errand(clients, client);
    } else {
        think(clients, client);
    }
}

static void lose_patience(const Event *event)
{
    Clients *clients = event->part;
    Sending *sending = event->subject;
    Client *client = client_of(clients, sending);

    if (client->awaited != sending) {
        return;
    }
    if (sending->call != NULL && one_in(&clients->sim->dice, 4)) {
        sending->call->abandoned = true;
    }
    retry_or_give_up(clients, client);
}

void clients_start(Clients *clients)
{
    clients->working = true;
    for (size_t i = 0; i < clients->sim->plan.clients; i++) {
        clients->all[i] = (Client){.session = i + 1, .pin = &clients->pins->of_client[i]};
        think(clients, &clients->all[i]);
    }
}

void clients_stop(Clients *clients)
{
    clients->working = false;
}

static void learn(Client *client, const Sending *sending, Bytes reply)
{
    const Errand *errand = sending->errand;

    client->seen =
        lookup_number_or(reply, errand_is_read(errand) ? "view" : "commit", client->seen);
    if (errand_grants_lease(errand)) {
        client->lease = lookup_number_or(reply, "lease", errand->lease);
    } else if (errand->kind == ERRAND_BEGIN) {
        *client->pin = (HeldPin){
            .id = lookup_number(reply, "pin"),
            .machine = sending->machine,
            .run = sending->run,
            .view = client->seen,
            .was_newest = errand->aim == AIM_LINEARIZABLE || errand->aim == AIM_AT_LEAST,
            .begun_us = errand->issued_us,
            .used_us = errand->issued_us,
        };
    } else if (errand->aim == AIM_READER) {
        client->pin->used_us = errand->issued_us;
    }
}

static void turn_page(Clients *clients, Client *client, Bytes cursor)
{
    Errand next = *client->errand;

    next.aim = AIM_AT;
    next.view = client->seen;
    next.reader = 0;
    next.cursor = payload_of(cursor);
    next.skipped += next.limit;
    client->errand = errands_add(clients->errands, next);
    send_errand(clients, client);
}

/* Or it would hold the horizon for the rest of the run. */
static void release_stray_pin(Clients *clients, const Sending *sending, Bytes reply)
{
    Errand release = {.kind = ERRAND_RELEASE, .reader = lookup_number(reply, "pin")};

    if (release.reader != 0) {
        clients_send(clients, release, sending->machine);
    }
}

/* The client has the reply that it was waiting for. */
static void go_on(Clients *clients, Client *client, const Sending *sending, Bytes reply)
{
    const Errand *errand = sending->errand;

    if (sending->status == STATUS_UNKNOWN_OUTCOME || sending_had_no_effect(sending) ||
        (errand->session != 0 &&
         by_odds(&clients->sim->dice, clients->sim->plan.lost_reply_odds))) {
        retry_or_give_up(clients, client);
        return;
    }
    if (sending->status == STATUS_OK) {
        learn(client, sending, reply);
    } else if (sending->status == STATUS_NOT_FOUND && errand->aim == AIM_READER &&
               errand->kind != ERRAND_QUERY) {
        client->pin->id = 0;
    } else if (sending->status == STATUS_NOT_FOUND && errand_is_logged(errand)) {
        client->lease = 0;
    }
    Bytes cursor = lookup_bytes(reply, "cursor");
    if (cursor.size > 0 && (errand->kind == ERRAND_SCAN || errand->kind == ERRAND_QUERY)) {
        turn_page(clients, client, cursor);
    } else {
        think(clients, client);
    }
}

void clients_receive(Clients *clients, Sending *sending)
{
    Client *client = client_of(clients, sending);
    const Errand *errand = sending->errand;
    Bytes reply = buffer_bytes(&sending->reply);

    TRACE(clients->sim, "errand %" PRIu64 " is answered by node %u: %s", errand->id,
          sending->machine->id, wire_describe(reply));
    sending->answered = true;
    sending->status = answer_status(reply);
    if (!clients->ledger->forked) {
        verdict_check(clients->verdicts, sending, reply);
    }
    if (clients->working && errand_is_logged(errand) && sending->status == STATUS_OK) {
        chase(clients, errand);
    }
    if (client != NULL && client->awaited == sending) {
        go_on(clients, client, sending, reply);
    } else {
        release_stray_pin(clients, sending, reply);
    }
    buffer_free(&sending->reply);
}
