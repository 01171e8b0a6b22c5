/* Forming a cluster, and joining one.
 *
 * A charter is the cluster's id followed by its first membership, and never changes. The listed
 * node with the lowest id writes it, once every other has said that it is empty. Any other empty
 * node copies it from a hello. It has a vote only if the membership names its incarnation, so a
 * wiped node has none.
 *
 * A node that lists only itself may have been grown into a cluster, and wiped since. So if peers
 * can reach it, it listens for an election timeout before it founds another. */
#include "node/replica/contents.h"
#include "node/replica/parts.h"

#define WAIT_NOTE_MS 5000

static void encode(Charter *charter, uint64_t cluster, const Membership *founders)
{
    contents_encode_founders(cluster, founders, &charter->encoded);
}

static bool take_effect(Replica *replica)
{
    Charter *charter = &replica->charter;
    Bytes in = buffer_bytes(&charter->encoded);

    if (!contents_decode_founders(in, &charter->cluster, &charter->founders)) {
        return false;
    }
    replica->service.name = cluster_name(charter->cluster);
    atomic_store(&replica->service.formed, true);
    return true;
}

static void draw_up(Replica *replica)
{
    Membership founders = replica->settings->cluster;

    for (size_t i = 0; i < founders.count; i++) {
        Member *member = &founders.members[i];

        member->voter = true;
        member->incarnation = member->id == replica->settings->id
                                  ? replica->incarnation
                                  : contacts_find(replica, member->id)->incarnation;
    }
    encode(&replica->charter, max_u64(replica->host->random(replica->host->context), 1), &founders);
}

Status charter_open(Replica *replica, Bytes saved, Error *error)
{
    Charter *charter = &replica->charter;

    buffer_append(&charter->encoded, saved);
    if (saved.size == 0 && replica->settings->solitary) {
        draw_up(replica);
    }
    if (charter->encoded.size > 0 && !take_effect(replica)) {
        return FAIL(error, STATUS_DAMAGED, "the file \"identity\" does not describe a cluster");
    }
    return STATUS_OK;
}

Status charter_save(Replica *replica, Error *error)
{
    return store_save_founders(replica->store, buffer_bytes(&replica->charter.encoded), error);
}

static Status save(Task *task, Error *error)
{
    return charter_save(task->replica, error);
}

static void saved(Replica *replica, Task *task)
{
    Charter *charter = &replica->charter;

    if (!task_succeeded(task)) {
        charter->due_ms = replica->now_ms + TASK_RETRY_MS;
        return;
    }
    ASSERT(take_effect(replica));
    consensus_start(replica, (Vote){0}, (LogPosition){0}, &charter->founders);
    contacts_greet_all(replica);
    if (membership_find(&charter->founders, replica->incarnation) != NULL) {
        replica_log(replica, LOG_LEVEL_INFO, "cluster %s has formed", replica->service.name.text);
    } else {
        replica_log(replica, LOG_LEVEL_INFO,
                    "this node is empty and cluster %s exists: it joins as a learner, with no vote "
                    "until it has caught up",
                    replica->service.name.text);
    }
}

static bool has_same_ids(const Membership *a, const Membership *b)
{
    for (size_t i = 0; i < a->count; i++) {
        if (membership_find_id(b, a->members[i].id) == NULL) {
            return false;
        }
    }
    return a->count == b->count;
}

/* A listed node that has not agreed lately, or 0. */
static MemberId find_missing(Replica *replica)
{
    const Membership *listed = &replica->settings->cluster;

    for (size_t i = 0; i < listed->count; i++) {
        MemberId id = listed->members[i].id;
        const Contact *contact = contacts_find(replica, id);

        if (id != replica->settings->id &&
            (contact == NULL || !contact->agrees || !contacts_is_alive(replica, contact))) {
            return id;
        }
    }
    return 0;
}

void charter_hear(Replica *replica, Contact *contact, const PeerMessage *hello,
                  const Membership *members)
{
    const Membership *listed = &replica->settings->cluster;
    Charter *charter = &replica->charter;
    bool counts =
        listed->count == 1 ? hello->cluster != 0 : membership_find_id(listed, contact->id) != NULL;

    if (charter->encoded.size > 0 || !counts) {
        return;
    }
    if (hello->cluster != 0) {
        encode(charter, hello->cluster, members);
    } else if (!has_same_ids(listed, members)) {
        contact->agrees = false;
        if (replica_may_repeat(replica, &contact->complain_ms)) {
            replica_log(replica, LOG_LEVEL_ERROR,
                        "node %u lists other members than this node; give each the same --cluster",
                        contact->id);
        }
    } else {
        /* Naming this incarnation shows that the hello is not from before a wipe. */
        contact->agrees = hello->receiver == replica->incarnation;
        if (listed->members[0].id == replica->settings->id && find_missing(replica) == 0) {
            draw_up(replica);
        }
    }
    if (charter->encoded.size > 0) {
        task_start(replica, &charter->saving, LANE_APPEND, save, saved);
    }
}

void charter_tick(Replica *replica)
{
    Charter *charter = &replica->charter;

    if (charter->cluster != 0 || charter->saving.running || replica->now_ms < charter->due_ms) {
        return;
    }
    if (charter->encoded.size == 0 && replica->settings->cluster.count == 1 &&
        replica->now_ms >= replica->started_ms + replica->settings->election_ms) {
        draw_up(replica);
    }
    if (charter->encoded.size > 0) {
        task_start(replica, &charter->saving, LANE_APPEND, save, saved);
        return;
    }
    MemberId missing = find_missing(replica);
    if (missing != 0 && replica->now_ms >= replica->started_ms + WAIT_NOTE_MS &&
        replica_may_repeat(replica, &charter->due_ms)) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "waiting for node %u: a new cluster forms once all of its members have met",
                    missing);
    }
}
