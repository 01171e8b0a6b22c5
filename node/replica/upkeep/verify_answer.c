#include "node/replica/upkeep/verify_answer.h"

#include <inttypes.h>

void verify_answer_init(VerifyAnswers *answers, Context *context, const Raft *raft,
                        Contacts *contacts, Verdict *verdict, const Staging *staging,
                        Scrubber *scrubber)
{
    *answers = (VerifyAnswers){context, raft, contacts, verdict, staging, scrubber};
}

static Status hash_view(Task *task, Error *error)
{
    VerifyAnswer *answer = CONTAINER_OF(task, VerifyAnswer, hashing);
    View view;

    view_open_pinned(answer->pin, true, &view);
    view.halted = &task->context->halted;
    Walk walk = view_digest(&view, answer->digest.bytes);
    view_close(&view);
    pin_release(answer->pin);
    return walk == WALK_ENDED ? STATUS_OK : FAIL(error, STATUS_UNAVAILABLE, "the node is stopping");
}

static void hashed(Task *task)
{
    VerifyAnswer *answer = CONTAINER_OF(task, VerifyAnswer, hashing);

    answer->digest.state = task_succeeded(task) ? DIGEST_READY : DIGEST_UNABLE;
    answer->answers->latest = *answer;
    task->context->counters.digests++;
}

static bool has_current_digest(const VerifyAnswers *answers, const VerifyAnswer *answer)
{
    return answer->digest.state == DIGEST_READY &&
           answer->generation == answers->staging->generation;
}

static void open_view(VerifyAnswers *answers, VerifyAnswer *answer, const DigestQuestion *question)
{
    const VerifyAnswer *latest = &answers->latest;
    Error error;

    answer->generation = answers->staging->generation;
    if (!question->thorough && has_current_digest(answers, latest) &&
        latest->question.commit == question->commit) {
        answer->digest = latest->digest;
        return;
    }
    Status status = pin_take(answers->staging->engine, question->commit, &answer->pin, &error);
    if (status == STATUS_OK) {
        answer->digest.state = DIGEST_WORKING;
        task_start(answers->context, &answer->hashing, LANE_VERIFY, hash_view, hashed);
    } else if (status != STATUS_NOT_CAUGHT_UP) {
        answer->digest.state = DIGEST_UNABLE;
    }
}

/* The asker's slot, or else the one that has been unused for longest. */
static VerifyAnswer *slot_for(VerifyAnswers *answers, MemberId asker)
{
    VerifyAnswer *oldest = answers->all;

    for (VerifyAnswer *answer = answers->all; answer < answers->all + MEMBERS_MAX; answer++) {
        if (answer->question.asker == asker) {
            return answer;
        }
        oldest = answer->asked_ms < oldest->asked_ms ? answer : oldest;
    }
    return oldest;
}

static bool is_about(const VerifyAnswer *answer, const DigestQuestion *question)
{
    return answer->question.asker == question->asker && answer->question.round == question->round &&
           answer->question.commit == question->commit;
}

bool verify_answer_was_asked(VerifyAnswers *answers, const DigestQuestion *question)
{
    return is_about(slot_for(answers, question->asker), question);
}

Digest verify_answer_ask(VerifyAnswers *answers, const DigestQuestion *question)
{
    VerifyAnswer *answer = slot_for(answers, question->asker);

    if (!is_about(answer, question)) {
        if (answer->hashing.running) {
            return (Digest){DIGEST_BEHIND};
        }
        *answer = (VerifyAnswer){.answers = answers, *question, .digest.state = DIGEST_BEHIND};
        answer->scrub = question->thorough ? scrubber_hurry(answers->scrubber) : 0;
    }
    answer->asked_ms = answers->asked_ms = answers->context->now_ms;
    if (verdict_is_stopping(answers->verdict)) {
        return (Digest){DIGEST_DAMAGED};
    }
    if (answer->digest.state == DIGEST_BEHIND) {
        open_view(answers, answer, question);
    }
    /* The bytes are the task's while it runs. */
    if (answer->hashing.running || (answer->digest.state != DIGEST_BEHIND &&
                                    !scrubber_has_passed(answers->scrubber, answer->scrub))) {
        return (Digest){DIGEST_WORKING};
    }
    return answer->digest;
}

