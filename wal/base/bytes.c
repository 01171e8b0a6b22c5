#include "wal/base/bytes.h"

#include "wal/base/memory.h"

#include <stdarg.h>
#include <stdio.h>

#define BUFFER_BYTES_MIN 64
#define BUFFER_KEPT_BYTES_MAX (512 * KIB)

KeyRange key_range_of_prefix(Bytes prefix, uint8_t *space)
{
    size_t size = prefix.size;

    while (size > 0 && prefix.data[size - 1] == UINT8_MAX) {
        size--;
    }
    if (size > 0) {
        memcpy(space, prefix.data, size);
        space[size - 1]++;
    }
    return (KeyRange){prefix, bytes_of(space, size)};
}

void buffer_reserve(Buffer *buffer, size_t more)
{
    ASSERT(more <= SIZE_MAX / 2 - buffer->size);
    if (buffer->data == NULL || buffer->capacity - buffer->size < more) {
        size_t doubled = max_u64(2 * buffer->capacity, BUFFER_BYTES_MIN);

        buffer->capacity = max_u64(buffer->size + more, doubled);
        buffer->data = memory_resize(buffer->data, buffer->capacity, 1);
    }
}

void buffer_printf(Buffer *buffer, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int size = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    ASSERT(size >= 0);

    buffer_reserve(buffer, (size_t)size + 1);
    va_start(arguments, format);
    (void)vsnprintf((char *)buffer->data + buffer->size, (size_t)size + 1, format, arguments);
    va_end(arguments);
    buffer->size += (size_t)size;
}

void buffer_clear(Buffer *buffer)
{
    if (buffer->capacity > BUFFER_KEPT_BYTES_MAX) {
        buffer_free(buffer);
    }
    buffer->size = 0;
}

void buffer_free(Buffer *buffer)
{
    free(buffer->data);
    *buffer = (Buffer){0};
}
