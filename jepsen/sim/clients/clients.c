#include "jepsen/sim/clients/clients.h"

#include "engine/record.h"
#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/checks/verdict.h"
#include "jepsen/sim/clients/workload.h"
#include "jepsen/sim/cluster/listeners.h"
#include "jepsen/sim/world.h"
#include "wal/base/memory.h"

#define SENDINGS_MAX 5

Errand *clients_add_errand(World *world, Errand errand)
{
    Errand *added = NEW(Errand);

    *added = errand;
    added->id = clients_errand_count(world) + 1;
    added->issued_us = world->now_us;
    buffer_append(&world->clients.errands, bytes_of(&added, sizeof added));
    return added;
}

size_t clients_errand_count(const World *world)
{
    return world->clients.errands.size / sizeof(Errand *);
}

Errand *clients_errand(World *world, uint64_t id)
{
    REQUIRE(world, id >= 1 && id <= clients_errand_count(world), "nobody has sent errand %" PRIu64,
            id);
    return ((Errand **)(void *)world->clients.errands.data)[id - 1];
}

void clients_free(Clients *clients)
{
    Errand **errands = (void *)clients->errands.data;

    for (size_t i = 0; i < clients->errands.size / sizeof(Errand *); i++) {
        buffer_free(&errands[i]->cursor);
        free(errands[i]);
    }
    buffer_free(&clients->errands);
    while (clients->last_sending != NULL) {
        Sending *sending = clients->last_sending;

        clients->last_sending = sending->earlier;
        free(sending);
    }
}

static void arrive(World *world, const Event *event)
{
    Sending *sending = event->subject;

    (void)world;
    if (machine_is_up(sending->machine)) {
        listeners_accept(sending);
    } else {
        sending->errand->live_sendings--;
    }
}

static Sending *send_after(Errand *errand, Machine *machine, Micros delay_us)
{
    World *world = machine->world;
    Sending *sending = NEW(Sending);

    *sending = (Sending){world->clients.last_sending, errand, .machine = machine};
    world->clients.last_sending = sending;
    errand->sendings++;
    errand->live_sendings++;
    event_schedule(world, delay_us, (Event){arrive, .subject = sending});
    return sending;
}

Sending *clients_send(Errand *errand, Machine *machine)
{
    World *world = machine->world;
    Micros delay_us = roll(&world->dice, world->plan.network_us);

    if (by_odds(&world->dice, world->plan.late_odds)) {
        delay_us += roll_skewed(&world->dice, SECOND_US);
    }
    return send_after(errand, machine, delay_us);
}

/* Often one that believes that it leads, rightly or not. */
static Machine *choose_machine(World *world)
{
    unsigned weights[MACHINES_MAX] = {1};

    EACH_MACHINE(machine, world)
    {
        if (machine_is_up(machine)) {
            weights[machine->id - 1] = ledger_witness(machine)->state.role == RAFT_LEADER ? 30
                                       : ledger_knows(machine)                            ? 10
                                                                                          : 2;
        }
    }
    return &world->machines[roll_weighted(&world->dice, weights, MACHINES_MAX)];
}

static void lose_patience(World *world, const Event *event);

static void send_errand(World *world, Client *client)
{
    Errand *errand = client->errand;
    bool goes_to_pin = errand->reader != 0 && errand->cursor.size == 0;
    Sending *sending =
        clients_send(errand, goes_to_pin ? client->pin.machine : choose_machine(world));

    sending->client = client;
    client->awaited = sending;
    event_schedule(world, 20 * MILLISECOND_US + roll_skewed(&world->dice, SECOND_US),
                   (Event){lose_patience, .subject = sending});
}

/* Several writes on one connection, whose replies the client does not wait for. */
static void send_burst(World *world, const Client *client)
{
    Machine *machine = choose_machine(world);
    uint64_t first = clients_errand_count(world) + 1;
    Micros delay_us = 0;

    for (size_t i = 0; i < BURST_SIZE; i++) {
        Errand *errand = clients_add_errand(world, workload_draw_put(world, client));

        errand->burst = first;
        delay_us += roll_skewed(&world->dice, 4 * world->plan.network_us);
        send_after(errand, machine, delay_us);
    }
}

/* A name changes seldom, so it is looked up on every node, and with little patience. */
static void chase_name(World *world, size_t pin)
{
    Errand read = {.kind = ERRAND_SCAN, .aim = AIM_NAMED_PIN, .pin = pin, .keys = span_of(0)};

    EACH_MACHINE(machine, world)
    {
        if (machine_is_up(machine)) {
            read.timeout_ms = 1 + roll_skewed(&world->dice, 200);
            send_after(clients_add_errand(world, read), machine, 0);
        }
    }
}

static void chase_commit(World *world, Machine *machine)
{
    Errand read = {.kind = ERRAND_SCAN, .timeout_ms = 3000, .keys = span_of(0)};

    if (one_in(&world->dice, 4)) {
        read.kind = ERRAND_CHANGES;
        read.aim = AIM_AT_LEAST;
        read.view = read.after = ledger_witness(machine)->published;
        read.limit = 1;
        read.timeout_ms = 1 + roll_skewed(&world->dice, 200);
    }
    send_after(clients_add_errand(world, read), machine, 0);
}

/* Someone who has just been told of a write looks for it, on any node. */
static void chase(World *world, const Errand *write)
{
    if (write->kind == ERRAND_PIN_DROP) {
        chase_name(world, write->pin);
    } else if (by_odds(&world->dice, world->plan.chase_odds)) {
        chase_commit(world, choose_machine(world));
    }
}

