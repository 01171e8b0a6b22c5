/* The checks of an HTTP/1 request's headers that RFC 9112 asks for and parsers leave out. A proxy
 * may have read a request that fails one differently. All fail with STATUS_BAD_REQUEST. */
#pragma once

#include "wal/base/error.h"

/* What may stand around the parts of a header's value. */
#define HTTP_SPACE " \t"
#define SINGLE_HEADERS_COUNT 8

/* Starts as zeros, and points into the values that it is given. */
typedef struct HeaderCheck {
    const char *singles[SINGLE_HEADERS_COUNT];
    size_t hosts;
    bool has_length;
    size_t coding_lines;
    const char *last_codings;
} HeaderCheck;

/* What the headers say of the body. */
typedef struct Framing {
    uint64_t length; /* 0 if it is chunked */
    bool chunked;
    bool unknown_coding; /* set with a failure, whose code is then 501 */
} Framing;

/* The target is the request line's, with its query. */
MUST_USE Status header_check_target(const char *target, Error *error);
MUST_USE Status header_check_next(HeaderCheck *check, const char *name, const char *value,
                                  Error *error);
/* After the last header. It leaves the framing's length to the caller. */
MUST_USE Status header_check_codings(const HeaderCheck *check, bool is_version_1_0,
                                     Framing *framing, Error *error);
