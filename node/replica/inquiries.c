/* A member's part in a comparison: its digest, and what it makes of the others'.
 *
 * A digest is a fact about one commit of one cluster, so no delay makes it false, and neither lag
 * nor vacuum can change it: they only keep a node from having one. A node stops only on a digest
 * that it made in this run, for this round, from the engine that it still serves. */
#include "node/replica/parts.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

/* In heartbeats. What is unsent when a node stops is lost, so its last answers get a moment. */
#define LAST_WORDS 4

static Status hash_view(Task *task, Error *error)
{
    Inquiry *inquiry = CONTAINER_OF(task, Inquiry, task);
    View view;

    view_open_pinned(inquiry->pin, true, &view);
    view.halted = &task->replica->halted;
    Walk walk = view_digest(&view, inquiry->digest);
    view_close(&view);
    pin_release(inquiry->pin);
    return walk == WALK_ENDED ? STATUS_OK : FAIL(error, STATUS_UNAVAILABLE, "the node is stopping");
}

static void hashed(Replica *replica, Task *task)
{
    Inquiry *inquiry = CONTAINER_OF(task, Inquiry, task);

    inquiry->stance = task_succeeded(task) ? STANCE_READY : STANCE_UNABLE;
    replica->inquiries.latest = *inquiry;
    replica->inquiries.digests++;
}

static bool has_current_digest(const Replica *replica, const Inquiry *inquiry)
{
    return inquiry->stance == STANCE_READY && inquiry->generation == replica->staging.generation;
}

static void open_view(Replica *replica, Inquiry *inquiry, bool thorough)
{
    const Inquiry *latest = &replica->inquiries.latest;
    Error error;

    inquiry->generation = replica->staging.generation;
    if (!thorough && has_current_digest(replica, latest) && latest->commit == inquiry->commit) {
        memcpy(inquiry->digest, latest->digest, DIGEST_BYTES);
        inquiry->stance = STANCE_READY;
        return;
    }
    Status status = pin_take(replica->engine, inquiry->commit, &inquiry->pin, &error);
    if (status == STATUS_OK) {
        inquiry->stance = STANCE_WORKING;
        task_start(replica, &inquiry->task, LANE_VERIFY, hash_view, hashed);
    } else if (status != STATUS_NOT_CAUGHT_UP) {
        inquiry->stance = STANCE_UNABLE;
    }
}

/* The asker's slot, or else the one that has been unused for longest. */
static Inquiry *slot_for(Replica *replica, MemberId asker)
{
    Inquiry *all = replica->inquiries.all;
    Inquiry *oldest = all;

    for (Inquiry *inquiry = all; inquiry < all + MEMBERS_MAX; inquiry++) {
        if (inquiry->asker == asker) {
            return inquiry;
        }
        oldest = inquiry->asked_ms < oldest->asked_ms ? inquiry : oldest;
    }
    return oldest;
}

static bool is_about(const Inquiry *inquiry, const PeerMessage *message)
{
    return inquiry->asker == message->from && inquiry->round == message->comparison.round &&
           inquiry->commit == message->comparison.commit &&
           message->comparison.format == DIGEST_FORMAT;
}

static void testify(Replica *replica, const Inquiry *inquiry, Stance stance)
{
    PeerMessage reply = {
        .kind = PEER_COMPARE_REPLY,
        .comparison = {inquiry->round, inquiry->commit, .stance = stance},
        .body = bytes_of(inquiry->digest, stance == STANCE_READY ? DIGEST_BYTES : 0),
    };

    comparison_send(replica, inquiry->asker, reply);
}

void inquiries_receive(Replica *replica, const PeerMessage *message)
{
    Inquiry *inquiry = slot_for(replica, message->from);
    bool thorough = message->comparison.thorough != 0;

    if (message->comparison.format != DIGEST_FORMAT ||
        membership_find(raft_membership(replica->raft), message->sender) == NULL) {
        return;
    }
    if (!is_about(inquiry, message)) {
        Inquiry fresh = {.asker = message->from,
                         .round = message->comparison.round,
                         .commit = message->comparison.commit,
                         .stance = STANCE_BEHIND};

        if (inquiry->task.running) {
            testify(replica, &fresh, STANCE_BEHIND);
            return;
        }
        *inquiry = fresh;
        inquiry->scrubs = thorough ? scrubber_hurry(replica) : 0;
    }
    inquiry->asked_ms = replica->inquiries.asked_ms = replica->now_ms;
    if (replica->inquiries.stop_ms != 0) {
        testify(replica, inquiry, STANCE_DAMAGED);
        return;
    }
    if (inquiry->stance == STANCE_BEHIND) {
        open_view(replica, inquiry, thorough);
    }
    bool reading = inquiry->stance != STANCE_BEHIND && replica->scrubber.passes < inquiry->scrubs;
    testify(replica, inquiry, reading ? STANCE_WORKING : inquiry->stance);
}

static void stop_soon(Replica *replica, const Error *fault)
{
    if (replica->inquiries.stop_ms == 0) {
        replica->inquiries.fault = *fault;
        replica->inquiries.stop_ms = replica->now_ms + LAST_WORDS * replica->settings->heartbeat_ms;
    }
}

