#include "ops/rescue/saved_file.h"

#include "engine/view.h"
#include "ops/command/arguments.h"
#include "ops/command/output.h"
#include "ops/rescue/backup_file.h"
#include "ops/rescue/new_file.h"

#include <inttypes.h>
#include <sys/stat.h>

/* Of etcd's history. An uncompacted snapshot may be gigabytes of it, and a node holds it in memory.
 */
#define SUPERSEDED_BYTES_MAX (256 * MIB)

typedef struct Wrapper {
    const char *signature;
    const char *name;
} Wrapper;

static Status refuse_compressed(const char *path, Bytes start, Error *error)
{
    static const Wrapper wrappers[] = {{"\x1f\x8b", "gzip"},
                                       {"PK\3\4", "zip"},
                                       {"\x28\xb5\x2f\xfd", "zstd"},
                                       {"\3757zXZ", "xz"},
                                       {"BZh", "bzip2"}};

    for (size_t i = 0; i < COUNT_OF(wrappers); i++) {
        if (bytes_start_with(start, bytes_of_string(wrappers[i].signature))) {
            return FAIL_USAGE(error, "unpack it first", "%s is compressed with %s", path,
                              wrappers[i].name);
        }
    }
    return STATUS_OK;
}

static Status load_snapshot(SavedFile *saved, File *file, Engine *engine, Error *error)
{
    SnapshotOptions options = {saved->has_at ? &saved->at : NULL, saved->hash_optional,
                               SUPERSEDED_BYTES_MAX};

    saved->kind = SAVED_ETCD_SNAPSHOT;
    return snapshot_load(file, &options, engine, &saved->snapshot, error);
}

static Status load_by_content(SavedFile *saved, Disk *disk, const char *name, Engine *engine,
                              Error *error)
{
    SCOPED(file_close) File file = {0};
    SCOPED(buffer_free) Buffer start = {0};
    bool padded = false;

    TRY(file_open(disk, name, FILE_READ, &file, error));
    TRY(file_read(&file, 0, min_u64(file.size, BOLT_SIGNATURE_BYTES), &start, error));
    if (bolt_is_database(buffer_bytes(&start))) {
        return load_snapshot(saved, &file, engine, error);
    }
    TRY(refuse_compressed(saved->path, buffer_bytes(&start), error));
    if (!bytes_start_with(buffer_bytes(&start), bytes_of_string("TIDE"))) {
        return FAIL(error, STATUS_DAMAGED,
                    "%s is damaged, or is neither a backup nor a snapshot of etcd", name);
    }
    TRY(backup_file_load(disk, name, engine, &padded, error));
    saved->kind = padded ? SAVED_PADDED_BACKUP : SAVED_BACKUP;
    return STATUS_OK;
}

Status saved_file_load(SavedFile *saved, Engine *engine, Error *error)
{
    struct stat facts;
    const char *name;
    Disk *disk = NULL;

    if (stat(saved->path, &facts) != 0 || !S_ISREG(facts.st_mode)) {
        return FAIL_USAGE(error,
                          "name a file that \"tidemark backup\" or \"etcdctl snapshot save\" wrote",
                          "%s is missing, or is not a regular file", saved->path);
    }
    TRY(path_open_directory(saved->path, &disk, &name, error));
    Status status = load_by_content(saved, disk, name, engine, error);

    disk_close(disk);
    if (status == STATUS_DAMAGED) {
        error_format_hint(error, "nothing was written; use another copy, or another backup");
    }
    TRY(status);

    Span span = {engine_horizon(engine), engine_published(engine)};
    saved->at = saved->has_at ? saved->at : span.commit;
    if (saved->at < span.horizon || saved->at > span.commit) {
        return FAIL_USAGE(error, "choose one of those, or another backup",
                          "the backup holds commits %" PRIu64 " to %" PRIu64 ", and not %" PRIu64,
                          span.horizon, span.commit, saved->at);
    }
    return STATUS_OK;
}

static void remark_on_history(const History *history)
{
    static const char *const causes[] = {
        [CUT_FOR_MEMORY] = "it would take too much memory",
        [CUT_FOR_LIMITS] = "it holds a key or a value past Tidemark's limits",
        [CUT_FOR_ODD_WRITE] = "a revision is missing, or writes one key twice",
    };

    if (history->cut != CUT_BY_ETCD) {
        output_remark("note", "the history before revision %" PRIu64 " is left out, since %s",
                      history->oldest, causes[history->cut]);
    }
}

static void remark_on_snapshot(const SnapshotFacts *facts)
{
    const LostLeases *lost = &facts->lost_leases;

    remark_on_history(&facts->history);
    if (!facts->has_hash) {
        output_remark("warning", "the file has no hash, so a changed value would go unseen, and it "
                                 "may lack writes that only etcd's WAL had");
    }
    if (lost->count > 0) {
        output_remark("warning",
                      "%" PRIu64 " of the keys have leases that the snapshot lacks, %" PRIu64
                      " in all; they do not expire until revoked, as by \"tidemark lease revoke "
                      "%" PRIu64 "\"",
                      lost->keys, lost->count, lost->first);
    }
    if (facts->users > 0 || facts->roles > 0) {
        output_remark("warning",
                      "etcd's users (%" PRIu64 ") and roles (%" PRIu64
                      ") are not carried over; make "
                      "a token for each user with \"tidemark token create\", and give it as the "
                      "password",
                      facts->users, facts->roles);
    }
}

void saved_file_describe(const SavedFile *saved, const Engine *engine, Map *fields)
{
    EngineStats stats = engine_stats(engine);

    map_add_number(fields, "keys", stats.keys);
    map_add_number(fields, "leases", stats.leases);
    map_add_number(fields, "memory_bytes", stats.memory_bytes);
    if (saved->kind == SAVED_ETCD_SNAPSHOT) {
        remark_on_snapshot(&saved->snapshot);
    }
}
