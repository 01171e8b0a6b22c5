#include "node/listeners/etcd/transport/spares.h"

#include "wal/base/memory.h"

#include <malloc.h>

#define STEP_BYTES 32
#define CLASS_COUNT 16

/* A sanitizer must see each free. */
#if defined(__SANITIZE_ADDRESS__)
#define KEPT_BYTES_MAX 0
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define KEPT_BYTES_MAX 0
#endif
#endif
#ifndef KEPT_BYTES_MAX
#define KEPT_BYTES_MAX (512 * KIB)
#endif

typedef struct Spare {
    struct Spare *next;
} Spare;

typedef struct Spares {
    Spare *classes[CLASS_COUNT]; /* each block has room for at least that many steps */
    size_t bytes;
} Spares;

static _Thread_local Spares spares __attribute__((tls_model("initial-exec")));

void *spares_take(size_t size)
{
    size_t steps = (size + STEP_BYTES - 1) / STEP_BYTES;
    Spare *spare = steps < CLASS_COUNT ? spares.classes[steps] : NULL;

    if (spare == NULL) {
        return memory_allocate(steps < CLASS_COUNT ? steps * STEP_BYTES : size);
    }
    spares.classes[steps] = spare->next;
    spares.bytes -= steps * STEP_BYTES;
    return spare;
}

void spares_give(void *block)
{
    size_t steps = malloc_usable_size(block) / STEP_BYTES;
    Spare *spare = block;

    if (steps == 0 || steps >= CLASS_COUNT || spares.bytes + steps * STEP_BYTES > KEPT_BYTES_MAX) {
        free(block);
        return;
    }
    spare->next = spares.classes[steps];
    spares.classes[steps] = spare;
    spares.bytes += steps * STEP_BYTES;
}

void spares_release(void)
{
    for (size_t steps = 0; steps < CLASS_COUNT; steps++) {
        while (spares.classes[steps] != NULL) {
            Spare *spare = spares.classes[steps];

            spares.classes[steps] = spare->next;
            free(spare);
        }
    }
    spares.bytes = 0;
}
