#include "ops/files/seen_keys.h"

#include "wal/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

#define CAPACITY_FIRST 1024
#define CAPACITY_IN_MEMORY_MAX (16 * MIB / sizeof(SeenKey))

typedef struct SeenKey {
    uint64_t low;
    uint32_t high;
    uint32_t line; /* 0 in a free slot */
} SeenKey;

static SeenKey fingerprint(const SeenKeys *seen, Bytes key, uint64_t line)
{
    XXH128_hash_t hash = XXH3_128bits_withSeed(key.data, key.size, seen->salt);

    return (SeenKey){hash.low64, (uint32_t)hash.high64, (uint32_t)min_u64(line, UINT32_MAX)};
}

/* Slots are in the order of the top bits, so that growing reads and writes a file in sequence. */
static SeenKey *slot_of(const SeenKeys *seen, SeenKey key)
{
    size_t place = key.low >> (64 - __builtin_ctzll(seen->capacity));

    while (seen->slots[place].line != 0 &&
           (seen->slots[place].low != key.low || seen->slots[place].high != key.high)) {
        place = (place + 1) & (seen->capacity - 1);
    }
    return &seen->slots[place];
}

/* Returns 0 or an errno. The space is claimed now, since a full disk would later be SIGBUS. */
static int map_file(int file, size_t size, SeenKey **slots)
{
    int failure = posix_fallocate(file, 0, (off_t)size);

    if (failure != 0) {
        return failure;
    }
    *slots = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    return *slots == MAP_FAILED ? errno : 0;
}

static Status map_slots(size_t capacity, SeenKey **slots, Error *error)
{
    const char *variable = getenv("TMPDIR");
    const char *directory = variable != NULL && variable[0] != '\0' ? variable : "/var/tmp";
    Buffer path = {0};

    buffer_printf(&path, "%s/tidemark-import-XXXXXX", directory);
    int file = mkostemp((char *)path.data, O_CLOEXEC);
    int failure = errno;
    if (file >= 0) {
        unlink((char *)path.data);
        failure = map_file(file, capacity * sizeof **slots, slots);
        close(file);
    }
    buffer_free(&path);
    if (file < 0 || failure != 0) {
        error_format(error, STATUS_DISK, "cannot keep the table of keys in %s: %s", directory,
                     strerror(failure));
        error_format_hint(error, "set TMPDIR to a directory with room for 64 bytes a record");
        return STATUS_DISK;
    }
    return STATUS_OK;
}

static Status grow(SeenKeys *seen, Error *error)
{
    SeenKeys grown = {NULL, max_u64(2 * seen->capacity, CAPACITY_FIRST), seen->count, seen->salt};

    if (seen->capacity == 0) {
        ssize_t got = getrandom(&grown.salt, sizeof grown.salt, 0);

        ASSERT(got == sizeof grown.salt);
    }
    if (grown.capacity <= CAPACITY_IN_MEMORY_MAX) {
        grown.slots = memory_zeroed(grown.capacity, sizeof *grown.slots);
    } else {
        TRY(map_slots(grown.capacity, &grown.slots, error));
    }
    for (size_t i = 0; i < seen->capacity; i++) {
        if (seen->slots[i].line != 0) {
            *slot_of(&grown, seen->slots[i]) = seen->slots[i];
        }
    }
    seen_keys_free(seen);
    *seen = grown;
    return STATUS_OK;
}

Status seen_keys_add(SeenKeys *seen, Bytes key, uint64_t line, uint64_t *earlier, Error *error)
{
    ASSERT(line > 0);
    if (4 * seen->count >= 3 * seen->capacity) {
        TRY(grow(seen, error));
    }
    SeenKey wanted = fingerprint(seen, key, line);
    SeenKey *slot = slot_of(seen, wanted);

    *earlier = slot->line;
    if (slot->line == 0) {
        *slot = wanted;
        seen->count++;
    }
    return STATUS_OK;
}

uint64_t seen_keys_line(const SeenKeys *seen, Bytes key)
{
    return seen->count == 0 ? 0 : slot_of(seen, fingerprint(seen, key, 0))->line;
}

void seen_keys_free(SeenKeys *seen)
{
    if (seen->capacity <= CAPACITY_IN_MEMORY_MAX) {
        free(seen->slots);
    } else {
        munmap(seen->slots, seen->capacity * sizeof *seen->slots);
    }
}