void inquiries_step(Replica *replica)
{
    const Inquiries *inquiries = &replica->inquiries;

    if (inquiries->stop_ms != 0 &&
        (replica->now_ms >= inquiries->stop_ms || replica->stopping.requested)) {
        replica_fail(replica, &inquiries->fault);
    }
}

void inquiries_report_damage(Replica *replica, const Error *damage)
{
    stop_soon(replica, damage);
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        if (replica->inquiries.all[i].asker != 0) {
            testify(replica, &replica->inquiries.all[i], STANCE_DAMAGED);
        }
    }
}

static bool says(const Testimony *testimony, const uint8_t *digest)
{
    return testimony->stance == STANCE_READY &&
           memcmp(testimony->digest, digest, DIGEST_BYTES) == 0;
}

/* Voters count by incarnation, so a wiped node does not vote as its former self. */
static bool has_majority(const Membership *membership, const Testimonies *testimonies,
                         const uint8_t *digest)
{
    size_t votes = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        bool agrees = false;

        for (size_t k = 0; k < testimonies->count; k++) {
            agrees |= testimonies->all[k].incarnation == member->incarnation &&
                      says(&testimonies->all[k], digest);
        }
        votes += member->voter && agrees;
    }
    return votes > membership_voters(membership) / 2;
}

const uint8_t *inquiries_majority(const Replica *replica, const Testimonies *testimonies)
{
    for (size_t i = 0; i < testimonies->count; i++) {
        if (has_majority(raft_membership(replica->raft), testimonies, testimonies->all[i].digest)) {
            return testimonies->all[i].digest;
        }
    }
    return NULL;
}

/* A list of the members that have a digest, each as three items: id, incarnation, digest. */
void inquiries_encode_digests(const Testimonies *testimonies, Buffer *out)
{
    size_t opened = pack_array_open(out);
    size_t count = 0;

    for (size_t i = 0; i < testimonies->count; i++) {
        const Testimony *testimony = &testimonies->all[i];

        if (testimony->stance == STANCE_READY) {
            pack_uint(out, testimony->id);
            pack_uint(out, testimony->incarnation);
            pack_bin(out, bytes_of(testimony->digest, DIGEST_BYTES));
            count += 3;
        }
    }
    pack_close(out, opened, count);
}

static bool decode_digests(Bytes in, Testimonies *testimonies)
{
    size_t count;

    if (!unpack_array(&in, &count) || count / 3 > MEMBERS_MAX) {
        return false;
    }
    testimonies->count = count / 3;
    for (size_t i = 0; i < testimonies->count; i++) {
        Testimony *testimony = &testimonies->all[i];
        uint64_t id;
        Bytes digest;

        if (!unpack_uint(&in, &id) || !unpack_uint(&in, &testimony->incarnation) ||
            !unpack_bytes(&in, &digest) || digest.size != DIGEST_BYTES) {
            return false;
        }
        testimony->id = (MemberId)id;
        testimony->stance = STANCE_READY;
        memcpy(testimony->digest, digest.data, DIGEST_BYTES);
    }
    return true;
}

static void note_outcome(Replica *replica, CommitId commit, const Testimonies *testimonies,
                         const uint8_t *majority)
{
    const Testimony *first = testimonies->all;
    bool differ = false;

    for (const Testimony *each = first; each < first + testimonies->count; each++) {
        differ |= !says(each, first->digest);
        if (majority != NULL && !says(each, majority) && each->id != replica->settings->id) {
            replica_log(replica, LOG_LEVEL_ERROR,
                        "node %u differs from a majority of the voters at commit %" PRIu64
                        "; it stops, and needs \"tidemark repair\"",
                        each->id, commit);
        }
    }
    if (differ && majority == NULL) {
        replica_log(replica, LOG_LEVEL_ERROR,
                    "the nodes differ at commit %" PRIu64 ", and no majority of the voters agrees; "
                    "start any that are down, and run \"tidemark verify\"",
                    commit);
    }
    if (differ || majority != NULL) {
        replica->inquiries.disagreement = differ;
        replica->inquiries.comparisons++;
    }
}

void inquiries_receive_digests(Replica *replica, const PeerMessage *message)
{
    Inquiry *inquiry = slot_for(replica, message->from);
    Testimonies testimonies = {0};
    Error error;

    if (!is_about(inquiry, message) || !decode_digests(message->body, &testimonies)) {
        return;
    }
    const uint8_t *majority = inquiries_majority(replica, &testimonies);

    inquiry->round = 0;
    note_outcome(replica, inquiry->commit, &testimonies, majority);
    if (majority != NULL && has_current_digest(replica, inquiry) &&
        memcmp(inquiry->digest, majority, DIGEST_BYTES) != 0) {
        error_format(&error, STATUS_DAMAGED,
                     "this node has diverged: its data at commit %" PRIu64
                     " differs from that of a majority of the voters",
                     inquiry->commit);
        verdict_keep(replica, &error);
        stop_soon(replica, &error);
    }
}
