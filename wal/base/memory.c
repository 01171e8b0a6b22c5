#include "wal/base/memory.h"

#include <string.h>

static void *checked(void *memory)
{
    if (memory == NULL) {
        abort_with("tidemark: out of memory\n");
    }
    return memory;
}

void *memory_allocate(size_t size)
{
    return checked(malloc(max_u64(size, 1)));
}

void *memory_zeroed(size_t count, size_t size)
{
    return checked(calloc(max_u64(count, 1), max_u64(size, 1)));
}

void *memory_resize(void *memory, size_t count, size_t size)
{
    return checked(reallocarray(memory, max_u64(count, 1), max_u64(size, 1)));
}

char *memory_copy_string(const char *string)
{
    return checked(strdup(string));
}
