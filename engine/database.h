/* The replicated data, and the life of a record in it once its writes are made: it is sealed, and
 * later published or discarded. Readers use only the keyspace's trees and the commit list; all
 * else is for the writer's thread. */
#pragma once

#include "engine/commits.h"
#include "engine/keyspace.h"
#include "engine/sessions.h"

/* Where the data stands after a record. */
typedef struct Mark {
    LogIndex index;
    CommitId commit;
    CommitId horizon;
    CommitId compacted; /* the compaction mark */
    Millis cluster_ms;
    Format format;
    Renewal replaced; /* if the record is a renewal: what undoes it */
} Mark;

typedef struct Database {
    Keyspace keyspace;
    Commits commits;
    Sessions *sessions;
    Reclaimer *reclaimer;
    Mark published;
    Mark staged;
    Buffer marks; /* of Mark: the sealed records, of which the first `marks_published` are done */
    size_t marks_published;
} Database;

void database_init(Database *database, bool single_threaded);
/* Waits for open views to close. */
void database_free(Database *database);

/* Makes the record the newest staged one, as the log's entry at `index`. If it is a commit, its
 * versions are in the keyspace and `written` lists their keys; that set is left empty. `answer` is
 * as the record holds it, and is copied. */
void database_seal(Database *database, LogIndex index, const RecordHeader *header,
                   WriteSet *written, Bytes answer);
/* Moves `published` up to the last record sealed at or below `index`. */
void database_publish(Database *database, LogIndex index);
/* Undoes the records sealed at or above `index`, none of which is published. No version may lie
 * above the staged commit. */
void database_discard(Database *database, LogIndex index);

/* The sealed records that are not published, oldest first. */
const Mark *database_staged_marks(const Database *database, size_t *count);
/* The oldest view that a staged named pin holds, or UINT64_MAX. */
CommitId database_oldest_named_pin(const Database *database);
/* What the quota counts. */
size_t database_memory_bytes(const Database *database);
