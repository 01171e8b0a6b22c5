#include "jepsen/sim/model/leases.h"

#define LATE_HEARTBEATS 4

static ModelLease *all_of(const Leases *leases)
{
    return (void *)leases->live.data;
}

void leases_free(Leases *leases)
{
    buffer_free(&leases->live);
    buffer_free(&leases->ended);
}

size_t leases_count(const Leases *leases)
{
    return leases->live.size / sizeof(ModelLease);
}

Millis leases_next_deadline(const Leases *leases)
{
    Millis deadline_ms = UINT64_MAX;

    for (size_t i = 0; i < leases_count(leases); i++) {
        deadline_ms = min_u64(deadline_ms, all_of(leases)[i].deadline_ms);
    }
    return deadline_ms;
}

static ModelLease *find_lease(const Leases *leases, LeaseId id)
{
    for (size_t i = 0; i < leases_count(leases); i++) {
        if (all_of(leases)[i].id == id) {
            return &all_of(leases)[i];
        }
    }
    return NULL;
}

const ModelLease *leases_find(const Leases *leases, LeaseId id)
{
    return find_lease(leases, id);
}

static ModelLease *require_lease(Leases *leases, LeaseId id)
{
    ModelLease *lease = find_lease(leases, id);

    REQUIRE(leases->sim, lease != NULL, "the log ends lease %" PRIu64 ", which is not live", id);
    return lease;
}

/* The last with that id to have been granted by the view, among those that have ended; or NULL. */
static const ModelLease *find_ended(const Leases *leases, LeaseId id, CommitId view)
{
    const ModelLease *ended = (const void *)leases->ended.data;

    for (size_t i = leases->ended.size / sizeof *ended; i > 0; i--) {
        if (ended[i - 1].id == id && ended[i - 1].granted <= view) {
            return &ended[i - 1];
        }
    }
    return NULL;
}

bool leases_was_live(const Leases *leases, LeaseId id, CommitId view)
{
    const ModelLease *live = find_lease(leases, id);
    const ModelLease *ended = find_ended(leases, id, view);

    return (live != NULL && live->granted <= view) || (ended != NULL && ended->ended > view);
}

static void end_lease(Leases *leases, ModelLease *lease, CommitId commit)
{
    lease->ended = commit;
    buffer_append(&leases->ended, bytes_of(lease, sizeof *lease));
    *lease = all_of(leases)[leases_count(leases) - 1];
    leases->live.size -= sizeof *lease;
}

static void add_lease(Leases *leases, const Errand *errand)
{
    ModelLease granted = {errand->outcome.lease, errand->ttl_ms, errand->outcome.commit};

    if (find_ended(leases, granted.id, granted.granted) != NULL) {
        sim_count(leases->sim, "log: lease id granted again");
    }
    buffer_append(&leases->live, bytes_of(&granted, sizeof granted));
}

void leases_apply(Leases *leases, const Errand *errand, Millis cluster_ms)
{
    if (errand_grants_lease(errand)) {
        add_lease(leases, errand);
    }
    ModelLease *lease = require_lease(leases, errand->outcome.lease);

    if (errand->kind == ERRAND_LEASE_REVOKE) {
        end_lease(leases, lease, errand->outcome.commit);
        return;
    }
    lease->deadline_ms = cluster_ms + lease->ttl_ms;
    lease->renewed_us = max_u64(lease->renewed_us, errand->issued_us);
    lease->led_us = leases->led_us;
}

void leases_expire(Leases *leases, LeaseId id, CommitId commit, Millis cluster_ms)
{
    ModelLease *lease = require_lease(leases, id);

    REQUIRE(leases->sim,
            cluster_ms > lease->deadline_ms &&
                sim_may_have_passed(leases->sim, lease->ttl_ms, lease->renewed_us),
            "lease %" PRIu64 " expires early", id);
    REQUIRE(leases->sim, lease->deadline_ms == leases_next_deadline(leases),
            "lease %" PRIu64 " expires before one with an earlier deadline", id);
    sim_count(leases->sim, "log: lease expired");
    if (leases->last_end_us == leases->sim->now_us) {
        sim_count(leases->sim, "log: leases expired in one round");
    }
    leases->last_end_us = leases->sim->now_us;
    end_lease(leases, lease, commit);
}

void leases_note_led(Leases *leases, Micros duration_us)
{
    const Plan *plan = &leases->sim->plan;
    Micros grace_us = LATE_HEARTBEATS * plan->settings.heartbeat_ms * MILLISECOND_US +
                      2 * (plan->network_us + plan->disk_us + plan->core_us);

    leases->led_us += duration_us;
    for (size_t i = 0; i < leases_count(leases); i++) {
        const ModelLease *lease = &all_of(leases)[i];
        Micros led_us = leases->led_us - lease->led_us;

        REQUIRE(leases->sim, led_us <= 2 * lease->ttl_ms * MILLISECOND_US + grace_us,
                "lease %" PRIu64 " of %" PRIu64 " ms lives on after %" PRIu64
                " ms with a leader and no renewal",
                lease->id, lease->ttl_ms, led_us / MILLISECOND_US);
    }
}
