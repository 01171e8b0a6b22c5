#include "ops/rescue/trailing_hash.h"

#include "wal/base/scope.h"

#include <nettle/sha2.h>

#define STEP_BYTES (256 * KIB)

Status trailing_hash_check(File *file, Error *error)
{
    SCOPED(buffer_free) Buffer step = {0};
    uint8_t hash[TRAILING_HASH_BYTES];
    struct sha256_ctx state;

    ASSERT(file->size >= sizeof hash);
    uint64_t covered = file->size - sizeof hash;

    sha256_init(&state);
    for (uint64_t offset = 0; offset < covered; offset += step.size) {
        step.size = 0;
        TRY(file_read(file, offset, min_u64(STEP_BYTES, covered - offset), &step, error));
        sha256_update(&state, step.size, step.data);
    }
    sha256_digest(&state, sizeof hash, hash);
    step.size = 0;
    TRY(file_read(file, covered, sizeof hash, &step, error));
    if (!bytes_equal(buffer_bytes(&step), bytes_of(hash, sizeof hash))) {
        return FAIL(error, STATUS_DAMAGED,
                    "%s is damaged: it does not match the SHA-256 at its end", file->path.text);
    }
    return STATUS_OK;
}
