/* An HTTP request as routes see it, and the request of the wire protocol that it becomes. */
#pragma once

#include "node/listeners/header_check.h"
#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <microhttpd.h>

/* What a read found of a key. */
typedef struct Current {
    CommitId view;
    CommitId commit; /* 0 if it is absent */
} Current;

typedef struct HttpRequest {
    struct MHD_Connection *http;
    const char *method;
    const char *version;
    Bytes host; /* with its port; empty if the request names none */
    Bytes rest; /* the decoded path, after the route's own part */
    Bytes body;
    const char *cluster; /* this node's; NULL until it has formed */
    Current current;     /* if a precondition needed it */
} HttpRequest;

/* The map of a request, while it is being packed. */
typedef struct WireRequest {
    Buffer bytes;
    size_t fields;
} WireRequest;

void wire_request_open(WireRequest *wire, Bytes op);
/* Packs a field's name; the caller packs its value into the buffer that is returned. */
Buffer *wire_request_field(WireRequest *wire, const char *name);
/* The map so far. */
Bytes wire_request_map(WireRequest *wire);

/* What a query string can hold. */
typedef enum Parameter {
    PARAMETER_AT,
    PARAMETER_AT_LEAST,
    PARAMETER_PIN,
    PARAMETER_LEASE,
    PARAMETER_PREFIX,
    PARAMETER_FROM,
    PARAMETER_TO,
    PARAMETER_CLUSTER,
    PARAMETER_TIMEOUT_MS,
    /* These are not fields of the operation. */
    PARAMETER_AFTER,
    PARAMETER_HEARTBEAT_MS,
    PARAMETER_RAW,
    PARAMETER_COUNT,
} Parameter;

typedef unsigned ParameterSet;

#define TAKES(name) (1U << PARAMETER_##name)

/* Every parameter is one of those allowed, is given once, and has a value of its type. The three
 * functions after this one rely on it. */
MUST_USE Status http_query_check(const HttpRequest *request, ParameterSet allowed, Error *error);
/* Adds the parameters that are fields of the operation. */
void http_query_pack(const HttpRequest *request, WireRequest *wire);
/* False if it is absent. */
bool http_query_number(const HttpRequest *request, Parameter parameter, uint64_t *number);
bool http_query_flag(const HttpRequest *request, Parameter parameter);

/* Adds the field `token`, if the request has a bearer token, and says whether it has. */
bool http_token_pack(const HttpRequest *request, WireRequest *wire);

/* NULL if it is absent. */
const char *http_header(const HttpRequest *request, const char *name);
/* Appends the text with each %XX decoded. Any other % stands for itself. */
void http_unescape(const char *text, Buffer *out);
/* Decimal digits and nothing else. */
MUST_USE bool http_parse_number(const char *text, uint64_t *number);
