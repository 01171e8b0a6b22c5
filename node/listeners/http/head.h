/* The checks of a request's line and headers that RFC 9112 asks for and libmicrohttpd leaves out.
 *
 * A proxy may have read a request that fails one differently, so where it ends is not known. It is
 * answered at once, and nothing more is read from its connection. */
#pragma once

#include "node/listeners/header_check.h"
#include "node/listeners/http/request.h"

/* The library has lost no part of the head, as far as can be told: it leaves no trace of a line of
 * one byte with a bare LF, which ends the head. `target_end` is where the target's string ended. */
MUST_USE Status http_head_check_whole(const HttpRequest *request, const char *target_end,
                                      Error *error);

/* Host may be missing, as it is from hand-written health checks, which release 0.1.0 serves. */
MUST_USE Status http_head_check_headers(const HttpRequest *request, Framing *framing, Error *error);

/* Sets the request's `host`, and returns the path of a target that has lost its query. */
const char *http_head_locate(HttpRequest *request, const char *target);
