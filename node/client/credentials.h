/* What a client proves itself with, and whom it trusts. */
#pragma once

#include "node/client/tidemark.h"
#include "replication/net/tls.h"

typedef struct Credentials {
    Buffer token;      /* encoded; empty for none */
    char *ca;          /* a path, or NULL */
    char *certificate; /* likewise, and so is its key */
    char *key;
    TlsContext *tls; /* NULL until an endpoint needs it */
} Credentials;

/* From the options, or else the environment. Free them whatever it returns. */
MUST_USE TideStatus credentials_choose(const TideClientOptions *options, Credentials *credentials);
void credentials_free(Credentials *credentials);

/* Appends the URL that an endpoint stands for, and for tls+tcp:// sets `tls` up. */
MUST_USE TideStatus credentials_resolve(Credentials *credentials, Bytes address, Buffer *url);

/* What it means that a node has answered these with `unauthorized`. */
typedef struct Refusal {
    const char *trouble;
    const char *remedy;
} Refusal;

Refusal credentials_explain_refusal(const Credentials *credentials);
