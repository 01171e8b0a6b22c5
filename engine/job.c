#include "engine/state.h"

#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

#define STEP_BYTES 512

void job_free(Job *job)
{
    write_set_free(&job->written);
    bounds_free(&job->bounds);
    buffer_free(&job->resume_key);
    buffer_free(&job->record);
    buffer_free(&job->answer);
    buffer_free(&job->results);
    buffer_free(&job->old_key);
    buffer_free(&job->new_key);
    buffer_free(&job->value);
}

void job_enter(Job *job, Phase phase)
{
    job->phase = phase;
    job->place = 0;
    job->kept = 0;
    job->stepping = false;
    job->resuming = false;
}

void job_spend(Job *job, size_t bytes)
{
    job->budget -= min_u64(job->budget, 1 + bytes / STEP_BYTES);
}

bool job_walk(Job *job, Space space, KeyRange range, KeyVisitor visit)
{
    TreeCursor cursor;

    if (job->resuming) {
        range.from = buffer_bytes(&job->resume_key);
    } else {
        job->taken = 0;
    }
    tree_seek(job->keyspace->trees[space], range.from, &cursor);
    job->resuming = false;
    for (TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        if (range.to.size > 0 && bytes_compare(tree_key_bytes(key), range.to) >= 0) {
            break;
        }
        if (job->budget == 0) {
            job->resume_key.size = 0;
            buffer_append(&job->resume_key, tree_key_bytes(key));
            job->resuming = true;
            return false;
        }
        job_spend(job, 0);
        if (!visit(job, key)) {
            break;
        }
    }
    job_spend(job, 0);
    return true;
}

static void write_key(Job *job, Space space, TreeKey *key, Bytes value, LeaseId lease)
{
    const Version *head = chain_head(key);

    if (head == NULL || head->commit != job->header.commit) {
        write_set_add(&job->written, key);
    }
    keyspace_write(job->keyspace, space, key, job->header.commit, value, lease);
}

void job_delete(Job *job, TreeKey *key)
{
    const Version *head = chain_head(key);

    if (version_is_live(head)) {
        write_key(job, head->space, key, (Bytes){0}, 0);
    }
}

void job_write(Job *job, Space space, Bytes key, Bytes value, LeaseId lease)
{
    Tree *tree = job->keyspace->trees[space];

    job_spend(job, key.size + value.size);
    if (value.size == 0) {
        job_delete(job, tree_find(tree, key));
    } else {
        write_key(job, space, tree_insert(tree, key), value, lease);
    }
}

void job_unwrite(Job *job)
{
    TreeKey *key = job->written.keys[--job->written.count];

    /* Settling leaves a gap in the write set. */
    if (key != NULL) {
        keyspace_unwrite(job->keyspace, key);
    }
}

void job_open_record(Job *job, RecordKind kind)
{
    job->header.kind = kind;
    job->record.size = 0;
    record_pack_header(&job->record, &job->header);
}

void job_close_record(Job *job)
{
    Step end = {.kind = STEP_END, .value = buffer_bytes(&job->answer)};

    record_pack_step(&job->record, &end);
    job->logged_answer = bytes_after(buffer_bytes(&job->record), job->record.size - end.value.size);
}

void job_log_answer(Job *job)
{
    job_open_record(job, RECORD_ANSWER);
    job_close_record(job);
    job_enter(job, NULL);
}

static void undo(Job *job)
{
    if (job->written.count > 0) {
        job_unwrite(job);
        job_spend(job, 0);
        return;
    }
    write_set_clear(&job->written);
    if (job->proposal == NULL) {
        job_enter(job, NULL);
    } else if (job->building.size > 0) {
        admin_fail_build(job);
    } else {
        job_log_answer(job);
    }
}

Buffer *job_refuse(Job *job, size_t more_fields)
{
    job->answer.size = 0;
    pack_error(&job->answer, &job->error, more_fields);
    job_enter(job, undo);
    return &job->answer;
}

static void answer_with_commit(Job *job, CommitId commit)
{
    pack_map(&job->answer, 1);
    pack_uint_field(&job->answer, "commit", commit);
}

void job_conclude(Job *job)
{
    if (job->proposal != NULL && job->proposal->kind != PROPOSE_CHORE && job->answer.size == 0) {
        answer_with_commit(job, job->header.commit);
    }
    job_enter(job, NULL);
}

static Job *begin(Engine *engine, const Proposal *proposal)
{
    Job *job = &engine->job;

    ASSERT(!job->open && engine->loader == NULL);
    job->open = true;
    job->proposal = proposal;
    job->guarded = false;
    job->building = (Bytes){0};
    job->error.status = STATUS_OK;
    job->result_count = 0;
    buffer_clear(&job->record);
    buffer_clear(&job->answer);
    buffer_clear(&job->results);
    buffer_clear(&job->value);
    job_enter(job, NULL);
    return job;
}

