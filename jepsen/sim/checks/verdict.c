#include "jepsen/sim/checks/verdict.h"

#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/checks/verdict_reads.h"
#include "jepsen/sim/model/rules.h"
#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

static bool results_match(const Outcome *outcome, Bytes reply)
{
    Bytes items;
    uint64_t result;

    if (wire_list(reply, "results", &items) != outcome->result_count) {
        return outcome->result_count == 0 && lookup_field(reply, "results").size == 0;
    }
    for (size_t i = 0; i < outcome->result_count; i++) {
        if (!unpack_uint(&items, &result) || result != outcome->results[i]) {
            return false;
        }
    }
    return true;
}

/* The list is left out if all compares held. */
static bool branches_match(const Outcome *outcome, Bytes reply)
{
    bool all_held = memchr(outcome->taken, false, outcome->taken_count) == NULL;
    Bytes items;
    bool held;

    if (wire_list(reply, "taken", &items) != (all_held ? SIZE_MAX : outcome->taken_count)) {
        return false;
    }
    for (size_t i = 0; !all_held && i < outcome->taken_count; i++) {
        if (!unpack_bool(&items, &held) || held != outcome->taken[i]) {
            return false;
        }
    }
    return wire_flag_is(reply, "unchanged", true) == outcome->unchanged;
}

static bool lease_matches(const Errand *errand, Bytes reply)
{
    const Outcome *outcome = &errand->outcome;

    if (errand->kind == ERRAND_LEASE_REMAINING) {
        return lookup_number(reply, "ttl_ms") == outcome->ttl_ms &&
               lookup_number_or(reply, "left_ms", UINT64_MAX) == outcome->left_ms;
    }
    return errand->kind != ERRAND_LEASE_GRANT || lookup_number(reply, "lease") == outcome->lease;
}

static bool cause_matches(const Outcome *outcome, Bytes reply)
{
    return bytes_equal(lookup_bytes(reply, "cause"),
                       bytes_of_string(outcome->cause != NULL ? outcome->cause : ""));
}

static bool success_matches(const Model *model, const Errand *errand, Bytes reply)
{
    CommitId commit = lookup_number_or(reply, "commit", UINT64_MAX);

    if (errand->kind == ERRAND_VACUUM) {
        return lookup_number_or(reply, "horizon", UINT64_MAX) <= model->horizon;
    }
    if (commit > model_newest(model)) {
        return false;
    }
    const Snapshot *snapshot = model_at(model, commit);
    if (errand->kind == ERRAND_INDEX_CREATE) {
        return snapshot->indexes[errand->index].ready != 0;
    }
    return commit == errand->outcome.commit && results_match(&errand->outcome, reply) &&
           (errand->kind != ERRAND_PIN_CREATE ||
            lookup_number_or(reply, "view", UINT64_MAX) == snapshot->pins[errand->pin].view) &&
           branches_match(&errand->outcome, reply) && lease_matches(errand, reply);
}

/* Such a refusal's record names no errand, so any state that it can have met will do. */
static bool was_refusable(const Model *model, const Sending *sending)
{
    for (CommitId commit = sending->floor; commit <= model_newest(model); commit++) {
        Ruling ruling;

        rules_judge(model, sending->errand, commit, &ruling);
        if (ruling.allowed & STATUS_BIT(sending->status)) {
            return true;
        }
    }
    return false;
}

/* A later write of its session has said `done` of it. */
static bool is_given_up(const Errands *errands, const Errand *errand)
{
    for (uint64_t id = errand->id + 1; id <= errands_count(errands); id++) {
        const Errand *later = errands_get(errands, id);

        if (later->session == errand->session && later->done >= errand->id) {
            return true;
        }
    }
    return false;
}

static bool allows_write(const Verdicts *verdicts, const Sending *sending, Bytes reply)
{
    Errand *errand = sending->errand;
    const Outcome *outcome = &errand->outcome;
    Status status = sending->status;

    if (status == STATUS_UNKNOWN_OUTCOME) {
        return true;
    }
    if (sending_had_no_effect(sending)) {
        return --errand->live_sendings > 0 || !outcome->known;
    }
    if (errand->session == 0 && status != STATUS_OK) {
        errand->live_sendings--;
        return !outcome->known && was_refusable(verdicts->model, sending);
    }
    if (outcome->known && status == outcome->status) {
        if (status == STATUS_OK) {
            return success_matches(verdicts->model, errand, reply);
        }
        if (cause_matches(outcome, reply)) {
            return true;
        }
    }
    if (status == STATUS_BAD_REQUEST) {
        return is_given_up(verdicts->errands, errand);
    }
    /* The build that it began has failed, or the index was dropped meanwhile. */
    return errand->kind == ERRAND_INDEX_CREATE && outcome->known && outcome->status == STATUS_OK &&
           (status == STATUS_NOT_FOUND || status == STATUS_NO_SPACE ||
            (status == STATUS_UNIQUE_VIOLATION && errand->index == INDEX_UNIQUE));
}

