/* etcd's snapshots. Whatever passes the reader's own checks must also pass the engine's, and can be
 * read and written in every way. */
#include "engine/tests/exercise.h"
#include "jepsen/fuzz/target.h"
#include "ops/rescue/etcd/snapshot.h"
#include "ops/rescue/trailing_hash.h"
#include "wal/tests/memory_disk.h"

#include <gnutls/crypto.h>

/* Places in a meta page. */
enum {
    AT_FIELDS = 16,
    AT_PAGE_BYTES = 24,
    AT_CHECKSUM = 72,
    META_BYTES = 80
};

static void seal_meta(Buffer *file, size_t offset)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    if (offset + META_BYTES > file->size) {
        return;
    }
    for (size_t at = offset + AT_FIELDS; at < offset + AT_CHECKSUM; at++) {
        hash = (hash ^ file->data[at]) * UINT64_C(0x100000001b3);
    }
    hash = htole64(hash);
    memcpy(file->data + offset + AT_CHECKSUM, &hash, sizeof hash);
}

/* The input is a database, which gets the right checksums and hash. */
static void put_snapshot(MemoryDisk *memory, Bytes input)
{
    uint8_t hash[TRAILING_HASH_BYTES];
    Buffer file = {0};

    buffer_append(&file, input);
    if (file.size >= META_BYTES) {
        seal_meta(&file, 0);
        seal_meta(&file, __builtin_bswap32(load_u32(file.data + AT_PAGE_BYTES)));
        int hashed = gnutls_hash_fast(GNUTLS_DIG_SHA256, file.data, file.size, hash);
        ASSERT(hashed == 0);
        buffer_append(&file, bytes_of(hash, sizeof hash));
    }
    memory_disk_put(memory, "snapshot", buffer_bytes(&file));
    buffer_free(&file);
}

/* Returns the revision before the newest, or 0. */
static CommitId restore(File *file, const SnapshotOptions *options)
{
    Engine *engine = engine_create(&(EngineOptions){true, GIB});
    SnapshotFacts facts = {0};
    CommitId before = 0;
    Error error;

    if (snapshot_load(file, options, engine, &facts, &error) == STATUS_OK) {
        ASSERT(engine_published(engine) == facts.history.newest &&
               engine_horizon(engine) < facts.history.newest);
        before = facts.history.newest - 1;
        exercise_engine(engine);
    } else {
        ASSERT(bytes_start_with(bytes_of_string(error.message), bytes_of_string("snapshot")) ||
               error.status == STATUS_TOO_LARGE || error.status == STATUS_USAGE);
    }
    engine_destroy(engine);
    return before;
}

void fuzz_snapshots(Bytes input)
{
    MemoryDisk *memory = memory_disk_create(1);
    File file;
    Error error;

    put_snapshot(memory, input);
    Status opened = file_open(memory_disk_interface(memory), "snapshot", FILE_READ, &file, &error);
    ASSERT(opened == STATUS_OK);
    CommitId at = restore(&file, &(SnapshotOptions){.superseded_bytes_max = GIB});
    if (at > 0) {
        restore(&file, &(SnapshotOptions){.at = &at, .superseded_bytes_max = 256});
    }
    file_close(&file);
    memory_disk_free(memory);
}
