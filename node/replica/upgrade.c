/* Raising the cluster's format. Each node's hello says which formats it reads and which it offers,
 * and the leader logs the raise once every member, learners too, offers it. Until then all that is
 * written or sent can be read by the releases of the format before. */
#include "node/replica/parts.h"

#include <inttypes.h>

/* In election timeouts: a leader that has waited this long says for whom. */
#define WAIT_NOTE_ELECTIONS 4
#define WAIT_NOTE_REPEAT_MS 3600000

Format upgrade_offer(const Replica *replica)
{
    return replica->settings->upgrade_hold ? engine_published_format(replica->engine)
                                           : FORMAT_NEWEST;
}

/* The member as it runs now, or NULL: one that is away may come back as an older release. */
static const Contact *find_running(Replica *replica, const Member *member)
{
    const Contact *contact = contacts_find(replica, member->id);

    return contact != NULL && contact->incarnation == member->incarnation && contact->offers != 0 &&
                   contacts_is_alive(replica, contact)
               ? contact
               : NULL;
}

static Format offer_of(Replica *replica, const Member *member)
{
    if (member->incarnation == replica->incarnation) {
        return upgrade_offer(replica);
    }
    const Contact *contact = find_running(replica, member);
    return contact != NULL ? contact->offers : FORMAT_FIRST;
}

static Format lowest_offer(Replica *replica, const Membership *membership)
{
    Format lowest = FORMAT_NEWEST;

    for (size_t i = 0; i < membership->count; i++) {
        lowest = min_u64(lowest, offer_of(replica, &membership->members[i]));
    }
    return lowest;
}

Format upgrade_due(Replica *replica)
{
    Format format = engine_staged_format(replica->engine);

    if (format >= upgrade_offer(replica)) {
        return 0;
    }
    /* A removal that has not committed may yet be undone. */
    const Membership *committed =
        raft_membership_at(replica->raft, raft_state(replica->raft).committed);
    Format offered = min_u64(lowest_offer(replica, raft_membership(replica->raft)),
                             lowest_offer(replica, committed));
    return offered > format ? offered : 0;
}

bool upgrade_excludes(Replica *replica, Contact *contact)
{
    Format format = engine_staged_format(replica->engine);

    if (contact == NULL || contact->reads == 0 || contact->reads >= format) {
        return false;
    }
    if (replica_may_repeat(replica, &contact->complain_ms)) {
        replica_log(replica, LOG_LEVEL_ERROR,
                    "node %u runs a release that reads format %" PRIu64 ", and the cluster has "
                    "format %" PRIu64 "; it is sent nothing until it is upgraded",
                    contact->id, contact->reads, format);
    }
    return true;
}

static const char *hindrance_of(Replica *replica, const Member *member)
{
    const Contact *contact = find_running(replica, member);

    if (contact == NULL && member->incarnation != replica->incarnation) {
        return "is not running";
    }
    return contact != NULL && contact->reads < FORMAT_NEWEST ? "runs an older release"
                                                             : "has upgrade.hold";
}

static void explain_wait(Replica *replica, Format format)
{
    const Membership *membership = raft_membership(replica->raft);
    Buffer text = {0};

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        if (offer_of(replica, member) <= format) {
            buffer_printf(&text, "%s node %u %s", text.size == 0 ? ":" : ",", member->id,
                          hindrance_of(replica, member));
        }
    }
    if (text.size > 0) {
        replica_log(replica, LOG_LEVEL_INFO, "the cluster stays at format %" PRIu64 "%s", format,
                    (const char *)text.data);
    }
    buffer_free(&text);
}

void upgrade_tick(Replica *replica)
{
    Upgrade *upgrade = &replica->upgrade;
    Format format = engine_published_format(replica->engine);
    Millis led_ms = replica->now_ms - replica->consensus.leader_since_ms;

    if (format > upgrade->announced) {
        upgrade->announced = format;
        replica_log(replica, LOG_LEVEL_INFO, "the cluster now has format %" PRIu64, format);
    }
    if (format < FORMAT_NEWEST && replica->consensus.leader == replica->incarnation &&
        led_ms >= WAIT_NOTE_ELECTIONS * replica->settings->election_ms &&
        replica->now_ms >= upgrade->complain_ms) {
        upgrade->complain_ms = replica->now_ms + WAIT_NOTE_REPEAT_MS;
        explain_wait(replica, format);
    }
}
