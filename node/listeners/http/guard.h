/* Keeps web pages of other origins away. A browser lets any page send requests to loopback, so
 * listening there is no protection by itself. Both checks fail with STATUS_FORBIDDEN. */
#pragma once

#include "node/listeners/http/request.h"

/* For a listener on loopback: the request names it by an address or as localhost. Any other name is
 * one that somebody has pointed here, to make this listener part of their own origin. */
MUST_USE Status http_guard_host(const HttpRequest *request, Error *error);

/* The request is not from a browser, or is from this listener's own page or the address bar. */
MUST_USE Status http_guard_origin(const HttpRequest *request, Error *error);
