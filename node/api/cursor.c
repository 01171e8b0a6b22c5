#include "node/api/cursor.h"

#include "wal/base/pack.h"

#define CURSOR_FORMAT 1
#define CURSOR_HEADER_BYTES (1 + sizeof(uint64_t))

static const char digits[16] = "0123456789abcdef";

void pack_hexadecimal(Buffer *out, Bytes bytes)
{
    Buffer text = {0};
    uint8_t *place = buffer_extend(&text, 2 * bytes.size);

    for (size_t i = 0; i < bytes.size; i++) {
        place[2 * i] = (uint8_t)digits[bytes.data[i] >> 4];
        place[2 * i + 1] = (uint8_t)digits[bytes.data[i] & 15];
    }
    pack_str(out, buffer_bytes(&text));
    buffer_free(&text);
}

void cursor_pack(Buffer *reply, CommitId commit, Bytes position)
{
    Buffer cursor = {0};
    uint8_t *header = buffer_extend(&cursor, CURSOR_HEADER_BYTES);

    header[0] = CURSOR_FORMAT;
    store_u64(header + 1, commit);
    buffer_append(&cursor, position);
    pack_string(reply, "cursor");
    pack_hexadecimal(reply, buffer_bytes(&cursor));
    buffer_free(&cursor);
}

static bool parse_hexadecimal(Bytes text, uint8_t *out)
{
    for (size_t i = 0; i < text.size / 2; i++) {
        const char *high = memchr(digits, text.data[2 * i], sizeof digits);
        const char *low = memchr(digits, text.data[2 * i + 1], sizeof digits);

        if (high == NULL || low == NULL) {
            return false;
        }
        out[i] = (uint8_t)((high - digits) << 4 | (low - digits));
    }
    return text.size % 2 == 0;
}

Status cursor_parse(Request *request, Error *error)
{
    Bytes text = field_bytes(&request->fields, FIELD_CURSOR);

    if (text.size == 0) {
        return STATUS_OK;
    }
    size_t size = text.size / 2;
    uint8_t *cursor = request_allocate(request, size);
    if (size < CURSOR_HEADER_BYTES || !parse_hexadecimal(text, cursor) ||
        cursor[0] != CURSOR_FORMAT || load_u64(cursor + 1) > INT64_MAX) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"cursor\" is not one that a reply gave");
    }
    request->reading.cursor_view = load_u64(cursor + 1);
    request->reading.cursor_position = bytes_after(bytes_of(cursor, size), CURSOR_HEADER_BYTES);
    return STATUS_OK;
}
