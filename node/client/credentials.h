/* What a client proves itself with, and whom it trusts. */
#pragma once

#include "node/client/tidemark.h"
#include "wal/base/bytes.h"

struct nng_tls_config;

typedef struct Credentials {
    Buffer token; /* encoded; empty for none */
    char *ca;     /* a path, or NULL */
} Credentials;

/* From the options, or else the environment. Free them whatever it returns. */
MUST_USE TideStatus credentials_choose(const TideClientOptions *options, Credentials *credentials);
void credentials_free(Credentials *credentials);

/* Appends the URL that an endpoint stands for. `*tls` is NULL unless that is tls+tcp://; release it
 * with credentials_release, whatever this returns. */
MUST_USE TideStatus credentials_resolve(const Credentials *credentials, Bytes address, Buffer *url,
                                        struct nng_tls_config **tls);
void credentials_release(struct nng_tls_config *tls);
