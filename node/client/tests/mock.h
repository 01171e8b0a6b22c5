/* A node that answers by a script. It says of itself that it leads cluster "mock". */
#pragma once

#include "node/client/tests/checks.h"
#include "replication/link/listener.h"

#define MOCK_REQUESTS_KEPT 8
#define MOCK_SCRIPT_MAX 8
#define MOCK_RULES_MAX 6

/* Beside JSON, a script may hold these. */
#define MOCK_HANGS_UP "hang up"
#define MOCK_IS_SILENT "silence"
#define MOCK_RAW(hexadecimal) "raw " hexadecimal

/* The reply to every request for one operation, which the script then does not see. */
typedef struct MockRule {
    const char *_Atomic op;
    const char *_Atomic reply;
    atomic_size_t requests;
} MockRule;

typedef struct Mock {
    Network network;
    LinkListener *listener;
    char endpoint[32];
    const char *_Atomic status; /* the reply to `status` */
    const char
        *script[MOCK_SCRIPT_MAX]; /* for the other requests, in turn; the last one is repeated */
    size_t script_size;
    MockRule rules[MOCK_RULES_MAX];

    atomic_size_t requests;
    atomic_size_t runs; /* of requests that arrived together */
    char kept[MOCK_REQUESTS_KEPT][512];
} Mock;

#define MOCK(...) \
    mock_start((const char *[]){__VA_ARGS__}, COUNT_OF(((const char *[]){__VA_ARGS__})))
Mock *mock_start(const char *const *script, size_t script_size);
void mock_stop(Mock *mock);

/* Makes the rule for the operation, or changes it. */
MockRule *mock_answer(Mock *mock, const char *op, const char *reply);

TideClient *mock_connect(const Mock *mock);
/* A client of the mocks, in that order. The list ends with NULL. */
TideClient *mock_connect_all(const char *cluster_id, Mock *const *mocks);
#define MOCKS(...) ((Mock *const[]){__VA_ARGS__, NULL})
/* Closes the client and stops the mocks. */
void mock_finish(TideClient *client, Mock *const *mocks);
/* A field of one of the first requests, as JSON. */
const char *mock_saw(const Mock *mock, size_t request, const char *field);
