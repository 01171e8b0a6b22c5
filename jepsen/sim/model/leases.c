#include "jepsen/sim/model/leases.h"

#define LATE_HEARTBEATS 4

static ModelLease *all_of(const Leases *leases)
{
    return (void *)leases->live.data;
}

void leases_free(Leases *leases)
{
    buffer_free(&leases->live);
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

static ModelLease *find_lease(Leases *leases, LeaseId id)
{
    for (size_t i = 0; i < leases_count(leases); i++) {
        if (all_of(leases)[i].id == id) {
            return &all_of(leases)[i];
        }
    }
    sim_fail(leases->sim, "the log ends lease %" PRIu64 ", which is not live", id);
}

static void end_lease(Leases *leases, ModelLease *lease)
{
    *lease = all_of(leases)[leases_count(leases) - 1];
    leases->live.size -= sizeof *lease;
}

void leases_apply(Leases *leases, const Errand *errand, Millis cluster_ms)
{
    LeaseId id = errand->kind == ERRAND_LEASE_GRANT ? errand->outcome.commit : errand->lease;

    if (errand->kind == ERRAND_LEASE_GRANT) {
        ModelLease granted = {id, errand->ttl_ms};

        buffer_append(&leases->live, bytes_of(&granted, sizeof granted));
    }
    ModelLease *lease = find_lease(leases, id);

    if (errand->kind == ERRAND_LEASE_REVOKE) {
        end_lease(leases, lease);
        return;
    }
    lease->deadline_ms = cluster_ms + lease->ttl_ms;
    lease->renewed_us = max_u64(lease->renewed_us, errand->issued_us);
    lease->led_us = leases->led_us;
}

void leases_expire(Leases *leases, LeaseId id, Millis cluster_ms)
{
    ModelLease *lease = find_lease(leases, id);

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
    end_lease(leases, lease);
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
