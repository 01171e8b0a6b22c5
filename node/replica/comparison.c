/* Holding a comparison of digests: the leader's in the background, or any node's for `verify`. */
#include "node/api/cursor.h"
#include "node/replica/parts.h"
#include "wal/base/pack.h"

/* In election timeouts: the wait for a member that is silent or behind, and for one that is not
 * even connected. */
#define PATIENCE 20
#define ABSENT_PATIENCE 2
/* A member that is further behind than this does not hold vacuum up. */
#define PIN_PATIENCE 2
/* For a member that is at work, unless a caller is still waiting. */
#define WORK_MS_MAX 600000

void comparison_send(Replica *replica, MemberId to, PeerMessage message)
{
    message.comparison.format = DIGEST_FORMAT;
    if (to != replica->settings->id) {
        contacts_send(replica, to, message);
        return;
    }
    message.from = to;
    message.sender = replica->incarnation;
    comparison_receive(replica, &message);
}

static void release_pin(Comparison *comparison)
{
    if (comparison->pin != NULL) {
        pin_release(comparison->pin);
        comparison->pin = NULL;
    }
}

/* Takes the newest commit that anyone is known to have, since this node may be far behind. */
static void begin(Replica *replica)
{
    const Membership *membership = raft_membership(replica->raft);
    Comparison *comparison = &replica->comparison;
    Error error;

    release_pin(comparison);
    ASSERT(pin_take(replica->engine, VIEW_NEWEST, &comparison->pin, &error) == STATUS_OK);
    list_take_all(&comparison->served, &comparison->waiting);
    comparison->round = max_u64(replica->host->random(replica->host->context), 1);
    comparison->commit = pin_commit(comparison->pin);
    comparison->thorough = !list_is_empty(&comparison->served);
    comparison->began_ms = comparison->ask_ms = replica->now_ms;
    comparison->testimonies.count = membership->count;
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        const Contact *contact = contacts_find(replica, member->id);

        comparison->testimonies.all[i] =
            (Testimony){member->id, member->incarnation, .heard_ms = replica->now_ms};
        if (contact != NULL && contacts_is_alive(replica, contact)) {
            comparison->commit = max_u64(comparison->commit, contact->published);
        }
    }
}

static const char *verdict_on(const Testimony *testimony, const uint8_t *majority)
{
    static const char *const verdicts[] = {
        [STANCE_SILENT] = "unreachable", [STANCE_BEHIND] = "unchecked",
        [STANCE_WORKING] = "unchecked",  [STANCE_READY] = "unconfirmed",
        [STANCE_UNABLE] = "unchecked",   [STANCE_DAMAGED] = "damaged",
    };

    if (testimony->stance == STANCE_READY && majority != NULL) {
        return memcmp(testimony->digest, majority, DIGEST_BYTES) == 0 ? "agrees" : "differs";
    }
    return verdicts[testimony->stance];
}

static void answer(Replica *replica, Request *request)
{
    const Testimonies *testimonies = &replica->comparison.testimonies;
    const uint8_t *majority = inquiries_majority(replica, testimonies);
    Buffer *out = calls_reply(replica);

    pack_map(out, 2);
    pack_uint_field(out, "view", replica->comparison.commit);
    pack_string(out, "nodes");
    pack_array(out, testimonies->count);
    for (size_t i = 0; i < testimonies->count; i++) {
        const Testimony *testimony = &testimonies->all[i];

        pack_map(out, 3);
        pack_uint_field(out, "id", testimony->id);
        pack_string_field(out, "verdict", verdict_on(testimony, majority));
        pack_string(out, "digest");
        if (testimony->stance == STANCE_READY) {
            pack_hexadecimal(out, bytes_of(testimony->digest, DIGEST_BYTES));
        } else {
            pack_nil(out);
        }
    }
    calls_answer(replica, request, buffer_bytes(out));
}

static void conclude(Replica *replica)
{
    Comparison *comparison = &replica->comparison;
    PeerMessage message = {.kind = PEER_DIGESTS,
                           .comparison = {comparison->round, comparison->commit}};
    Buffer digests = {0};

    LIST_EACH (node, &comparison->served) {
        answer(replica, request_in(node));
    }
    comparison->round = 0;
    release_pin(comparison);
    inquiries_encode_digests(&comparison->testimonies, &digests);
    message.body = buffer_bytes(&digests);
    for (size_t i = 0; i < comparison->testimonies.count; i++) {
        if (comparison->testimonies.all[i].id != replica->settings->id) {
            comparison_send(replica, comparison->testimonies.all[i].id, message);
        }
    }
    /* Last, as it may stop this node. */
    comparison_send(replica, replica->settings->id, message);
    buffer_free(&digests);
}