static void begin_errand(World *world, const Event *event)
{
    Client *client = event->subject;

    if (!world->clients.working) {
        return;
    }
    if (by_odds(&world->dice, world->plan.burst_odds)) {
        send_burst(world, client);
    }
    client->errand = clients_add_errand(world, workload_draw(world, client));
    send_errand(world, client);
}

static void think(World *world, Client *client)
{
    client->awaited = NULL;
    event_schedule(world, roll_skewed(&world->dice, 4 * world->plan.think_us),
                   (Event){begin_errand, .subject = client});
}

static void retry_or_give_up(World *world, Client *client)
{
    if (client->errand->session != 0 && client->errand->sendings < SENDINGS_MAX) {
        world_count(world, "client: write retried");
        send_errand(world, client);
    } else {
        think(world, client);
    }
}

static void lose_patience(World *world, const Event *event)
{
    Sending *sending = event->subject;

    if (sending->client->awaited != sending) {
        return;
    }
    if (sending->call != NULL && one_in(&world->dice, 4)) {
        sending->call->abandoned = true;
    }
    retry_or_give_up(world, sending->client);
}

void clients_start(World *world)
{
    world->clients.working = true;
    for (size_t i = 0; i < world->plan.clients; i++) {
        world->clients.all[i].session = i + 1;
        think(world, &world->clients.all[i]);
    }
}

static void learn(Client *client, const Sending *sending, Bytes reply)
{
    const Errand *errand = sending->errand;

    client->seen = wire_number(reply, errand_is_read(errand) ? "view" : "commit", client->seen);
    if (errand->kind == ERRAND_LEASE_GRANT) {
        client->lease = wire_number(reply, "lease", 0);
    } else if (errand->kind == ERRAND_BEGIN) {
        client->pin = (HeldPin){
            .id = wire_number(reply, "pin", 0),
            .machine = sending->machine,
            .run = sending->run,
            .view = client->seen,
            .was_newest = errand->aim == AIM_LINEARIZABLE || errand->aim == AIM_AT_LEAST,
            .begun_us = errand->issued_us,
            .used_us = errand->issued_us,
        };
    } else if (errand->aim == AIM_READER) {
        client->pin.used_us = errand->issued_us;
    }
}

static void turn_page(World *world, Client *client, Bytes cursor)
{
    Errand next = *client->errand;

    next.aim = AIM_AT;
    next.view = client->seen;
    next.reader = 0;
    next.cursor = payload_of(cursor);
    next.skipped += next.limit;
    client->errand = clients_add_errand(world, next);
    send_errand(world, client);
}

/* Or it would hold the horizon for the rest of the run. */
static void release_stray_pin(World *world, const Sending *sending, Bytes reply)
{
    Errand release = {.kind = ERRAND_RELEASE, .reader = wire_number(reply, "pin", 0)};

    if (release.reader != 0) {
        clients_send(clients_add_errand(world, release), sending->machine);
    }
}

void clients_receive(World *world, Sending *sending, Bytes reply)
{
    Client *client = sending->client;
    Errand *errand = sending->errand;

    TRACE(world, "errand %" PRIu64 " is answered by node %u: %s", errand->id, sending->machine->id,
          wire_describe(reply));
    sending->answered = true;
    sending->status = answer_status(reply);
    if (!world->forked) {
        verdict_check(world, sending, reply);
    }
    if (world->clients.working && errand_is_logged(errand) && sending->status == STATUS_OK) {
        chase(world, errand);
    }
    if (client == NULL || client->awaited != sending) {
        release_stray_pin(world, sending, reply);
        return;
    }
    if (sending->status == STATUS_UNKNOWN_OUTCOME || verdict_is_no_effect(sending->status) ||
        (errand->session != 0 && by_odds(&world->dice, world->plan.lost_reply_odds))) {
        retry_or_give_up(world, client);
        return;
    }
    if (sending->status == STATUS_OK) {
        learn(client, sending, reply);
    } else if (sending->status == STATUS_NOT_FOUND && errand->aim == AIM_READER &&
               errand->kind != ERRAND_QUERY) {
        client->pin.id = 0;
    } else if (sending->status == STATUS_NOT_FOUND && errand_is_logged(errand)) {
        client->lease = 0;
    }
    Bytes cursor = wire_text(reply, "cursor");
    if (cursor.size > 0 && (errand->kind == ERRAND_SCAN || errand->kind == ERRAND_QUERY)) {
        turn_page(world, client, cursor);
    } else {
        think(world, client);
    }
}

bool clients_pin_is_good(const HeldPin *pin)
{
    if (pin->id == 0 || !machine_is_up(pin->machine) || pin->machine->run != pin->run) {
        return false;
    }
    const World *world = pin->machine->world;
    Micros idle_us = (world->now_us - pin->used_us) * pin->machine->clock_percent / 100;

    return idle_us / MILLISECOND_US + 1 < world->plan.settings.vacuum.reader_timeout_ms;
}

void clients_check_horizon(World *world, CommitId horizon)
{
    const Plan *plan = &world->plan;
    Micros calm_us = world->troubled_until_us + plan->settings.election_ms * MILLISECOND_US;

    for (size_t i = 0; i < plan->clients && plan->loss_odds == 0 && plan->late_odds == 0; i++) {
        const HeldPin *pin = &world->clients.all[i].pin;

        if (clients_pin_is_good(pin) && pin->was_newest && pin->begun_us > calm_us &&
            ledger_knows(pin->machine)) {
            world_count(world, "log: horizon held against a reader's pin");
            REQUIRE(world, horizon <= pin->view,
                    "the horizon moves to %" PRIu64 ", past a pin at %" PRIu64 " on node %u",
                    horizon, pin->view, pin->machine->id);
        }
    }
}
