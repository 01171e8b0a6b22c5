#include "ops/rescue/etcd/snapshot.h"

#include "ops/rescue/trailing_hash.h"

#include <inttypes.h>

static Status check_hash(const Bolt *bolt, bool optional, bool *has_hash, Error *error)
{
    File *file = bolt->file;
    uint64_t odd_bytes = file->size % bolt->page_bytes;

    *has_hash = odd_bytes == TRAILING_HASH_BYTES;
    if (*has_hash) {
        return trailing_hash_check(file, error);
    }
    if (odd_bytes != 0) {
        return FAIL(error, STATUS_DAMAGED,
                    "%s is damaged: %" PRIu64 " bytes follow its last page, and a hash has %zu",
                    file->path.text, odd_bytes, TRAILING_HASH_BYTES);
    }
    if (!optional) {
        error_format(error, STATUS_USAGE, "%s is a database of etcd with no hash at its end",
                     file->path.text);
        error_format_hint(error, "make one with \"etcdctl snapshot save\"; or if this is "
                                 "member/snap/db of a stopped etcd, add --skip-hash-check");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status snapshot_load(File *file, const SnapshotOptions *options, Engine *engine,
                     SnapshotFacts *facts, Error *error)
{
    Bolt bolt;

    TRY(bolt_open(file, &bolt, error));
    TRY(check_hash(&bolt, options->hash_optional, &facts->has_hash, error));
    TRY(buckets_check_present(&bolt, error));
    TRY(buckets_count_auth(&bolt, &facts->users, &facts->roles, error));
    TRY(history_find(&bolt, options->at, options->superseded_bytes_max, &facts->history, error));
    return replay_history(&bolt, &facts->history, engine, &facts->lost_leases, error);
}
