/* Borrowed bytes, owned buffers, and integers in a fixed byte order (big-endian). */
#pragma once

#include "wal/base/base.h"

#include <endian.h>
#include <string.h>

/* Bytes that someone else owns. */
typedef struct Bytes {
    const uint8_t *data;
    size_t size;
} Bytes;

/* Growable bytes. All zeros is an empty buffer. */
typedef struct Buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
} Buffer;

/* Keys from `from` (inclusive) to `to` (exclusive). An empty bound is no bound. */
typedef struct KeyRange {
    Bytes from;
    Bytes to;
} KeyRange;

static inline Bytes bytes_of(const void *data, size_t size)
{
    return (Bytes){data, size};
}

static inline Bytes bytes_of_string(const char *string)
{
    return bytes_of(string, strlen(string));
}

static inline Bytes bytes_after(Bytes bytes, size_t skipped)
{
    ASSERT(skipped <= bytes.size);
    return skipped == 0 ? bytes : bytes_of(bytes.data + skipped, bytes.size - skipped);
}

static inline int bytes_compare(Bytes a, Bytes b)
{
    size_t shared = min_u64(a.size, b.size);
    int order = shared == 0 ? 0 : memcmp(a.data, b.data, shared);

    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool bytes_equal(Bytes a, Bytes b)
{
    return a.size == b.size && bytes_compare(a, b) == 0;
}

static inline bool bytes_start_with(Bytes bytes, Bytes prefix)
{
    return bytes.size >= prefix.size && bytes_equal(bytes_of(bytes.data, prefix.size), prefix);
}

static inline bool key_range_contains(KeyRange range, Bytes key)
{
    return bytes_compare(key, range.from) >= 0 &&
           (range.to.size == 0 || bytes_compare(key, range.to) < 0);
}

/* The keys that start with `prefix`. The upper bound is written to `space`, which has room for
 * prefix.size bytes. */
KeyRange key_range_of_prefix(Bytes prefix, uint8_t *space);

static inline Bytes buffer_bytes(const Buffer *buffer)
{
    return bytes_of(buffer->data, buffer->size);
}

/* Makes room for `more` bytes past the end. */
void buffer_reserve(Buffer *buffer, size_t more);

/* Lengthens the buffer and returns the new, unwritten part. */
static inline uint8_t *buffer_extend(Buffer *buffer, size_t more)
{
    if (buffer->data == NULL || buffer->capacity - buffer->size < more) {
        buffer_reserve(buffer, more);
    }
    buffer->size += more;
    return buffer->data + buffer->size - more;
}

static inline void buffer_append(Buffer *buffer, Bytes bytes)
{
    if (bytes.size > 0) {
        memcpy(buffer_extend(buffer, bytes.size), bytes.data, bytes.size);
    }
}

/* Appends text. A NUL follows it, outside `size`. */
void buffer_printf(Buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);

/* Empties the buffer for reuse, and gives back its memory if one large use has grown it. */
void buffer_clear(Buffer *buffer);
void buffer_free(Buffer *buffer);

static inline void store_u32(uint8_t *place, uint32_t number)
{
    number = htobe32(number);
    memcpy(place, &number, sizeof number);
}

static inline void store_u64(uint8_t *place, uint64_t number)
{
    number = htobe64(number);
    memcpy(place, &number, sizeof number);
}

static inline uint32_t load_u32(const uint8_t *place)
{
    uint32_t number;

    memcpy(&number, place, sizeof number);
    return be32toh(number);
}

static inline uint64_t load_u64(const uint8_t *place)
{
    uint64_t number;

    memcpy(&number, place, sizeof number);
    return be64toh(number);
}
