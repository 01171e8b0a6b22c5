#include "jepsen/sim/model/model.h"

#include "engine/catalog.h"
#include "engine/record.h"
#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/model/rules.h"
#include "jepsen/sim/world.h"

typedef struct Record {
    RecordHeader header;
    Step first;
    Bytes answer;
} Record;

void model_init(Model *model)
{
    buffer_append(&model->snapshots, bytes_of(&(Snapshot){0}, sizeof(Snapshot)));
    model->format = FORMAT_FIRST;
}

void model_free(Model *model)
{
    buffer_free(&model->snapshots);
    buffer_free(&model->leases.live);
}

CommitId model_newest(const Model *model)
{
    return model->snapshots.size / sizeof(Snapshot) - 1;
}

Snapshot *model_at(const Model *model, CommitId commit)
{
    ASSERT(commit <= model_newest(model));
    return (Snapshot *)(void *)model->snapshots.data + commit;
}

static void add_snapshot(World *world, const Snapshot *next)
{
    buffer_append(&world->model.snapshots, bytes_of(next, sizeof *next));
    model_at(&world->model, next->commit)->committed_us = world->now_us;
    world_count(world, "log: commit");
}

/* All the keys fit in one slice, so a build either ends or fails. */
static void end_build(World *world, const Step *step, Snapshot *next)
{
    IndexName name = wire_index_named(step->key);

    REQUIRE(world, name < INDEX_NAMES && next->indexes[name].exists && !next->indexes[name].ready,
            "commit %" PRIu64 " builds an index that needs no building", next->commit);
    bool must_fail = name == INDEX_UNIQUE && rules_has_duplicates(next);
    bool failed = step->kind != STEP_BUILD;

    REQUIRE(world, failed == must_fail || (failed && world->plan.tight_quota),
            "commit %" PRIu64 " ends the build of an index in the wrong way", next->commit);
    next->indexes[name] = failed ? (ModelIndex){0} : (ModelIndex){true, next->commit};
    world_count(world, failed ? "log: index build failed" : "log: index built");
}

static void apply_chore(World *world, const Record *record)
{
    Snapshot next = rules_successor(&world->model, model_newest(&world->model));
    const Step *step = &record->first;

    if (step->kind == STEP_REVOKE) {
        leases_expire(world, step->number, record->header.moment.cluster_ms);
        rules_end_lease(&next, step->number);
    } else if (step->kind == STEP_BUILD ||
               (step->kind == STEP_SET && step->space == SPACE_INDEXES)) {
        end_build(world, step, &next);
    } else {
        REQUIRE(world, step->kind == STEP_CLEAR, "nobody asked for commit %" PRIu64, next.commit);
    }
    add_snapshot(world, &next);
}

static void apply_vacuum(World *world, CommitId horizon, const Errand *errand)
{
    Model *model = &world->model;
    const Snapshot *state = model_at(model, model_newest(model));

    REQUIRE(world, horizon >= model->horizon && horizon <= state->commit,
            "the horizon moves from %" PRIu64 " to %" PRIu64, model->horizon, horizon);
    if (horizon == model->horizon) {
        return;
    }
    for (size_t i = 0; i < PIN_NAMES; i++) {
        REQUIRE(world, state->pins[i].created == 0 || horizon <= state->pins[i].view,
                "the horizon moves to %" PRIu64 ", past a named pin", horizon);
    }
    clients_check_horizon(world, horizon);
    if (errand != NULL && errand->aim == AIM_AT) {
        REQUIRE(world, horizon <= errand->view,
                "vacuum goes to %" PRIu64 ", further than was asked", horizon);
    } else if (!world->plan.tight_quota || world->plan.settings.strict_retention) {
        REQUIRE(world,
                world_may_have_passed(world, world->plan.settings.vacuum.retention_window_ms,
                                      model_at(model, horizon)->earliest_us),
                "the horizon moves to %" PRIu64 ", into the retention window", horizon);
    }
    model->horizon = horizon;
    world_count(world, "log: horizon moved");
}

