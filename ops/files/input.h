/* Any source of bytes, as UTF-8 text with a line and a column.
 *
 * A failure to read or decode looks like the end of the text, so that all that lies before it can
 * still be used. Whoever meets the end calls input_check. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <iconv.h>
#include <inttypes.h>

/* Fails with a fault in the file: its line, the fact and the remedy. */
#define FAIL_AT_LINE(error, line, hint, ...)                        \
    (error_format((error), STATUS_BAD_REQUEST, __VA_ARGS__),        \
     error_prefix((error), "line %" PRIu64 ": ", (uint64_t)(line)), \
     error_format_hint((error), "%s", hint), STATUS_BAD_REQUEST)

typedef struct Source {
    /* Reads at most `room` bytes. *size is 0 only at the end. */
    Status (*read)(void *context, uint8_t *place, size_t room, size_t *size, Error *error);
    void *context;
} Source;

/* A source that takes what it reads off the front of *bytes. */
Source source_of_bytes(Bytes *bytes);

typedef struct Position {
    uint64_t line;   /* from 1; a line ends with LF, CR LF or CR */
    uint64_t column; /* characters before this one in its line */
    bool after_return;
} Position;

void position_advance(Position *position, Bytes passed);

/* Only `position` is for others to read. */
typedef struct Input {
    Position position;
    Source source;
    const char *encoding;
    iconv_t decoder;
    Buffer raw;
    Buffer text;
    size_t skipped; /* the bytes of `text` that lie before `position` */
    bool source_ended;
    bool ended;
    Error failure;
} Input;

/* A byte-order mark decides the encoding; else `encoding`, a name that iconv knows; else it is
 * UTF-8, or UTF-16 if it starts as such. Close the input whatever this returns. */
MUST_USE Status input_open(Input *input, Source source, const char *encoding, Error *error);
void input_close(Input *input);

/* The text from the position on: at least `wanted` bytes unless it ends sooner, and only whole
 * characters. Valid until the next peek. */
Bytes input_peek(Input *input, size_t wanted);
/* Moves past bytes of the latest peek. */
void input_skip(Input *input, size_t size);
/* Moves past white space and byte-order marks, which joined files have in their middle. Returns
 * the next byte, or INPUT_END. */
int input_skip_space(Input *input);

#define INPUT_END (-1)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Fails if the text ended before the file did. */
MUST_USE Status input_check(const Input *input, Error *error);