static bool allows_other(const Verdicts *verdicts, const Sending *sending, Bytes reply)
{
    Errand *errand = sending->errand;
    bool is_member = membership_find_id(&verdicts->ledger->membership, errand->member) != NULL;

    if (sending->status != STATUS_OK) {
        errand->live_sendings -= sending->status != STATUS_UNKNOWN_OUTCOME;
        return errand->kind != ERRAND_STATUS || sending_had_no_effect(sending);
    }
    return lookup_number(reply, "commit") <= model_newest(verdicts->model) &&
           lookup_number(reply, "horizon") <= verdicts->model->horizon &&
           (errand->kind != ERRAND_MEMBER_REMOVE || !is_member);
}

/* Writes on one connection are applied in the order sent, as long as none of them fails. */
static void check_burst(const Errands *errands, uint64_t first)
{
    bool in_order = true;

    for (uint64_t id = first; id < first + BURST_SIZE; id++) {
        const Errand *errand = errands_get(errands, id);

        if (!errand->succeeded) {
            return;
        }
        in_order &=
            id == first || errands_get(errands, id - 1)->outcome.commit < errand->outcome.commit;
    }
    REQUIRE(errands->sim, in_order, "the burst from errand %" PRIu64 " on is applied out of order",
            first);
}

/* The commit whose arrival has ended the read's wait, or 0. */
static CommitId awaited_commit(const Errand *errand, Bytes reply)
{
    Bytes commits;

    if (errand->kind == ERRAND_CHANGES) {
        return wire_list(reply, "commits", &commits) > 0
                   ? lookup_number(wire_next(&commits), "commit")
                   : 0;
    }
    return errand->aim == AIM_AT || errand->aim == AIM_AT_LEAST ? errand->view : 0;
}

static void check_punctual(const Model *model, const Sending *sending, Bytes reply)
{
    const Errand *errand = sending->errand;
    const Machine *machine = sending->machine;
    Micros due_us =
        errand->timeout_ms * MILLISECOND_US * 100 / (100 - model->sim->plan.drift_percent);
    CommitId awaited =
        errand_is_read(errand) && sending->status == STATUS_OK ? awaited_commit(errand, reply) : 0;

    due_us += sending->arrived_us;
    if (awaited != 0) {
        due_us = max_u64(sending->arrived_us, model_at(model, awaited)->shown_us[machine->id - 1]);
    }
    REQUIRE(model->sim,
            model->sim->now_us <= due_us + LATENESS_US_MAX ||
                machine->paused_until_us >= sending->arrived_us,
            "node %u keeps errand %" PRIu64 " waiting for too long", machine->id, errand->id);
}

static void count_reply(const Verdicts *verdicts, const Sending *sending)
{
    static const char *const names[] = {
        [STATUS_NOT_FOUND] = "reply: not_found",
        [STATUS_CONFLICT] = "reply: conflict",
        [STATUS_UNIQUE_VIOLATION] = "reply: unique_violation",
        [STATUS_CONDITION_FAILED] = "reply: condition_failed",
        [STATUS_SNAPSHOT_TOO_OLD] = "reply: snapshot_too_old",
        [STATUS_OVERLOADED] = "reply: overloaded",
        [STATUS_NO_SPACE] = "reply: no_space",
        [STATUS_NOT_CAUGHT_UP] = "reply: not_caught_up",
        [STATUS_UNAVAILABLE] = "reply: unavailable",
        [STATUS_UNKNOWN_OUTCOME] = "reply: unknown_outcome",
        [STATUS_BAD_REQUEST] = "reply: bad_request",
    };
    const Errand *errand = sending->errand;

    if (sending->status != STATUS_OK) {
        sim_count(verdicts->sim,
                  names[sending->status] != NULL ? names[sending->status] : "reply: other");
    } else if (!errand_is_read(errand)) {
        sim_count(verdicts->sim, errand_is_logged(errand) ? "reply: written" : "reply: other");
    } else if (errand->aim == AIM_READER &&
               errand->view < ledger_witness(verdicts->ledger, sending->machine)->horizon) {
        sim_count(verdicts->sim, "reply: read at a pin below the horizon");
    } else {
        sim_count(verdicts->sim, "reply: read");
    }
}

void verdict_check(const Verdicts *verdicts, const Sending *sending, Bytes reply)
{
    Errand *errand = sending->errand;
    bool allowed = errand_is_logged(errand) ? allows_write(verdicts, sending, reply)
                   : errand_is_read(errand)
                       ? verdict_allows_read(verdicts->model, verdicts->pins, sending, reply)
                       : allows_other(verdicts, sending, reply);

    if (!allowed) {
        Buffer request = {0};

        wire_pack_errand(errand, &request);
        sim_fail(verdicts->sim,
                 "the model forbids node %u's reply to errand %" PRIu64 " (commit %" PRIu64
                 " was the newest when it came)\n  request: %s\n  reply: %s",
                 sending->machine->id, errand->id, sending->floor,
                 wire_describe(buffer_bytes(&request)), wire_describe(reply));
    }
    check_punctual(verdicts->model, sending, reply);
    errand->succeeded |= sending->status == STATUS_OK;
    if (errand->burst != 0) {
        check_burst(verdicts->errands, errand->burst);
    }
    count_reply(verdicts, sending);
}