static void explain_verdict(SessionVerdict verdict, const Attempt *attempt, Error *error)
{
    Quoted session = text_quote(attempt->session);

    if (verdict == SESSION_DONE) {
        error_format(error, STATUS_BAD_REQUEST,
                     "seq %" PRIu64 " of session %s is at or below an earlier \"done\"; give each "
                     "new write a higher seq",
                     attempt->sequence, session.text);
    } else if (verdict == SESSION_FORGOTTEN) {
        error_format(error, STATUS_UNKNOWN_OUTCOME,
                     "the answer to seq %" PRIu64 " of session %s is no longer kept; read the data "
                     "to learn whether the write took effect",
                     attempt->sequence, session.text);
    } else {
        error_format(error, STATUS_OVERLOADED,
                     "the table of sessions is full; send \"done\" to free answers, or try later");
    }
}

/* True if the attempt is not new. Its answer then needs no record. */
static bool answer_from_sessions(Job *job, const Attempt *attempt)
{
    SessionAnswer first = {0};
    SessionVerdict verdict = sessions_lookup(job->engine->database.sessions, attempt, &first);

    if (verdict == SESSION_NEW) {
        return false;
    }
    if (verdict != SESSION_ANSWERED) {
        explain_verdict(verdict, attempt, &job->error);
        pack_error(&job->answer, &job->error, 0);
    } else if (first.bytes.size > 0) {
        buffer_append(&job->answer, first.bytes);
        job->error.status = first.status;
    } else {
        answer_with_commit(job, first.commit);
    }
    return true;
}

void engine_begin_proposal(Engine *engine, const Proposal *proposal, Moment now)
{
    Job *job = begin(engine, proposal);

    now.cluster_ms = max_u64(now.cluster_ms, engine->database.staged.cluster_ms);
    job->header = (RecordHeader){
        .moment = now, .attempt = proposal->attempt, .commit = engine->database.staged.commit + 1};
    if (answer_from_sessions(job, &proposal->attempt)) {
        return;
    }
    job->full = database_memory_bytes(&engine->database) >= engine->options.memory_bytes_max;
    if (proposal->kind == PROPOSE_COMMIT) {
        transaction_begin(job);
    } else {
        admin_begin(job);
    }
}

static bool fits_state(const RecordHeader *header, const Engine *engine)
{
    if (header->kind == RECORD_RAISE) {
        return header->format > engine->database.staged.format;
    }
    return header->kind != RECORD_RENEWAL ||
           (engine->database.staged.format >= FORMAT_RENEWALS && header->renewal.lease != 0 &&
            version_is_live(keyspace_lease(&engine->database.keyspace, header->renewal.lease)));
}

static Status check_follows(const RecordHeader *header, const Engine *engine, Error *error)
{
    const Mark *staged = &engine->database.staged;

    if (!fits_state(header, engine)) {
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
    if (header->moment.cluster_ms < staged->cluster_ms) {
        return FAIL(error, STATUS_DAMAGED,
                    "a record after commit %" PRIu64 " turns the cluster time back",
                    staged->commit);
    }
    return STATUS_OK;
}

Status engine_begin_record(Engine *engine, Bytes record, Error *error)
{
    RecordHeader header;

    TRY(record_unpack_header(&record, &header, error));
    TRY(check_follows(&header, engine, error));
    Job *job = begin(engine, NULL);
    job->header = header;
    job->unread = record;
    job_enter(job, apply_record);
    return STATUS_OK;
}

Status engine_work(Engine *engine, size_t *budget, bool *finished, Error *error)
{
    Job *job = &engine->job;

    ASSERT(job->open);
    job->budget = *budget;
    while (job->phase != NULL && job->budget > 0) {
        job->phase(job);
    }
    /* A job that needed no step has still cost one. */
    if (job->budget == *budget) {
        job_spend(job, 0);
    }
    *budget = job->budget;
    *finished = job->phase == NULL;
    reclaim_flush(engine->database.reclaimer);

    if (job->proposal == NULL && job->error.status != STATUS_OK) {
        *finished = false;
        return FAIL(error, STATUS_DAMAGED, "the record after commit %" PRIu64 " is damaged: %s",
                    engine->database.staged.commit, job->error.message);
    }
    if (*finished && job->proposal != NULL && job->record.size == 0) {
        job->open = false;
    }
    return STATUS_OK;
}

Decision engine_decision(const Engine *engine)
{
    const Job *job = &engine->job;

    ASSERT(job->phase == NULL && job->proposal != NULL);
    return (Decision){buffer_bytes(&job->record), buffer_bytes(&job->answer), job->error.status};
}
