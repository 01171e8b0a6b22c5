/* A leader's judgement of a transaction, on the staged state. */
#include "engine/state.h"

#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

static const Transaction *transaction_of(const Job *job)
{
    return &job->proposal->transaction;
}

static const TreeKey *find_user_key(const Job *job, Bytes key)
{
    return tree_find(job->keyspace->trees[SPACE_USER], key);
}

static void refuse_conflict(Job *job, Bytes key, CommitId commit)
{
    Buffer *answer = REFUSE(job, 1, STATUS_CONFLICT,
                            "key %s was changed by commit %" PRIu64 ", after snapshot %" PRIu64
                            "; run the transaction again",
                            text_quote(key).text, commit, job->snapshot);

    pack_key_field(answer, "key", key);
}

bool transaction_conflicts(Job *job, const TreeKey *key)
{
    const Version *newest = chain_head(key);

    /* A key that this commit has written was checked then. */
    if (!job->guarded || newest == NULL || newest->commit <= job->snapshot ||
        newest->commit == job->header.commit) {
        return false;
    }
    refuse_conflict(job, tree_key_bytes(key), newest->commit);
    return true;
}

static void refuse_write(Job *job, const Write *write)
{
    Error cause = job->error;

    error_format(&job->error, cause.status, "write %zu, to key %s, cannot be applied: %s",
                 job->place, text_quote(write->key).text, cause.message);
    error_format_hint(&job->error, "%s", cause.hint);
    size_t place = job->place;
    Buffer *answer = job_refuse(job, 2);
    pack_key_field(answer, "key", write->key);
    pack_uint_field(answer, "write", place);
}

/* Turns an `add` or a `patch` into a put. */
static void compute_put(Job *job, const Write *write)
{
    const Version *newest = keyspace_newest(job->keyspace, SPACE_USER, write->key);
    Bytes old = version_value(newest);
    Status status;

    job->value.size = 0;
    job_spend(job, old.size);
    if (write->kind == WRITE_ADD) {
        status = document_add(old, write->add.field, write->add.by, &job->value, &job->results,
                              &job->error);
        job->result_count++;
    } else {
        status =
            document_patch(old, write->patch.set, write->patch.unset, &job->value, &job->error);
    }
    job->error.status = status;
    if (status != STATUS_OK) {
        refuse_write(job, write);
    }
    job->step.value = buffer_bytes(&job->value);
    job->step.number = version_lease(newest);
}

/* Makes `step` of the write, unless the job is refused. */
static void resolve(Job *job, const Write *write)
{
    if (write->kind == WRITE_DELETE_RANGE) {
        job->step =
            (Step){.kind = STEP_DELETE_RANGE, .key = write->range.from, .to = write->range.to};
        return;
    }
    if (job->guarded && transaction_conflicts(job, find_user_key(job, write->key))) {
        return;
    }
    job->step = (Step){.kind = STEP_PUT, .key = write->key};
    if (write->kind == WRITE_DELETE) {
        job->step.kind = STEP_DELETE;
    } else if (job->full) {
        admin_refuse_for_space(job);
    } else if (write->kind != WRITE_PUT) {
        compute_put(job, write);
    } else if (write->put.lease == 0 || admin_may_use_lease(job, write->put.lease)) {
        job->step.value = write->put.value;
        job->step.number = write->put.lease;
    }
}

static bool record_fits(Job *job)
{
    if (job->record.size > RECORD_BYTES_MAX) {
        REFUSE(job, 0, STATUS_TOO_LARGE,
               "the values that this commit writes come to more than %zu MiB; split it",
               RECORD_BYTES_MAX / MIB);
    }
    return job->error.status == STATUS_OK;
}

static void end_writes(Job *job)
{
    if (job->result_count > 0) {
        pack_map(&job->answer, 2);
        pack_uint_field(&job->answer, "commit", job->header.commit);
        pack_string(&job->answer, "results");
        pack_array(&job->answer, job->result_count);
        buffer_append(&job->answer, buffer_bytes(&job->results));
    }
    job_close_record(job);
    if (record_fits(job)) {
        job_enter(job, settle_writes);
    }
}

static void stage_writes(Job *job)
{
    if (job->place == transaction_of(job)->write_count) {
        end_writes(job);
        return;
    }
    if (!job->stepping) {
        resolve(job, &transaction_of(job)->writes[job->place]);
        if (job->error.status != STATUS_OK) {
            return;
        }
        record_pack_step(&job->record, &job->step);
    }
    if (record_fits(job)) {
        job->stepping = !apply_step(job);
        job->place += !job->stepping;
    }
}

static bool check_key_read(Job *job, TreeKey *key)
{
    return !transaction_conflicts(job, key);
}

