#include "engine/apply/applier.h"

#include "wal/base/text.h"

#include <inttypes.h>

void applier_init(Applier *applier, Change *change)
{
    *applier = (Applier){.change = change};
    settle_init(&applier->settler, change);
    steps_init(&applier->stepper, change, &applier->settler);
}

void applier_free(Applier *applier)
{
    steps_free(&applier->stepper);
    settle_free(&applier->settler);
}

static bool fits_format_and_leases(const Database *database, const RecordHeader *header)
{
    if (header->kind == RECORD_RAISE) {
        return header->format > database->staged.format;
    }
    if (header->kind == RECORD_COMPACTION) {
        return database->staged.format >= FORMAT_ETCD;
    }
    return header->kind != RECORD_RENEWAL ||
           (database->staged.format >= FORMAT_RENEWALS && header->renewal.lease != 0 &&
            version_is_live(keyspace_lease(&database->keyspace, header->renewal.lease)));
}

Status applier_check_header(const Database *database, const RecordHeader *header, Error *error)
{
    const Mark *staged = &database->staged;

    if (!fits_format_and_leases(database, header)) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record after commit %" PRIu64 " does not fit the format or the leases",
                    staged->commit);
    }
    if (header->kind == RECORD_COMMIT && header->commit != staged->commit + 1) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record holds commit %" PRIu64 " where commit %" PRIu64 " must come",
                    header->commit, staged->commit + 1);
    }
    if (header->kind == RECORD_VACUUM &&
        (header->horizon < staged->horizon || header->horizon > staged->commit)) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record moves the horizon to %" PRIu64 ", which is not from %" PRIu64
                    " to %" PRIu64,
                    header->horizon, staged->horizon, staged->commit);
    }
    if (header->kind == RECORD_COMPACTION &&
        (header->compacted <= staged->compacted || header->compacted > staged->commit)) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record moves the compaction mark from %" PRIu64 " to %" PRIu64
                    " at commit %" PRIu64,
                    staged->compacted, header->compacted, staged->commit);
    }
    if (header->moment.cluster_ms < staged->cluster_ms) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record after commit %" PRIu64 " turns the cluster time back",
                    staged->commit);
    }
    return STATUS_OK;
}

void applier_begin(Applier *applier, Bytes steps)
{
    applier->phase = APPLY_STEPS;
    applier->unread = steps;
    applier->stepping = false;
}

void applier_begin_settling(Applier *applier)
{
    applier->phase = APPLY_SETTLE;
    settle_begin(&applier->settler);
}

/* A record only begins an index or fails its build. With another id or state, the index would show
 * entries that are not its own. */
static bool may_set_index(const Change *change, const Step *step)
{
    Index set = catalog_index(step->key, step->value);
    Index present;

    if (keyspace_find_index(change->keyspace, step->key, &present)) {
        return set.info.state == INDEX_FAILED && set.info.id == present.info.id;
    }
    return set.info.state == INDEX_BUILDING && set.info.id == change->header.commit;
}

static Status read_step(Applier *applier, Error *error)
{
    const Change *change = applier->change;
    Step *step = &applier->step;

    TRY(record_unpack_step(&applier->unread, &change->header, step, error));
    if (step->kind == STEP_SET && step->space == SPACE_INDEXES && !may_set_index(change, step)) {
        return FAIL(error, STATUS_DAMAGED, "it neither begins nor fails index %s",
                    text_quote(step->key).text);
    }
    if (step->kind == STEP_PUT && step->number != 0 &&
        !version_is_live(keyspace_lease(change->keyspace, step->number))) {
        return FAIL(error, STATUS_DAMAGED, "it puts key %s on a lease that does not exist",
                    text_quote(step->key).text);
    }
    return STATUS_OK;
}

static void apply_next_step(Applier *applier)
{
    if (!applier->stepping && read_step(applier, &applier->change->error) != STATUS_OK) {
        return;
    }
    if (applier->step.kind == STEP_END) {
        applier->change->answer = applier->step.value;
        applier_begin_settling(applier);
    } else {
        applier->stepping = !steps_apply(&applier->stepper, &applier->step);
    }
}

bool applier_work(Applier *applier)
{
    while (applier->phase == APPLY_STEPS && change_may_go_on(applier->change)) {
        apply_next_step(applier);
    }
    if (applier->phase == APPLY_SETTLE && settle_work(&applier->settler)) {
        applier->phase = APPLY_DONE;
    }
    return applier->phase == APPLY_DONE;
}
