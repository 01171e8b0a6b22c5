/* Bodies as fields and values, and a value as a body. Any thread. */
#pragma once

#include "node/listeners/http/request.h"
#include "node/listeners/http/response.h"

/* Adds the fields of a JSON object, whatever the Content-Type. An empty body has none. */
MUST_USE Status http_body_as_fields(const HttpRequest *request, WireRequest *wire, Error *error);

/* Packs the body as JSON, a string or bytes, as its Content-Type says or else as it looks. */
MUST_USE Status http_body_as_value(const HttpRequest *request, Buffer *out, Error *error);

/* The reverse: a string or bytes as they are, and anything else as JSON. */
void http_body_of_value(Bytes value, HttpResponse *response);
