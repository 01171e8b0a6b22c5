#include "node/json/outline.h"

#include "wal/base/memory.h"

static size_t closing_quote(Bytes text, size_t opening)
{
    size_t at = opening + 1;

    while (at < text.size && text.data[at] != '"') {
        at += text.data[at] == '\\' ? 2 : 1;
    }
    return at;
}

Outline outline_of(Bytes text)
{
    /* Every bracket that is no longer open has taken two bytes. */
    size_t room = text.size / 2 + min_u64(text.size, OUTLINE_DEPTH_MAX);
    Outline outline = {memory_resize(NULL, room, sizeof *outline.counts)};
    uint32_t *open[OUTLINE_DEPTH_MAX];
    size_t depth = 0;

    for (size_t at = 0; at < text.size; at++) {
        uint8_t byte = text.data[at];

        if (byte == ']' || byte == '}') {
            depth -= depth > 0;
        } else if (depth > 0 && byte > ' ') {
            *open[depth - 1] = max_u64(*open[depth - 1], 1) + (byte == ',');
        }
        if (byte == '"') {
            at = closing_quote(text, at);
        } else if (byte == '[' || byte == '{') {
            if (depth == OUTLINE_DEPTH_MAX) {
                break;
            }
            outline.counts[outline.size] = 0;
            open[depth++] = &outline.counts[outline.size++];
        }
    }
    return outline;
}
