/* Users' bytes as text. */
#pragma once

#include "wal/base/bytes.h"

/* The length of the valid UTF-8 character that starts `bytes`, or 0. */
size_t text_character_size(Bytes bytes);
bool text_is_utf8(Bytes bytes);
/* Whether the bytes, which are not empty, start with a character that a terminal acts on. */
bool text_starts_with_control(Bytes bytes);

typedef struct Quoted {
    char text[96];
} Quoted;

/* The bytes in double quotes, safe for a message or a terminal: control characters and invalid
 * UTF-8 are escaped, and a long text is cut. Use as `text_quote(key).text`. */
Quoted text_quote(Bytes bytes);
