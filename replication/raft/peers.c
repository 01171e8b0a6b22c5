/* The table of other members, and majorities among them. */
#include "replication/raft/core.h"

void peers_clear(Raft *raft)
{
    for (size_t i = 0; i < raft->peer_count; i++) {
        cache_reset(&raft->peers[i].loaded, 0);
    }
    raft->peer_count = 0;
}

static void drop_strangers(Raft *raft, const Membership *membership)
{
    size_t kept = 0;

    for (size_t i = 0; i < raft->peer_count; i++) {
        if (membership_find(membership, raft->peers[i].incarnation) != NULL) {
            raft->peers[kept++] = raft->peers[i];
        } else {
            cache_reset(&raft->peers[i].loaded, 0);
        }
    }
    raft->peer_count = kept;
}

void peers_update(Raft *raft)
{
    const Membership *membership = raft_membership(raft);

    drop_strangers(raft, membership);
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        if (member->incarnation == 0 || member->incarnation == raft->options.self) {
            continue;
        }
        Peer *peer = peers_find(raft, member->incarnation);
        if (peer == NULL) {
            peer = &raft->peers[raft->peer_count++];
            *peer = (Peer){
                .incarnation = member->incarnation,
                .heard_at = raft->now,
                .next = log_last(&raft->log) + 1,
                .attempt = ++raft->leading.attempts,
                .heartbeat_due = true,
            };
        }
        peer->voter = member->voter;
    }
}

Peer *peers_find(const Raft *raft, Incarnation incarnation)
{
    for (size_t i = 0; i < raft->peer_count; i++) {
        if (raft->peers[i].incarnation == incarnation) {
            return (Peer *)&raft->peers[i];
        }
    }
    return NULL;
}

bool peer_is_reachable(const Raft *raft, const Peer *peer)
{
    return peer->heard && raft->now < peer->heard_at + raft->options.election_ms;
}

uint64_t peers_majority(const Raft *raft, uint64_t own, uint64_t (*value_of)(const Peer *))
{
    uint64_t falling[MEMBERS_MAX + 1] = {0};
    size_t count = 0;

    if (core_is_voter(raft)) {
        falling[count++] = own;
    }
    for (size_t i = 0; i < raft->peer_count; i++) {
        if (raft->peers[i].voter) {
            uint64_t value = value_of(&raft->peers[i]);
            size_t place = count++;

            for (; place > 0 && falling[place - 1] < value; place--) {
                falling[place] = falling[place - 1];
            }
            falling[place] = value;
        }
    }
    return falling[count / 2];
}
