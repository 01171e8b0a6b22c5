#include "node/replica/upkeep/verify_request.h"

#include "node/api/cursor.h"
#include "wal/base/pack.h"

/* In election timeouts: the wait for a member that is silent or behind, and for one that is not
 * even connected. */
#define PATIENCE 20
#define ABSENT_PATIENCE 2
/* A member that is further behind than this does not hold vacuum up. */
#define PIN_PATIENCE 2
/* For a member that is at work, unless a caller is still waiting. */
#define WORK_MS_MAX 600000

void verify_request_init(VerifyRequests *verify, Context *context, const Raft *raft,
                         Contacts *contacts, const Staging *staging, Calls *calls,
                         VerifyAnswers *answers)
{
    *verify = (VerifyRequests){context, raft, contacts, staging, calls, answers};
    queue_init(&verify->waiting, (QueueRules){ENDING_UNDONE, "an earlier check is not finished",
                                              .ends_at_stop = true});
    queue_init(&verify->served,
               (QueueRules){ENDING_UNFINISHED, "the nodes have not finished checking",
                            .ends_at_stop = true});
}

static void release_pin(VerifyRequests *verify)
{
    if (verify->pin != NULL) {
        pin_release(verify->pin);
        verify->pin = NULL;
    }
}

void verify_request_close(VerifyRequests *verify)
{
    release_pin(verify);
}

void verify_request_submit(VerifyRequests *verify, Request *request)
{
    queue_push(&verify->waiting, request);
}

static bool is_member(const VerifyRequests *verify)
{
    return membership_find(raft_membership(verify->raft), verify->context->incarnation) != NULL;
}

/* Takes the newest commit that anyone is known to have, since this node may be far behind. */
static void begin(VerifyRequests *verify)
{
    const Context *context = verify->context;
    const Membership *membership = raft_membership(verify->raft);
    Error error;

    release_pin(verify);
    Status status = pin_take(verify->staging->engine, VIEW_NEWEST, &verify->pin, &error);
    ASSERT(status == STATUS_OK);
    list_take_all(&verify->served.requests, &verify->waiting.requests);
    verify->question = (DigestQuestion){
        .asker = context->settings->id,
        .round = context_random_id(context),
        .commit =
            max_u64(pin_commit(verify->pin), contacts_newest_commit(verify->contacts, membership)),
        .thorough = !queue_is_empty(&verify->served),
    };
    verify->began_ms = verify->ask_ms = context->now_ms;
    verify->digests.count = membership->count;
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        verify->digests.all[i] =
            (MemberDigest){member->id, member->incarnation, .heard_ms = context->now_ms};
    }
}

static const char *verdict_on(const Digest *digest, const Digest *majority)
{
    static const char *const verdicts[] = {
        [DIGEST_UNHEARD] = "unreachable", [DIGEST_BEHIND] = "unchecked",
        [DIGEST_WORKING] = "unchecked",   [DIGEST_READY] = "unconfirmed",
        [DIGEST_UNABLE] = "unchecked",    [DIGEST_DAMAGED] = "damaged",
    };

    if (digest->state == DIGEST_READY && majority != NULL) {
        return digest_equals(digest, majority) ? "agrees" : "differs";
    }
    return verdicts[digest->state];
}

static void answer(VerifyRequests *verify, Request *request)
{
    const Digests *digests = &verify->digests;
    const Digest *majority = digests_majority(digests, raft_membership(verify->raft));
    Buffer *out = calls_reply(verify->calls);

    pack_map(out, 2);
    pack_uint_field(out, "view", verify->question.commit);
    pack_string(out, "nodes");
    pack_array(out, digests->count);
    for (size_t i = 0; i < digests->count; i++) {
        const Digest *digest = &digests->all[i].digest;

        pack_map(out, 3);
        pack_uint_field(out, "id", digests->all[i].id);
        pack_string_field(out, "verdict", verdict_on(digest, majority));
        pack_string(out, "digest");
        if (digest->state == DIGEST_READY) {
            pack_hexadecimal(out, bytes_of(digest->bytes, DIGEST_BYTES));
        } else {
            pack_nil(out);
        }
    }
    calls_answer(verify->calls, request, buffer_bytes(out));
}

static void send_digests(VerifyRequests *verify, const Digests *ready)
{
    const DigestQuestion *question = &verify->question;
    Buffer encoded = {0};

    digests_encode(ready, &encoded);
    PeerMessage message = {
        .kind = PEER_DIGESTS,
        .comparison = {question->round, question->commit, .format = DIGEST_FORMAT},
        .body = buffer_bytes(&encoded),
    };
    for (size_t i = 0; i < verify->digests.count; i++) {
        if (verify->digests.all[i].id != question->asker) {
            contacts_send(verify->contacts, verify->digests.all[i].id, message);
        }
    }
    buffer_free(&encoded);
}

static void conclude(VerifyRequests *verify)
{
    Digests ready = digests_ready(&verify->digests);

    LIST_EACH (node, &verify->served.requests) {
        answer(verify, request_in(node));
    }
    release_pin(verify);
    send_digests(verify, &ready);
    /* Last, as it may stop this node. */
    verify_answer_weigh(verify->answers, &verify->question, &ready);
    verify->question.round = 0;
}