static void note_outcome(VerifyAnswers *answers, CommitId commit, const Digests *ready,
                         const Digest *majority)
{
    Context *context = answers->context;
    bool differ = false;

    for (const MemberDigest *each = ready->all; each < ready->all + ready->count; each++) {
        differ |= !digest_equals(&each->digest, &ready->all[0].digest);
        if (majority != NULL && !digest_equals(&each->digest, majority) &&
            each->id != context->settings->id) {
            context_log(context, LOG_LEVEL_ERROR,
                        "node %u differs from a majority of the voters at commit %" PRIu64
                        "; it stops, and needs \"tidemark repair\"",
                        each->id, commit);
        }
    }
    if (differ && majority == NULL) {
        context_log(context, LOG_LEVEL_ERROR,
                    "the nodes differ at commit %" PRIu64 ", and no majority of the voters agrees; "
                    "start any that are down, and run \"tidemark verify\"",
                    commit);
    }
    if (differ || majority != NULL) {
        answers->disagreement = differ;
        context->counters.comparisons++;
    }
}

void verify_answer_weigh(VerifyAnswers *answers, const DigestQuestion *question,
                         const Digests *ready)
{
    VerifyAnswer *answer = slot_for(answers, question->asker);
    Error error;

    if (!is_about(answer, question)) {
        return;
    }
    const Digest *majority = digests_majority(ready, raft_membership(answers->raft));

    answer->question.round = 0;
    note_outcome(answers, question->commit, ready, majority);
    if (majority != NULL && has_current_digest(answers, answer) &&
        !digest_equals(&answer->digest, majority)) {
        error_format(&error, STATUS_DAMAGED,
                     "this node has diverged: its data at commit %" PRIu64
                     " differs from that of a majority of the voters",
                     question->commit);
        verdict_keep(answers->verdict, &error);
        verdict_stop_soon(answers->verdict, &error);
    }
}

static DigestQuestion question_in(const PeerMessage *message)
{
    return (DigestQuestion){message->from, message->comparison.round, message->comparison.commit,
                            message->comparison.thorough != 0};
}

static void reply(VerifyAnswers *answers, const DigestQuestion *question, Digest digest)
{
    PeerMessage message = {
        .kind = PEER_COMPARE_REPLY,
        .comparison = {question->round, question->commit, .format = DIGEST_FORMAT,
                       .state = digest.state},
        .body = bytes_of(digest.bytes, digest.state == DIGEST_READY ? DIGEST_BYTES : 0),
    };

    contacts_send(answers->contacts, question->asker, message);
}

void verify_answer_take_question(VerifyAnswers *answers, const PeerMessage *message)
{
    DigestQuestion question = question_in(message);

    if (message->comparison.format == DIGEST_FORMAT &&
        membership_find(raft_membership(answers->raft), message->sender) != NULL) {
        reply(answers, &question, verify_answer_ask(answers, &question));
    }
}

void verify_answer_take_digests(VerifyAnswers *answers, const PeerMessage *message)
{
    DigestQuestion question = question_in(message);
    Digests ready;

    if (message->comparison.format == DIGEST_FORMAT && digests_decode(message->body, &ready)) {
        verify_answer_weigh(answers, &question, &ready);
    }
}

void verify_answer_report_damage(VerifyAnswers *answers)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        const DigestQuestion *question = &answers->all[i].question;

        if (question->asker != 0 && question->asker != answers->context->settings->id) {
            reply(answers, question, (Digest){DIGEST_DAMAGED});
        }
    }
}
