/* What each step of a record does. Leaders and followers run the same code on the same state. */
#include "engine/job.h"

#include "wal/base/text.h"

static bool delete_in_range(Job *job, TreeKey *key)
{
    if (transaction_conflicts(job, key)) {
        return false;
    }
    job_delete(job, key);
    return true;
}

static bool delete_leased(Job *job, TreeKey *link)
{
    if (version_is_live(chain_head(link))) {
        job_write(job, SPACE_USER, bytes_after(tree_key_bytes(link), ID_BYTES), (Bytes){0}, 0);
    }
    return true;
}

static bool revoke_lease(Job *job, LeaseId id)
{
    KeyRange links = bounds_of_id(&job->bounds, id);

    if (!job_walk(job, SPACE_LINKS, links, delete_leased)) {
        return false;
    }
    job_write(job, SPACE_LEASES, links.from, (Bytes){0}, 0);
    return true;
}

/* Counts a live key towards a slice, or notes it as the start of the next one. Dead keys do not
 * count, because their number depends on how far each node's sweep has come. */
static bool slice_takes(Job *job, const TreeKey *key)
{
    if (job->taken++ < job->step.number) {
        return true;
    }
    job->resume_key.size = 0;
    buffer_append(&job->resume_key, tree_key_bytes(key));
    return false;
}

/* Where the slice after the one just walked starts; empty if that was the last. */
static Bytes slice_progress(const Job *job)
{
    return job->taken > job->step.number ? buffer_bytes(&job->resume_key) : (Bytes){0};
}

static bool walk_slice(Job *job, Space space, KeyRange range, Bytes progress, KeyVisitor visit)
{
    if (bytes_compare(progress, range.from) > 0) {
        range.from = progress;
    }
    return job_walk(job, space, range, visit);
}

static bool build_key(Job *job, TreeKey *key)
{
    Bytes document = version_value(chain_head(key));
    Index index;

    if (document.size == 0) {
        return true;
    }
    if (!slice_takes(job, key)) {
        return false;
    }
    ASSERT(keyspace_find_index(job->keyspace, job->step.key, &index));
    settle_index(job, &index.info, tree_key_bytes(key), (Bytes){0}, document);
    return job->error.status == STATUS_OK;
}

static bool build_slice(Job *job)
{
    Index index;

    if (!keyspace_find_index(job->keyspace, job->step.key, &index) ||
        index.info.state != INDEX_BUILDING) {
        REFUSE(job, 0, STATUS_DAMAGED, "index %s is not being built",
               text_quote(job->step.key).text);
        return true;
    }
    KeyRange covered = bounds_of_prefix(&job->bounds, index.info.definition.prefix);
    if (!walk_slice(job, SPACE_USER, covered, index.progress, build_key)) {
        return false;
    }
    index.progress = slice_progress(job);
    if (index.progress.size == 0) {
        index.info.state = INDEX_READY;
        index.info.ready = job->header.commit;
    }
    job->value.size = 0;
    catalog_pack_index(&job->value, &index);
    job_write(job, SPACE_INDEXES, job->step.key, buffer_bytes(&job->value), 0);
    return true;
}

static bool clear_entry(Job *job, TreeKey *entry)
{
    if (version_is_live(chain_head(entry)) && !slice_takes(job, entry)) {
        return false;
    }
    job_delete(job, entry);
    return true;
}

static bool clear_slice(Job *job)
{
    Bytes value = version_value(keyspace_newest(job->keyspace, SPACE_CLEARINGS, job->step.key));

    if (value.size == 0) {
        REFUSE(job, 0, STATUS_DAMAGED, "the index that it clears is not being cleared");
        return true;
    }
    Clearing clearing = catalog_clearing(value);
    KeyRange entries = bounds_of_prefix(&job->bounds, job->step.key);
    if (!walk_slice(job, SPACE_ENTRIES, entries, clearing.progress, clear_entry)) {
        return false;
    }
    clearing.progress = slice_progress(job);
    job->value.size = 0;
    if (clearing.progress.size > 0) {
        catalog_pack_clearing(&job->value, clearing);
    }
    job_write(job, SPACE_CLEARINGS, job->step.key, buffer_bytes(&job->value), 0);
    return true;
}

bool apply_step(Job *job)
{
    const Step *step = &job->step;

    switch (step->kind) {
    case STEP_DELETE_RANGE:
        return job_walk(job, SPACE_USER, (KeyRange){step->key, step->to}, delete_in_range);
    case STEP_REVOKE:
        return revoke_lease(job, step->number);
    case STEP_BUILD:
        return build_slice(job);
    case STEP_CLEAR:
        return clear_slice(job);
    default:
        job_write(job, step->space, step->key, step->value, step->number);
        return true;
    }
}

/* A record only begins an index or fails its build. With another id or state, the index would show
 * entries that are not its own. */
static bool may_set_index(const Job *job)
{
    Index set = catalog_index(job->step.key, job->step.value);
    Index present;

    if (keyspace_find_index(job->keyspace, job->step.key, &present)) {
        return set.info.state == INDEX_FAILED && set.info.id == present.info.id;
    }
    return set.info.state == INDEX_BUILDING && set.info.id == job->header.commit;
}

static Status take_step(Job *job)
{
    const Step *step = &job->step;

    TRY(record_unpack_step(&job->unread, &job->header, &job->step, &job->error));
    if (step->kind == STEP_SET && step->space == SPACE_INDEXES && !may_set_index(job)) {
        return FAIL(&job->error, STATUS_DAMAGED, "it neither begins nor fails index %s",
                    text_quote(step->key).text);
    }
    if (step->kind == STEP_PUT && step->number != 0 &&
        !version_is_live(keyspace_lease(job->keyspace, step->number))) {
        return FAIL(&job->error, STATUS_DAMAGED, "it puts key %s on a lease that does not exist",
                    text_quote(step->key).text);
    }
    return STATUS_OK;
}

void apply_record(Job *job)
{
    if (!job->stepping && take_step(job) != STATUS_OK) {
        job_refuse(job, 0);
    } else if (job->step.kind == STEP_END) {
        job->logged_answer = job->step.value;
        job_enter(job, settle_writes);
    } else {
        job->stepping = !apply_step(job);
    }
}