static void note_digest(VerifyRequests *verify, Incarnation sender, Digest digest)
{
    for (size_t i = 0; i < verify->digests.count; i++) {
        MemberDigest *member = &verify->digests.all[i];

        if (member->incarnation == sender && member->digest.state < DIGEST_READY) {
            member->digest = digest;
            member->heard_ms = verify->context->now_ms;
        }
    }
    if (digest.state == DIGEST_DAMAGED && sender == verify->context->incarnation) {
        conclude(verify);
    }
}

void verify_request_take_reply(VerifyRequests *verify, const PeerMessage *message)
{
    const DigestQuestion *question = &verify->question;
    uint64_t state = message->comparison.state;

    if (question->round == 0 || message->comparison.round != question->round ||
        message->comparison.commit != question->commit || state > DIGEST_DAMAGED ||
        message->body.size != (state == DIGEST_READY ? DIGEST_BYTES : 0)) {
        return;
    }
    Digest digest = {(DigestState)state};
    if (state == DIGEST_READY) {
        memcpy(digest.bytes, message->body.data, DIGEST_BYTES);
    }
    note_digest(verify, message->sender, digest);
}

void verify_request_note_damage(VerifyRequests *verify)
{
    if (verify->question.round != 0 &&
        verify_answer_was_asked(verify->answers, &verify->question)) {
        note_digest(verify, verify->context->incarnation, (Digest){DIGEST_DAMAGED});
    }
}

static bool has_fallen_silent(const VerifyRequests *verify, const MemberDigest *member)
{
    const Context *context = verify->context;
    const Contact *contact = contacts_find_alive(verify->contacts, member->id);
    bool present = member->id == context->settings->id ||
                   (contact != NULL && contact->incarnation == member->incarnation);

    return context->now_ms - member->heard_ms >=
           (present ? PATIENCE : ABSENT_PATIENCE) * context->settings->election_ms;
}

static bool is_awaited(const VerifyRequests *verify, MemberDigest *member)
{
    Millis elapsed_ms = verify->context->now_ms - verify->began_ms;

    if (member->digest.state >= DIGEST_READY) {
        return false;
    }
    if (has_fallen_silent(verify, member)) {
        member->digest.state = DIGEST_UNHEARD;
        return false;
    }
    if (member->digest.state == DIGEST_BEHIND) {
        return elapsed_ms < PATIENCE * verify->context->settings->election_ms;
    }
    return elapsed_ms < WORK_MS_MAX || !queue_is_empty(&verify->served);
}

static void ask(VerifyRequests *verify, MemberId id, const DigestQuestion *question)
{
    PeerMessage message = {
        .kind = PEER_COMPARE,
        .comparison = {question->round, question->commit, .format = DIGEST_FORMAT,
                       .thorough = question->thorough},
    };

    if (id != question->asker) {
        contacts_send(verify->contacts, id, message);
    } else if (is_member(verify)) {
        note_digest(verify, verify->context->incarnation,
                    verify_answer_ask(verify->answers, question));
    }
}

static void ask_members(VerifyRequests *verify)
{
    const Context *context = verify->context;
    DigestQuestion question = verify->question; /* this node's own answer may end the round */
    bool awaited = false;
    bool needs_pin = false;

    verify->ask_ms = context->now_ms + context->settings->heartbeat_ms;
    for (size_t i = 0; i < verify->digests.count; i++) {
        MemberDigest *member = &verify->digests.all[i];

        if (is_awaited(verify, member)) {
            awaited = true;
            needs_pin |= member->digest.state < DIGEST_WORKING;
            ask(verify, member->id, &question);
        }
    }
    if (!awaited) {
        conclude(verify);
    } else if (!needs_pin || context->now_ms - verify->began_ms >=
                                 PIN_PATIENCE * context->settings->election_ms) {
        release_pin(verify);
    }
}

/* The interval runs from anybody's latest question, so a change of leader does not put it off. */
static bool is_due(const VerifyRequests *verify)
{
    const Context *context = verify->context;
    Millis interval_ms = context->settings->verify.interval_ms;

    if (!queue_is_empty(&verify->waiting)) {
        return queue_is_empty(&verify->served);
    }
    return verify->question.round == 0 && interval_ms != 0 &&
           context->now_ms - max_u64(verify->answers->asked_ms, context->started_ms) >=
               interval_ms &&
           raft_state(verify->raft).accepting && raft_membership(verify->raft)->count > 1;
}

void verify_request_tick(VerifyRequests *verify)
{
    if (!is_member(verify)) {
        calls_end_all(verify->calls, &verify->waiting, ENDING_UNDONE,
                      "this node is not a member of a cluster");
    }
    if (!verify->context->stopping && is_due(verify)) {
        begin(verify);
    }
    if (verify->question.round != 0 && verify->context->now_ms >= verify->ask_ms) {
        ask_members(verify);
    }
}
