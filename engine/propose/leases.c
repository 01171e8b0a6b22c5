#include "engine/propose/leases.h"

#include <inttypes.h>

/* Between the ids that a grant tries. Far above any commit id, so that no later grant gives the
 * same one; exact in a double for the first tries; and odd, so that it reaches every id. */
#define ID_STRIDE ((UINT64_C(1) << 48) + 1)

static bool find_lease(Proposer *proposer, LeaseId id, Lease *lease)
{
    Bytes value = version_value(keyspace_lease(proposer->keyspace, id));

    if (value.size == 0) {
        REFUSE(proposer, 0, STATUS_NOT_FOUND,
               "there is no lease %" PRIu64 "; it may have expired, so grant another", id);
        return false;
    }
    *lease = catalog_lease(value);
    return true;
}

static uint64_t owner_of(const Proposal *proposal)
{
    return author_is_confined(&proposal->author) ? proposal->author.id : 0;
}

static bool check_owner(Proposer *proposer, LeaseId id, const Lease *lease)
{
    if (lease->owner != owner_of(proposer->proposal)) {
        REFUSE(proposer, 0, STATUS_FORBIDDEN,
               "lease %" PRIu64 " belongs to another token; grant one with this token", id);
        return false;
    }
    return true;
}

/* Only its owner's keys go on a lease, so revoking it deletes none that the owner cannot reach. */
bool propose_lease_check_use(Proposer *proposer, LeaseId id)
{
    Lease lease;

    return find_lease(proposer, id, &lease) && check_owner(proposer, id, &lease);
}

static bool check_control(Proposer *proposer, LeaseId id, Lease *lease)
{
    return find_lease(proposer, id, lease) &&
           (owner_of(proposer->proposal) == 0 || check_owner(proposer, id, lease));
}

static void start_term(Proposer *proposer, LeaseId id, Lease lease)
{
    lease.deadline_ms = lease_deadline(lease, proposer->change->header.moment.cluster_ms);
    catalog_pack_lease(&proposer->value, lease);
    proposer_add_set(proposer, SPACE_LEASES, catalog_key(&proposer->key, id, (Bytes){0}));
}

static bool is_taken(const Proposer *proposer, LeaseId id)
{
    return id == 0 || version_is_live(keyspace_lease(proposer->keyspace, id));
}

static void add_lease(Proposer *proposer, LeaseId id, Millis ttl_ms)
{
    if (proposer->full) {
        proposer_refuse_for_space(proposer);
    } else {
        start_term(proposer, id, (Lease){.ttl_ms = ttl_ms, .owner = owner_of(proposer->proposal)});
    }
}

void propose_lease_grant(Proposer *proposer, Millis ttl_ms)
{
    CommitId commit = proposer->change->header.commit;
    LeaseId id = commit;

    while (is_taken(proposer, id)) {
        id += ID_STRIDE;
    }
    proposer_answer_with(proposer, commit, "lease", id);
    add_lease(proposer, id, ttl_ms);
}

void propose_lease_create(Proposer *proposer, LeaseId id, Millis ttl_ms)
{
    if (is_taken(proposer, id)) {
        REFUSE_WITH_CAUSE(proposer, CAUSE_LEASE_EXISTS, STATUS_CONDITION_FAILED,
                          "lease %" PRIu64 " exists already; choose another id", id);
    } else {
        add_lease(proposer, id, ttl_ms);
    }
}

void propose_lease_remaining(Proposer *proposer, LeaseId id)
{
    Millis now_ms = proposer->change->header.moment.cluster_ms;
    Lease lease;

    if (!check_control(proposer, id, &lease)) {
        return;
    }
    Millis deadline_ms = keyspace_lease_deadline(proposer->keyspace, id);
    pack_map(&proposer->answer, 3);
    pack_uint_field(&proposer->answer, "commit", proposer->staged->commit);
    pack_uint_field(&proposer->answer, "ttl_ms", lease.ttl_ms);
    pack_uint_field(&proposer->answer, "left_ms", max_u64(deadline_ms, now_ms) - now_ms);
    proposer_log_header(proposer, RECORD_ANSWER);
}

void propose_lease_renew(Proposer *proposer, LeaseId id)
{
    RecordHeader *header = &proposer->change->header;
    Lease lease;

    if (!check_control(proposer, id, &lease)) {
        return;
    }
    if (proposer->staged->format < FORMAT_RENEWALS) {
        proposer_answer_with(proposer, header->commit, "ttl_ms", lease.ttl_ms);
        start_term(proposer, id, lease);
        return;
    }
    header->renewal = (Renewal){id, lease_deadline(lease, header->moment.cluster_ms)};
    proposer_answer_with(proposer, proposer->staged->commit, "ttl_ms", lease.ttl_ms);
    proposer_log_header(proposer, RECORD_RENEWAL);
}

void propose_lease_revoke(Proposer *proposer, LeaseId id)
{
    if (check_control(proposer, id, &(Lease){0})) {
        proposer_add_step(proposer, (Step){.kind = STEP_REVOKE, .number = id});
    }
}
