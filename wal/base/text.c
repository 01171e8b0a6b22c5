#include "wal/base/text.h"

#include <stdio.h>

size_t text_character_size(Bytes bytes)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};

    if (bytes.size == 0 || bytes.data[0] < 0x80) {
        return min_u64(bytes.size, 1);
    }
    size_t size = bytes.data[0] >= 0xf0 ? 4 : bytes.data[0] >= 0xe0 ? 3 : 2;
    if (bytes.data[0] < 0xc0 || bytes.data[0] > 0xf4 || bytes.size < size) {
        return 0;
    }
    uint32_t code = bytes.data[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes.data[i] & 0xc0) != 0x80) {
            return 0;
        }
        code = code << 6 | (bytes.data[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < smallest[size] || code > 0x10ffff || surrogate ? 0 : size;
}

bool text_is_utf8(Bytes bytes)
{
    for (size_t at = 0; at < bytes.size;) {
        size_t size = bytes.data[at] < 0x80 ? 1 : text_character_size(bytes_after(bytes, at));

        if (size == 0) {
            return false;
        }
        at += size;
    }
    return true;
}

bool text_starts_with_control(Bytes bytes)
{
    bool c1 = bytes.size >= 2 && bytes.data[0] == 0xc2 && bytes.data[1] < 0xa0;

    return bytes.data[0] < 0x20 || bytes.data[0] == 0x7f || c1;
}

Quoted text_quote(Bytes bytes)
{
    Quoted quoted = {"\""};
    size_t used = 1;

    while (bytes.size > 0 && used < sizeof quoted.text - sizeof "\\xff\"...") {
        size_t size = text_character_size(bytes);

        if (size == 0 || text_starts_with_control(bytes)) {
            used += (size_t)snprintf(quoted.text + used, sizeof "\\xff", "\\x%02x", bytes.data[0]);
            size = 1;
        } else {
            if (bytes.data[0] == '"' || bytes.data[0] == '\\') {
                quoted.text[used++] = '\\';
            }
            memcpy(quoted.text + used, bytes.data, size);
            used += size;
        }
        bytes = bytes_after(bytes, size);
    }
    (void)snprintf(quoted.text + used, sizeof quoted.text - used, bytes.size > 0 ? "\"..." : "\"");
    return quoted;
}
