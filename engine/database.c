#include "engine/database.h"

void database_init(Database *database, bool single_threaded)
{
    *database = (Database){
        .sessions = sessions_create(),
        .reclaimer = reclaim_create(single_threaded),
        .published.format = FORMAT_FIRST,
        .staged.format = FORMAT_FIRST,
    };
    keyspace_init(&database->keyspace, database->reclaimer);
    commits_init(&database->commits, database->reclaimer, 0, (Moment){0}, 0);
}

void database_free(Database *database)
{
    reclaim_wait(database->reclaimer);
    buffer_free(&database->marks);
    commits_free(&database->commits);
    keyspace_free(&database->keyspace);
    sessions_destroy(database->sessions);
    reclaim_destroy(database->reclaimer);
}

static size_t mark_count(const Database *database)
{
    return database->marks.size / sizeof(Mark);
}

static Mark mark_at(const Database *database, size_t place)
{
    Mark mark;

    memcpy(&mark, database->marks.data + place * sizeof mark, sizeof mark);
    return mark;
}

const Mark *database_staged_marks(const Database *database, size_t *count)
{
    *count = mark_count(database) - database->marks_published;
    return *count == 0
               ? NULL
               : (const Mark *)(const void *)database->marks.data + database->marks_published;
}

void database_seal(Database *database, LogIndex index, const RecordHeader *header,
                   WriteSet *written, Bytes answer)
{
    SessionAnswer kept = {.commit = header->commit, .bytes = answer};

    ASSERT(index > database->staged.index);
    database->staged.replaced = (Renewal){0};
    if (header->kind == RECORD_COMMIT) {
        commits_append(&database->commits, header->moment, written);
        database->staged.commit = header->commit;
    } else if (header->kind == RECORD_VACUUM) {
        sessions_stage_forget(database->sessions, index, header->cutoff_ms);
        database->staged.horizon = header->horizon;
    } else if (header->kind == RECORD_RAISE) {
        database->staged.format = header->format;
    } else if (header->kind == RECORD_RENEWAL) {
        database->staged.replaced = keyspace_renew(&database->keyspace, header->renewal);
    } else if (header->kind == RECORD_COMPACTION) {
        database->staged.compacted = header->compacted;
    }
    if (answer.size > 0) {
        kept.status = answer_status(answer);
    }
    sessions_stage(database->sessions, index, &header->attempt, header->moment.cluster_ms, &kept);
    database->staged.index = index;
    database->staged.cluster_ms = header->moment.cluster_ms;
    buffer_append(&database->marks, bytes_of(&database->staged, sizeof database->staged));
}

void database_publish(Database *database, LogIndex index)
{
    Buffer *marks = &database->marks;

    while (database->marks_published < mark_count(database) &&
           mark_at(database, database->marks_published).index <= index) {
        database->published = mark_at(database, database->marks_published++);
    }
    size_t done_bytes = database->marks_published * sizeof(Mark);
    if (done_bytes > marks->size / 2) {
        marks->size -= done_bytes;
        memmove(marks->data, marks->data + done_bytes, marks->size);
        database->marks_published = 0;
    }
    sessions_publish(database->sessions, index);
}

static void discard_commits_above(Database *database, CommitId kept)
{
    while (database->commits.last > kept) {
        const Commit *commit = commits_get(&database->commits, database->commits.last);

        for (size_t place = commit->count; place > 0; place--) {
            keyspace_unwrite(&database->keyspace, commit_key(commit, place - 1));
        }
        commits_drop_last(&database->commits);
    }
}

void database_discard(Database *database, LogIndex index)
{
    size_t count = mark_count(database);

    ASSERT(index > database->published.index);
    while (count > database->marks_published && mark_at(database, count - 1).index >= index) {
        Mark mark = mark_at(database, --count);

        /* A later commit may have given the id to another lease. */
        if (mark.replaced.lease != 0) {
            discard_commits_above(database, mark.commit);
            keyspace_renew(&database->keyspace, mark.replaced);
        }
    }
    database->marks.size = count * sizeof(Mark);
    database->staged =
        count > database->marks_published ? mark_at(database, count - 1) : database->published;
    discard_commits_above(database, database->staged.commit);
    sessions_discard(database->sessions, index);
    reclaim_flush(database->reclaimer);
}

CommitId database_oldest_named_pin(const Database *database)
{
    Bytes name;
    CommitId view = 0;

    return keyspace_first(&database->keyspace, SPACE_PINS, &name, &view) ? view : UINT64_MAX;
}

size_t database_memory_bytes(const Database *database)
{
    return keyspace_memory_bytes(&database->keyspace) + database->commits.memory_bytes +
           sessions_bytes(database->sessions);
}
