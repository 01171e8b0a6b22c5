#include "jepsen/sim/faults/members.h"

static bool removal_may_come(const Errands *errands)
{
    for (uint64_t id = 1; id <= errands_count(errands); id++) {
        const Errand *errand = errands_get(errands, id);

        if (errand->kind == ERRAND_MEMBER_REMOVE && errand->live_sendings > 0 &&
            !errand->succeeded) {
            return true;
        }
    }
    return false;
}

/* A lost learner counts as a lost voter, since its promotion may be in flight. A disk that has gone
 * back is lost until it is refilled. */
static bool majority_survives(const Members *members, const Machine *wiped, size_t *lost)
{
    const Membership *membership = &members->ledger->membership;
    size_t intact = 0;

    *lost = 0;
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        const Machine *machine = machine_with_id(members->machines, member->id);

        if (machine == wiped || machine == members->refill->machine ||
            (member->incarnation != 0 && !ledger_knows(members->ledger, machine))) {
            (*lost)++;
        } else {
            intact += member->voter;
        }
    }
    return intact > *lost;
}

bool members_can_spare_one(const Members *members)
{
    size_t lost;

    /* Until a first entry commits, the founder may be alone in knowing the founders. */
    return members->ledger->committed > 0 && membership_voters(&members->ledger->membership) >= 3 &&
           majority_survives(members, NULL, &lost) && lost == 0 &&
           !removal_may_come(members->errands);
}

bool members_try_wipe(Members *members, Machine *machine, Micros downtime_us)
{
    const Member *member = membership_find_id(&members->ledger->membership, machine->id);
    size_t lost;

    /* A founder that is wiped before any other node knows the founders forms a second cluster. */
    if (members->ledger->committed == 0 || machine == members->refill->machine ||
        !majority_survives(members, machine, &lost) || removal_may_come(members->errands)) {
        return false;
    }
    bool repairs = one_in(&members->sim->dice, 2);

    TRACE(members->sim, "node %u is %s", machine->id, repairs ? "repaired" : "wiped");
    sim_count(members->sim, repairs ? "node: repaired" : "node: wiped");
    members->is_owed_vote[machine->id - 1] |= member != NULL && member->voter;
    (repairs ? cluster_repair : cluster_wipe)(members->cluster, machine, downtime_us);
    return true;
}

static bool prepare_change(Members *members, Errand *errand)
{
    const Membership *membership = &members->ledger->membership;
    const Member *member = &membership->members[roll(&members->sim->dice, membership->count)];
    Machine *newcomer = &members->machines[roll(&members->sim->dice, MACHINES_MAX)];
    size_t lost;

    errand->member = member->id;
    if (membership_find_id(membership, newcomer->id) == NULL && membership->count < 5) {
        errand->kind = ERRAND_MEMBER_ADD;
        errand->member = newcomer->id;
        errand->learner = one_in(&members->sim->dice, 3);
        if (newcomer->installed) {
            return members_try_wipe(members, newcomer, 0);
        }
        cluster_install(members->cluster, newcomer);
        return true;
    }
    if (members->sim->plan.grows || one_in(&members->sim->dice, 3)) {
        errand->kind = member->voter ? ERRAND_MEMBER_UPDATE : ERRAND_MEMBER_PROMOTE;
        return true;
    }
    errand->kind = ERRAND_MEMBER_REMOVE;
    members->is_owed_vote[member->id - 1] = false;
    return majority_survives(members, NULL, &lost) && lost == 0;
}

void members_try_change(Members *members, Machine *asked)
{
    Errand errand = {.timeout_ms = 2000};

    if (members->ledger->formed && prepare_change(members, &errand)) {
        clients_send(members->clients, errand, asked);
    }
}
