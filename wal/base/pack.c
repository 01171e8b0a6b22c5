#include "wal/base/pack.h"

#include "wal/base/text.h"

#include <msgpack.h>
#include <stdio.h>

enum {
    MARKER_FIXMAP = 0x80,
    MARKER_FIXMAP_FULL = 0x8f,
    MARKER_ARRAY32 = 0xdd,
    MARKER_MAP32 = 0xdf,
};

static int append(void *out, const char *data, size_t size)
{
    buffer_append(out, bytes_of(data, size));
    return 0;
}

#define PACKER(out) (&(msgpack_packer){.data = (out), .callback = append})

void pack_nil(Buffer *out)
{
    msgpack_pack_nil(PACKER(out));
}

void pack_bool(Buffer *out, bool value)
{
    if (value) {
        msgpack_pack_true(PACKER(out));
    } else {
        msgpack_pack_false(PACKER(out));
    }
}

void pack_uint(Buffer *out, uint64_t value)
{
    msgpack_pack_uint64(PACKER(out), value);
}

void pack_int(Buffer *out, int64_t value)
{
    msgpack_pack_int64(PACKER(out), value);
}

void pack_double(Buffer *out, double value)
{
    msgpack_pack_double(PACKER(out), value);
}

void pack_str(Buffer *out, Bytes text)
{
    msgpack_pack_str(PACKER(out), text.size);
    buffer_append(out, text);
}

void pack_string(Buffer *out, const char *text)
{
    pack_str(out, bytes_of_string(text));
}

void pack_bin(Buffer *out, Bytes bytes)
{
    msgpack_pack_bin(PACKER(out), bytes.size);
    buffer_append(out, bytes);
}

void pack_key(Buffer *out, Bytes key)
{
    if (text_is_utf8(key)) {
        pack_str(out, key);
    } else {
        pack_bin(out, key);
    }
}

void pack_array(Buffer *out, size_t count)
{
    msgpack_pack_array(PACKER(out), count);
}

void pack_map(Buffer *out, size_t count)
{
    msgpack_pack_map(PACKER(out), count);
}

static size_t open_container(Buffer *out, uint8_t marker)
{
    size_t opened = out->size;

    *buffer_extend(out, 1 + sizeof(uint32_t)) = marker;
    return opened;
}

size_t pack_array_open(Buffer *out)
{
    return open_container(out, MARKER_ARRAY32);
}

size_t pack_map_open(Buffer *out)
{
    return open_container(out, MARKER_MAP32);
}

void pack_close(Buffer *out, size_t opened, size_t count)
{
    ASSERT(count <= UINT32_MAX);
    store_u32(out->data + opened + 1, (uint32_t)count);
}

void pack_grow_map(Buffer *out, size_t offset)
{
    uint8_t *marker = out->data + offset;

    if (*marker == MARKER_MAP32) {
        pack_close(out, offset, (size_t)load_u32(marker + 1) + 1);
    } else {
        ASSERT(*marker >= MARKER_FIXMAP && *marker < MARKER_FIXMAP_FULL);
        ++*marker;
    }
}

void pack_uint_field(Buffer *out, const char *name, uint64_t value)
{
    pack_string(out, name);
    pack_uint(out, value);
}

void pack_bool_field(Buffer *out, const char *name, bool value)
{
    pack_string(out, name);
    pack_bool(out, value);
}

void pack_string_field(Buffer *out, const char *name, const char *value)
{
    pack_string(out, name);
    pack_string(out, value);
}

void pack_key_field(Buffer *out, const char *name, Bytes key)
{
    pack_string(out, name);
    pack_key(out, key);
}

void pack_error(Buffer *out, const Error *error, size_t more_fields)
{
    char joined[sizeof error->message + sizeof "; " + sizeof error->hint];

    (void)snprintf(joined, sizeof joined, "%s%s%s", error->message, error->hint[0] ? "; " : "",
                   error->hint);
    /* A message that was cut to fit may hold half a character. */
    Bytes message = bytes_of_string(joined);
    while (!text_is_utf8(message)) {
        message.size--;
    }
    pack_map(out, 2 + more_fields);
    pack_string_field(out, "error", status_name(error->status));
    pack_string(out, "message");
    pack_str(out, message);
}
