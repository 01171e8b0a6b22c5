/* What a command runs in: its client, and what the shell keeps from one command to the next. */
#pragma once

#include "ops/command/map.h"
#include "wal/base/bounds.h"
#include "wal/base/error.h"

#define DEV_NODES_DEFAULT 3
#define DEV_PORT_DEFAULT 7400
#define DEV_PORT_STEP 10
#define CALLS_UNDER_WAY_MAX 4096

typedef struct Console {
    const char *program; /* as the user typed it */
    bool json;           /* -o json */
    Buffer endpoints;    /* "A,B,C" and a NUL */
    Millis timeout_ms;   /* 0 unless the user gave one */
    const char *token;   /* as in TideClientOptions, and so are the next four */
    const char *ca;
    const char *client_cert;
    const char *client_key;
    const char *cluster_id;
    TideClient *client;
    Buffer reply;   /* of the latest console_call */
    Buffer refusal; /* the error map of the latest failed call */

    struct Shell *shell;          /* NULL on the command line */
    TideTransaction *transaction; /* the shell's open one, or NULL */
    TideView view;                /* of reads that name none */
} Console;

/* With NULL, the endpoints are $TIDEMARK_ENDPOINTS, or else those of `tidemark dev`. */
MUST_USE Status console_connect(Console *console, const char *endpoints, Error *error);
void console_free(Console *console);

/* The caller frees a new client for other endpoints, with the console's settings. */
MUST_USE Status console_open_client(Console *console, const char *endpoints, TideClient **client,
                                    Error *error);

/* Appends the client addresses of a dev cluster to `out`, as "A,B,C". */
void console_dev_endpoints(uint64_t nodes, uint64_t port, Buffer *out);

/* Turns what a call of the library returned into a Status, and on failure an Error. */
MUST_USE Status console_check(Console *console, TideStatus status, Error *error);
/* The same for the error of an asynchronous call. */
MUST_USE Status console_fail(Console *console, const TideError *failure, Error *error);

/* Sends the request and frees it. The reply is valid until the next call. */
MUST_USE Status console_call(Console *console, Map *request, TideValue *reply, Error *error);

/* Gives the request a timeout for slow work, unless the user chose one. */
void console_be_patient(const Console *console, Map *request);