static void take_testimony(Replica *replica, const PeerMessage *message)
{
    Comparison *comparison = &replica->comparison;
    uint64_t stance = message->comparison.stance;

    if (comparison->round == 0 || message->comparison.round != comparison->round ||
        message->comparison.commit != comparison->commit || stance > STANCE_DAMAGED ||
        message->body.size != (stance == STANCE_READY ? DIGEST_BYTES : 0)) {
        return;
    }
    for (size_t i = 0; i < comparison->testimonies.count; i++) {
        Testimony *testimony = &comparison->testimonies.all[i];

        if (testimony->incarnation == message->sender && testimony->stance < STANCE_READY) {
            testimony->stance = (Stance)stance;
            testimony->heard_ms = replica->now_ms;
            if (stance == STANCE_READY) {
                memcpy(testimony->digest, message->body.data, DIGEST_BYTES);
            }
        }
    }
    if (stance == STANCE_DAMAGED && message->sender == replica->incarnation) {
        conclude(replica);
    }
}

void comparison_receive(Replica *replica, const PeerMessage *message)
{
    if (message->kind == PEER_COMPARE) {
        inquiries_receive(replica, message);
    } else if (message->kind == PEER_COMPARE_REPLY) {
        take_testimony(replica, message);
    } else {
        inquiries_receive_digests(replica, message);
    }
}

static bool has_fallen_silent(Replica *replica, const Testimony *testimony)
{
    const Contact *contact = contacts_find(replica, testimony->id);
    bool present = testimony->id == replica->settings->id ||
                   (contact != NULL && contact->incarnation == testimony->incarnation &&
                    contacts_is_alive(replica, contact));

    return replica->now_ms - testimony->heard_ms >=
           (present ? PATIENCE : ABSENT_PATIENCE) * replica->settings->election_ms;
}

static bool is_awaited(Replica *replica, Testimony *testimony)
{
    const Comparison *comparison = &replica->comparison;
    Millis elapsed_ms = replica->now_ms - comparison->began_ms;

    if (testimony->stance >= STANCE_READY) {
        return false;
    }
    if (has_fallen_silent(replica, testimony)) {
        testimony->stance = STANCE_SILENT;
        return false;
    }
    if (testimony->stance == STANCE_BEHIND) {
        return elapsed_ms < PATIENCE * replica->settings->election_ms;
    }
    return elapsed_ms < WORK_MS_MAX || !list_is_empty(&comparison->served);
}

static void ask_members(Replica *replica)
{
    Comparison *comparison = &replica->comparison;
    PeerMessage question = {
        .kind = PEER_COMPARE,
        .comparison = {comparison->round, comparison->commit, .thorough = comparison->thorough},
    };
    bool awaited = false;
    bool needs_pin = false;

    comparison->ask_ms = replica->now_ms + replica->settings->heartbeat_ms;
    for (size_t i = 0; i < comparison->testimonies.count; i++) {
        Testimony *testimony = &comparison->testimonies.all[i];

        if (is_awaited(replica, testimony)) {
            awaited = true;
            needs_pin |= testimony->stance < STANCE_WORKING;
            comparison_send(replica, testimony->id, question);
        }
    }
    if (!awaited) {
        conclude(replica);
    } else if (!needs_pin || replica->now_ms - comparison->began_ms >=
                                 PIN_PATIENCE * replica->settings->election_ms) {
        release_pin(comparison);
    }
}

/* The interval runs from anybody's latest question, so a change of leader does not put it off. */
static bool is_due(const Replica *replica)
{
    const Comparison *comparison = &replica->comparison;
    Millis interval_ms = replica->settings->verify.interval_ms;

    if (!list_is_empty(&comparison->waiting)) {
        return list_is_empty(&comparison->served);
    }
    return comparison->round == 0 && interval_ms != 0 &&
           replica->now_ms - max_u64(replica->inquiries.asked_ms, replica->started_ms) >=
               interval_ms &&
           raft_state(replica->raft).accepting && raft_membership(replica->raft)->count > 1;
}

void comparison_tick(Replica *replica)
{
    if (membership_find(raft_membership(replica->raft), replica->incarnation) == NULL) {
        calls_end_all(replica, &replica->comparison.waiting, ENDING_UNDONE,
                      "this node is not a member of a cluster");
    }
    if (!replica->stopping.requested && is_due(replica)) {
        begin(replica);
    }
    if (replica->comparison.round != 0 && replica->now_ms >= replica->comparison.ask_ms) {
        ask_members(replica);
    }
}

void comparison_close(Replica *replica)
{
    release_pin(&replica->comparison);
}