static void apply_errand(World *world, const Record *record, Errand *errand)
{
    Status status = answer_status(record->answer);
    Ruling ruling;

    REQUIRE(world, !errand->outcome.known, "exactly once: errand %" PRIu64 " is in the log twice",
            errand->id);
    REQUIRE(world, errand->live_sendings > 0, "errand %" PRIu64 " was refused, yet is in the log",
            errand->id);
    rules_judge(world, errand, model_newest(&world->model), &ruling);
    REQUIRE(world, ruling.allowed & STATUS_BIT(status),
            "errand %" PRIu64 " is logged as %s, and should be %s", errand->id, status_name(status),
            status_name((Status)__builtin_ctz(ruling.allowed)));

    bool takes_commit = status == STATUS_OK && ruling.takes_commit;
    REQUIRE(world, takes_commit == (record->header.kind == RECORD_COMMIT),
            "errand %" PRIu64 " %s a commit id", errand->id, takes_commit ? "lacks" : "takes");
    errand->outcome = ruling.outcome;
    errand->outcome.status = status;
    if (takes_commit) {
        ruling.next.earliest_us = max_u64(ruling.next.earliest_us, errand->issued_us);
        add_snapshot(world, &ruling.next);
    }
    if (status == STATUS_OK && errand->kind >= ERRAND_LEASE_GRANT &&
        errand->kind <= ERRAND_LEASE_REVOKE) {
        leases_apply(world, errand, record->header.moment.cluster_ms);
    }
    if (status == STATUS_OK && errand->kind == ERRAND_LEASE_RENEW) {
        world_count(world, takes_commit ? "log: renewal as a commit" : "log: renewal as a record");
    }
}

/* A record that has no commit id, and names no errand. */
static void apply_note(World *world, const Record *record)
{
    Model *model = &world->model;

    REQUIRE(world, record->header.kind != RECORD_RENEWAL, "nobody asked for a renewal");
    if (record->header.kind == RECORD_RAISE) {
        REQUIRE(world, record->header.format > model->format, "the format is raised twice");
        model->format = record->header.format;
        model->raised = world->ledger.committed;
    } else if (record->header.kind == RECORD_ANSWER && answer_status(record->answer) == STATUS_OK) {
        world_count(world, "log: time of an idle leader");
    }
}

static Step parse_step(World *world, Bytes *in, RecordHeader *header)
{
    Step step;
    Error error;
    Status status = record_unpack_step(in, header, &step, &error);

    REQUIRE(world, status == STATUS_OK, "%s", error.message);
    return step;
}

static Record parse_record(World *world, Bytes in)
{
    Record record;
    Error error;
    Status status = record_unpack_header(&in, &record.header, &error);

    REQUIRE(world, status == STATUS_OK, "%s", error.message);
    record.first = parse_step(world, &in, &record.header);

    Step step = record.first;
    while (step.kind != STEP_END) {
        step = parse_step(world, &in, &record.header);
    }
    record.answer = step.value;
    return record;
}

/* An errand with no session starts with a put, whose value names it. */
static Errand *find_errand(World *world, const Record *record)
{
    if (record->header.attempt.session.size > 0) {
        return clients_errand(world, record->header.attempt.sequence);
    }
    return record->first.kind == STEP_PUT
               ? clients_errand(world, wire_number(record->first.value, "errand", 0))
               : NULL;
}

static void trace_record(const World *world, Bytes encoded)
{
    Buffer text = {0};
    Error error;

    if (record_describe(encoded, &text, &error) == STATUS_OK) {
        world_print(world, "%.*s", (int)min_u64(text.size - 1, 1000), (const char *)text.data);
    }
    buffer_free(&text);
}

void model_apply(World *world, Bytes encoded)
{
    Record record = parse_record(world, encoded);
    Errand *errand = find_errand(world, &record);
    bool is_commit = record.header.kind == RECORD_COMMIT;

    if (world->tracing) {
        trace_record(world, encoded);
    }
    REQUIRE(world, !is_commit || record.header.commit == model_newest(&world->model) + 1,
            "commit %" PRIu64 " follows commit %" PRIu64, record.header.commit,
            model_newest(&world->model));
    REQUIRE(world, record.header.moment.cluster_ms >= world->model.cluster_ms,
            "the cluster's time goes back");
    world->model.cluster_ms = record.header.moment.cluster_ms;
    if (errand != NULL) {
        apply_errand(world, &record, errand);
    } else if (is_commit) {
        apply_chore(world, &record);
    } else {
        apply_note(world, &record);
    }
    if (record.header.kind == RECORD_VACUUM) {
        apply_vacuum(world, record.header.horizon, errand);
    }
}
