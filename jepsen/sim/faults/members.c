#include "jepsen/sim/faults/members.h"

#include "jepsen/sim/world.h"

static bool removal_may_come(World *world)
{
    for (uint64_t id = 1; id <= clients_errand_count(world); id++) {
        const Errand *errand = clients_errand(world, id);

        if (errand->kind == ERRAND_MEMBER_REMOVE && errand->live_sendings > 0 &&
            !errand->succeeded) {
            return true;
        }
    }
    return false;
}

/* A lost learner counts as a lost voter, since its promotion may be under way. A disk that has gone
 * back is lost until it is refilled. */
static bool majority_survives(World *world, const Machine *wiped, size_t *lost)
{
    const Membership *membership = &world->ledger.membership;
    size_t intact = 0;

    *lost = 0;
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        const Machine *machine = world_machine(world, member->id);

        if (machine == wiped || machine == world->rollback.machine ||
            (member->incarnation != 0 && !ledger_knows(machine))) {
            (*lost)++;
        } else {
            intact += member->voter;
        }
    }
    return intact > *lost;
}

bool members_can_spare_one(World *world)
{
    size_t lost;

    /* Until a first entry commits, the founder may be alone in knowing the founders. */
    return world->ledger.committed > 0 && membership_voters(&world->ledger.membership) >= 3 &&
           majority_survives(world, NULL, &lost) && lost == 0 && !removal_may_come(world);
}

bool members_try_wipe(Machine *machine, Micros downtime_us)
{
    World *world = machine->world;
    const Member *member = membership_find_id(&world->ledger.membership, machine->id);
    size_t lost;

    /* A founder that is wiped before any other node knows the founders forms a second cluster. */
    if (world->ledger.committed == 0 || machine == world->rollback.machine ||
        !majority_survives(world, machine, &lost) || removal_may_come(world)) {
        return false;
    }
    bool repairs = one_in(&world->dice, 2);

    TRACE(world, "node %u is %s", machine->id, repairs ? "repaired" : "wiped");
    world_count(world, repairs ? "node: repaired" : "node: wiped");
    machine->is_owed_vote |= member != NULL && member->voter;
    (repairs ? machine_repair : machine_wipe)(machine, downtime_us);
    return true;
}

static bool prepare_change(World *world, Errand *errand)
{
    const Membership *membership = &world->ledger.membership;
    const Member *member = &membership->members[roll(&world->dice, membership->count)];
    Machine *newcomer = &world->machines[roll(&world->dice, MACHINES_MAX)];
    size_t lost;

    errand->member = member->id;
    if (membership_find_id(membership, newcomer->id) == NULL && membership->count < 5) {
        errand->kind = ERRAND_MEMBER_ADD;
        errand->member = newcomer->id;
        errand->learner = one_in(&world->dice, 3);
        if (newcomer->installed) {
            return members_try_wipe(newcomer, 0);
        }
        machine_install(newcomer);
        return true;
    }
    if (world->plan.grows || one_in(&world->dice, 3)) {
        errand->kind = member->voter ? ERRAND_MEMBER_UPDATE : ERRAND_MEMBER_PROMOTE;
        return true;
    }
    errand->kind = ERRAND_MEMBER_REMOVE;
    world_machine(world, member->id)->is_owed_vote = false;
    return majority_survives(world, NULL, &lost) && lost == 0;
}

void members_try_change(Machine *asked)
{
    World *world = asked->world;
    Errand errand = {.timeout_ms = 2000};

    if (world->ledger.formed && prepare_change(world, &errand)) {
        clients_send(clients_add_errand(world, errand), asked);
    }
}
