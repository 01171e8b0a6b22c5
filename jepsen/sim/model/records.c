#include "jepsen/sim/model/records.h"

#include "engine/catalog.h"
#include "engine/record.h"
#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/model/rules.h"
#include "wal/base/lookup.h"

typedef struct Record {
    RecordHeader header;
    Step first;
    Bytes answer;
} Record;

/* All the keys fit in one slice, so a build either ends or fails. */
static void end_build(Model *model, const Step *step, Snapshot *next)
{
    IndexName name = wire_index_named(step->key);

    REQUIRE(model->sim,
            name < INDEX_NAMES && next->indexes[name].exists && !next->indexes[name].ready,
            "commit %" PRIu64 " builds an index that needs no building", next->commit);
    bool must_fail = name == INDEX_UNIQUE && rules_has_duplicates(next);
    bool failed = step->kind != STEP_BUILD;

    REQUIRE(model->sim, failed == must_fail || (failed && model->sim->plan.tight_quota),
            "commit %" PRIu64 " ends the build of an index in the wrong way", next->commit);
    next->indexes[name] = failed ? (ModelIndex){0} : (ModelIndex){true, next->commit};
    sim_count(model->sim, failed ? "log: index build failed" : "log: index built");
}

/* The horizon stays below the newest commit for etcd's API. So one more is needed if the horizon is
 * there already, or if the memory of what the newest has replaced is wanted. */
static bool needs_empty_commit(const Model *model)
{
    const Plan *plan = &model->sim->plan;
    CommitId newest = model_newest(model);

    return plan->etcd_machines != 0 &&
           (model->horizon == newest || (plan->tight_quota && newest != model->empty_commit));
}

static void apply_upkeep(Model *model, const Record *record)
{
    Snapshot next = rules_successor(model, model_newest(model));
    const Step *step = &record->first;

    if (step->kind == STEP_REVOKE) {
        leases_expire(&model->leases, step->number, next.commit, record->header.moment.cluster_ms);
        rules_end_lease(&next, step->number);
    } else if (step->kind == STEP_BUILD ||
               (step->kind == STEP_SET && step->space == SPACE_INDEXES)) {
        end_build(model, step, &next);
    } else if (step->kind == STEP_DELETE_RANGE) {
        REQUIRE(model->sim, needs_empty_commit(model),
                "commit %" PRIu64 " is empty, and etcd's API has no need of it", next.commit);
        model->empty_commit = next.commit;
    } else {
        REQUIRE(model->sim, step->kind == STEP_CLEAR, "nobody asked for commit %" PRIu64,
                next.commit);
    }
    model_add(model, &next);
}

static void apply_vacuum(Model *model, CommitId horizon, const Errand *errand)
{
    const Snapshot *state = model_at(model, model_newest(model));

    REQUIRE(model->sim, horizon >= model->horizon && horizon <= state->commit,
            "the horizon moves from %" PRIu64 " to %" PRIu64, model->horizon, horizon);
    if (horizon == model->horizon) {
        return;
    }
    for (size_t i = 0; i < PIN_NAMES; i++) {
        REQUIRE(model->sim, state->pins[i].created == 0 || horizon <= state->pins[i].view,
                "the horizon moves to %" PRIu64 ", past a named pin", horizon);
    }
    if (model->sim->plan.etcd_machines == ALL_MACHINES) {
        REQUIRE(model->sim, horizon < state->commit,
                "the horizon moves to the newest commit, %" PRIu64 ", though etcd's API is served",
                horizon);
    }
    if (errand != NULL && errand->aim == AIM_AT) {
        REQUIRE(model->sim, horizon <= errand->view,
                "vacuum goes to %" PRIu64 ", further than was asked", horizon);
    } else if (!model->sim->plan.tight_quota || model->sim->plan.settings.strict_retention) {
        REQUIRE(model->sim,
                sim_may_have_passed(model->sim,
                                    model->sim->plan.settings.vacuum.retention_window_ms,
                                    model_at(model, horizon)->earliest_us),
                "the horizon moves to %" PRIu64 ", into the retention window", horizon);
    }
    model->horizon = horizon;
    sim_count(model->sim, "log: horizon moved");
}

/* For an errand that has succeeded, and whose outcome names a lease or awaits one. */
static void apply_to_lease(Model *model, const Record *record, Errand *errand)
{
    Outcome *outcome = &errand->outcome;
    Millis now_ms = record->header.moment.cluster_ms;

    if (outcome->lease == 0) {
        outcome->lease = lookup_number(record->answer, "lease");
        REQUIRE(model->sim, outcome->lease != 0 && !leases_find(&model->leases, outcome->lease),
                "errand %" PRIu64 " is granted an id that is taken", errand->id);
        sim_count(model->sim, "log: grant that found its id taken");
    }
    if (errand->kind == ERRAND_LEASE_REMAINING) {
        const ModelLease *lease = leases_find(&model->leases, outcome->lease);

        outcome->ttl_ms = lease->ttl_ms;
        outcome->left_ms = max_u64(lease->deadline_ms, now_ms) - now_ms;
        return;
    }
    leases_apply(&model->leases, errand, now_ms);
    if (errand->kind == ERRAND_LEASE_RENEW) {
        sim_count(model->sim, record->header.kind == RECORD_COMMIT ? "log: renewal as a commit"
                                                                   : "log: renewal as a record");
    }
}

