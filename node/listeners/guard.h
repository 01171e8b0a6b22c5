/* Keeps web pages of other origins away from a listener that speaks HTTP. A browser lets any page
 * send requests to loopback, so listening there is no protection by itself. Both checks fail with
 * STATUS_FORBIDDEN. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* For a listener on loopback: the request names it by an address or as localhost. Any other name is
 * one that somebody has pointed here, to make this listener part of their own origin. */
MUST_USE Status guard_host(Bytes host, Error *error);

/* The request is not from a browser, or is from this listener's own page or the address bar. The
 * last two are the headers Origin and Sec-Fetch-Site, with NULL data if they are absent. */
MUST_USE Status guard_origin(Bytes host, Bytes origin, Bytes site, Error *error);
