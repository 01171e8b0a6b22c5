/* A node that answers by a script. It says of itself that it leads cluster "mock". */
#pragma once

#include "node/client/tests/checks.h"
#include "replication/link/link.h"

#define MOCK_REQUESTS_KEPT 8

/* Beside JSON, a script may hold these. */
#define MOCK_HANGS_UP "hang up"
#define MOCK_IS_SILENT "silence"
#define MOCK_RAW(hexadecimal) "raw " hexadecimal

typedef struct Mock {
    LinkListener *listener;
    char endpoint[32];
    const char *_Atomic status; /* the reply to `status` */
    const char *const *script;  /* for the other requests, in turn; the last one is repeated */
    size_t script_size;

    atomic_size_t requests;
    atomic_size_t runs; /* of requests that arrived together */
    char kept[MOCK_REQUESTS_KEPT][512];
} Mock;

#define MOCK(...) \
    mock_start((const char *[]){__VA_ARGS__}, COUNT_OF(((const char *[]){__VA_ARGS__})))
Mock *mock_start(const char *const *script, size_t script_size);
void mock_stop(Mock *mock);

TideClient *mock_connect(const Mock *mock);
/* A field of one of the first requests, as JSON. */
const char *mock_saw(const Mock *mock, size_t request, const char *field);