static void count_txn(Sim *sim, const Outcome *outcome)
{
    sim_count(sim, outcome->unchanged         ? "log: txn that changed nothing"
                   : outcome->taken_count > 1 ? "log: nested txn"
                                              : "log: txn");
}

static void apply_errand(Model *model, LogIndex index, const Record *record, Errand *errand)
{
    Status status = answer_status(record->answer);
    Ruling ruling;

    REQUIRE(model->sim, !errand->outcome.known,
            "exactly once: errand %" PRIu64 " is in the log twice", errand->id);
    REQUIRE(model->sim, errand->live_sendings > 0,
            "errand %" PRIu64 " was refused, yet is in the log", errand->id);
    rules_judge(model, errand, model_newest(model), &ruling);
    REQUIRE(model->sim, ruling.allowed & STATUS_BIT(status),
            "errand %" PRIu64 " is logged as %s, and should be %s", errand->id, status_name(status),
            status_name((Status)__builtin_ctz(ruling.allowed)));

    bool takes_commit = status == STATUS_OK && ruling.takes_commit;
    REQUIRE(model->sim, takes_commit == (record->header.kind == RECORD_COMMIT),
            "errand %" PRIu64 " %s a commit id", errand->id, takes_commit ? "lacks" : "takes");
    errand->outcome = ruling.outcome;
    errand->outcome.status = status;
    if (status == STATUS_NO_SPACE) {
        errand->outcome.cause = NULL;
    }
    if (takes_commit) {
        ruling.next.earliest_us = max_u64(ruling.next.earliest_us, errand->issued_us);
        model_add(model, &ruling.next);
    }
    if (status != STATUS_OK) {
        return;
    }
    if (errand_grants_lease(errand) || errand->outcome.lease != 0) {
        apply_to_lease(model, record, errand);
    } else if (errand->kind == ERRAND_COMPACT) {
        model_compact(model, index, errand->view);
    } else if (errand->kind == ERRAND_TXN) {
        count_txn(model->sim, &errand->outcome);
    }
}

/* A record that has no commit id, and names no errand. */
static void apply_note(Model *model, LogIndex index, const Record *record)
{
    REQUIRE(model->sim, record->header.kind != RECORD_RENEWAL, "nobody asked for a renewal");
    REQUIRE(model->sim, record->header.kind != RECORD_COMPACTION, "nobody asked for a compaction");
    if (record->header.kind == RECORD_RAISE) {
        REQUIRE(model->sim, record->header.format > model->format, "the format is raised twice");
        model->format = record->header.format;
        model->raised = index;
    } else if (record->header.kind == RECORD_ANSWER && answer_status(record->answer) == STATUS_OK) {
        sim_count(model->sim, "log: time of an idle leader");
    }
}

static Step parse_step(const Sim *sim, Bytes *in, const RecordHeader *header)
{
    Step step;
    Error error;
    Status status = record_unpack_step(in, header, &step, &error);

    REQUIRE(sim, status == STATUS_OK, "%s", error.message);
    return step;
}

static Record parse_record(const Sim *sim, Bytes in)
{
    Record record;
    Error error;
    Status status = record_unpack_header(&in, &record.header, &error);

    REQUIRE(sim, status == STATUS_OK, "%s", error.message);
    record.first = parse_step(sim, &in, &record.header);

    Step step = record.first;
    while (step.kind != STEP_END) {
        step = parse_step(sim, &in, &record.header);
    }
    record.answer = step.value;
    return record;
}

/* An errand with no session starts with a put, whose value names it. */
static Errand *find_errand(const Errands *errands, const Record *record)
{
    if (record->header.attempt.session.size > 0) {
        return errands_get(errands, record->header.attempt.sequence);
    }
    return record->first.kind == STEP_PUT
               ? errands_get(errands, lookup_number(record->first.value, "errand"))
               : NULL;
}

static void trace_record(const Sim *sim, Bytes encoded)
{
    Buffer text = {0};
    Error error;

    if (record_describe(encoded, &text, &error) == STATUS_OK) {
        sim_print(sim, "%.*s", (int)min_u64(text.size - 1, 1000), (const char *)text.data);
    }
    buffer_free(&text);
}

void records_apply(Model *model, const Errands *errands, LogIndex index, Bytes encoded)
{
    Record record = parse_record(model->sim, encoded);
    Errand *errand = find_errand(errands, &record);
    bool is_commit = record.header.kind == RECORD_COMMIT;

    if (model->sim->tracing) {
        trace_record(model->sim, encoded);
    }
    REQUIRE(model->sim, !is_commit || record.header.commit == model_newest(model) + 1,
            "commit %" PRIu64 " follows commit %" PRIu64, record.header.commit,
            model_newest(model));
    REQUIRE(model->sim, record.header.moment.cluster_ms >= model->cluster_ms,
            "the cluster's time goes back");
    model->cluster_ms = record.header.moment.cluster_ms;
    if (errand != NULL) {
        apply_errand(model, index, &record, errand);
    } else if (is_commit) {
        apply_upkeep(model, &record);
    } else {
        apply_note(model, index, &record);
    }
    if (record.header.kind == RECORD_VACUUM) {
        apply_vacuum(model, record.header.horizon, errand);
    }
}
