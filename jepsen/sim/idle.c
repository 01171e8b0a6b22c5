#include "jepsen/sim/idle.h"

#include "jepsen/sim/steps.h"

#define LEASES_MAX 6
#define SLICE_US (5 * MILLISECOND_US)

typedef struct Holders {
    LeaseId leases[LEASES_MAX];
    size_t count;
} Holders;

static bool leads_after(World *world, void *term)
{
    const Machine *leader = ledger_leader(&world->ledger);

    return leader != NULL && ledger_witness(&world->ledger, leader)->state.may_change_membership &&
           ledger_witness(&world->ledger, leader)->state.term > *(const Term *)term;
}

static Machine *await_leader_after(World *world, Term term)
{
    world_await(world, leads_after, &term, "the next leader");
    return ledger_leader(&world->ledger);
}

static Errand errand_of(ErrandKind kind)
{
    return (Errand){.kind = kind, .session = STEPS_SESSION, .timeout_ms = 3000};
}

static Holders grant_leases(World *world, Machine *leader)
{
    Errand grant = errand_of(ERRAND_LEASE_GRANT);
    Holders holders = {0};

    for (uint64_t left = 1 + roll(&world->sim.dice, LEASES_MAX); left > 0; left--) {
        if (grant.ttl_ms == 0 || one_in(&world->sim.dice, 3)) {
            grant.ttl_ms = (2 + roll(&world->sim.dice, 5)) * world->sim.plan.settings.election_ms;
        }
        const Errand *granted = steps_ask(world, grant, leader)->errand;
        if (granted->succeeded) {
            holders.leases[holders.count++] = granted->outcome.lease;
        }
    }
    return holders;
}

static void renew_leases(World *world, const Holders *holders, Machine *leader)
{
    Errand renewal = errand_of(ERRAND_LEASE_RENEW);

    for (size_t i = 0; i < holders->count; i++) {
        renewal.lease = holders->leases[i];
        clients_send(&world->clients, renewal, leader);
    }
}

static void let_lead(World *world, const Machine *leader)
{
    Micros election_us = sim_election_us(&world->sim);
    Micros end_us =
        world->sim.now_us + election_us + roll_skewed(&world->sim.dice, 2 * election_us);
    Term before = ledger_witness(&world->ledger, leader)->state.term - 1;

    while (world->sim.now_us < end_us && ledger_leader(&world->ledger) == leader &&
           leads_after(world, &before)) {
        Micros began_us = world->sim.now_us;

        world_run_for(world, SLICE_US);
        leases_note_led(&world->model.leases,
                        (world->sim.now_us - began_us) * leader->clock_percent / 100);
    }
}

/* Returns the next leader. One that is cut off stages renewals that never commit. */
static Machine *depose(World *world, const Holders *holders)
{
    Machine *leader = await_leader_after(world, 0);
    Term term = ledger_witness(&world->ledger, leader)->state.term;
    uint64_t way = roll(&world->sim.dice, members_can_spare_one(&world->members) ? 4 : 2);

    TRACE(&world->sim, "node %u is to lead no more", leader->id);
    sim_count(&world->sim, "run: idle leader deposed while leases run");
    if (way == 0) {
        process_crash(world_process(world, leader), CRASH_POWER, 0);
    } else if (way == 1) {
        process_stop(world_process(world, leader), 0);
    } else if (way == 2) {
        network_isolate(&world->network, leader, world->sim.now_us + PATIENCE_US);
        renew_leases(world, holders, leader);
    } else if (!steps_ask(world, (Errand){.kind = ERRAND_TRANSFER, .timeout_ms = 3000}, leader)
                    ->errand->succeeded) {
        term = 0;
    }
    Machine *next = await_leader_after(world, term);

    network_isolate(&world->network, leader, 0);
    return next;
}

void idle_run(World *world)
{
    Machine *leader = await_leader_after(world, 0);
    Holders holders = grant_leases(world, leader);
    Errand checkpoint = {.kind = ERRAND_CHECKPOINT, .timeout_ms = 3000};

    for (; leases_count(&world->model.leases) > 0; leader = depose(world, &holders)) {
        /* One more holder gives up each time. */
        holders.count -= holders.count > 0;
        renew_leases(world, &holders, leader);
        if (one_in(&world->sim.dice, 3)) {
            clients_send(&world->clients, checkpoint, leader);
        }
        let_lead(world, leader);
    }
}