/* An update that leaves the indexed field alone touches no entry, so the holder is checked too. */
static bool check_entry_read(Job *job, TreeKey *entry)
{
    const Version *newest = chain_head(entry);
    bool changed = newest->commit > job->snapshot;

    if (!changed && !version_is_live(newest)) {
        return true;
    }
    /* A tombstone above the snapshot still has the version that it deleted behind it. */
    Bytes holder = catalog_entry_holder(tree_key_bytes(entry),
                                        version_is_live(newest) ? newest : version_older(newest));
    if (changed) {
        refuse_conflict(job, holder, newest->commit);
        return false;
    }
    return !transaction_conflicts(job, find_user_key(job, holder));
}

static bool check_index_read(Job *job, const IndexRange *values)
{
    Index index;
    KeyRange entries;

    bool found = keyspace_find_index(job->keyspace, values->index, &index);
    if (found && author_check_index(&job->proposal->author, values->index,
                                    index.info.definition.prefix, &job->error) != STATUS_OK) {
        job_refuse(job, 0);
        return true;
    }
    if (!found || index.info.state != INDEX_READY || index.info.ready > job->snapshot) {
        Buffer *answer = REFUSE(job, 2, STATUS_CONFLICT,
                                "index %s was not ready at snapshot %" PRIu64
                                ", or has been dropped since; run the transaction again",
                                text_quote(values->index).text, job->snapshot);
        pack_key_field(answer, "key", values->index);
        pack_key_field(answer, "index", values->index);
        return true;
    }
    if (bounds_of_values(&job->bounds, index.info.id, values, &entries, &job->error) != STATUS_OK) {
        job_refuse(job, 0);
        return true;
    }
    return job_walk(job, SPACE_ENTRIES, entries, check_entry_read);
}

/* False if the budget ran out. */
static bool check_read(Job *job, const Read *read)
{
    if (read->kind == READ_INDEX) {
        return check_index_read(job, &read->index);
    }
    if (read->kind == READ_RANGE) {
        return job_walk(job, SPACE_USER, read->range, check_key_read);
    }
    job_spend(job, read->key.size);
    transaction_conflicts(job, find_user_key(job, read->key));
    return true;
}

static void check_reads(Job *job)
{
    if (!job->guarded || job->place == transaction_of(job)->read_count) {
        job_open_record(job, RECORD_COMMIT);
        job_enter(job, stage_writes);
    } else if (check_read(job, &transaction_of(job)->reads[job->place])) {
        job->place++;
    }
}

static bool condition_holds(const Condition *condition, const Entry *entry)
{
    switch (condition->kind) {
    case CONDITION_COMMIT:
        return entry->commit == condition->number;
    case CONDITION_VERSION:
        return entry->version == condition->number;
    case CONDITION_VALUE:
        return entry->value.size > 0 && document_equal(entry->value, condition->value);
    default:
        return (entry->value.size > 0) == (condition->number != 0);
    }
}

static void check_condition(Job *job, size_t place)
{
    const Condition *condition = &transaction_of(job)->conditions[place];
    const Version *newest = keyspace_newest(job->keyspace, SPACE_USER, condition->key);
    Entry entry = version_is_live(newest) ? version_entry(newest, condition->key) : (Entry){0};

    job_spend(job, condition->kind == CONDITION_VALUE ? entry.value.size : 0);
    if (condition_holds(condition, &entry)) {
        return;
    }
    if (entry.version == 0) {
        error_format(&job->error, STATUS_CONDITION_FAILED,
                     "condition %zu does not hold: key %s is absent", place,
                     text_quote(condition->key).text);
    } else {
        error_format(&job->error, STATUS_CONDITION_FAILED,
                     "condition %zu does not hold: key %s has version %" PRIu64
                     ", from commit %" PRIu64,
                     place, text_quote(condition->key).text, entry.version, entry.commit);
    }
    error_format_hint(&job->error, "nothing was written");
    Buffer *answer = job_refuse(job, 2);
    pack_key_field(answer, "key", condition->key);
    pack_uint_field(answer, "condition", place);
}

static void check_conditions(Job *job)
{
    if (job->place < transaction_of(job)->condition_count) {
        check_condition(job, job->place++);
    } else if (transaction_of(job)->write_count > 0) {
        job_enter(job, check_reads);
    } else {
        pack_map(&job->answer, 1);
        pack_uint_field(&job->answer, "commit", job->engine->database.staged.commit);
        job_log_answer(job);
    }
}

void transaction_begin(Job *job)
{
    job->guarded = transaction_of(job)->has_snapshot;
    job->snapshot = transaction_of(job)->snapshot;
    if (!job->guarded || admin_check_view(job, "snapshot", job->snapshot)) {
        job_enter(job, check_conditions);
    }
}
