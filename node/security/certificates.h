/* Certificates and their keys, as PEM text. What fails here fails with STATUS_USAGE. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* The name in every peer's certificate. Peers are known by their CA, not by their addresses, so a
 * member can move without a new certificate. */
#define PEER_CERTIFICATE_NAME "tidemark-peer"

/* A NUL follows each text. All zeros is none. */
typedef struct KeyPair {
    Buffer certificate;
    Buffer key;
} KeyPair;

/* Reads both, and checks that they belong together. Free the pair whatever it returns. */
MUST_USE Status key_pair_read(const char *certificate_path, const char *key_path, KeyPair *pair,
                              Error *error);
void key_pair_free(KeyPair *pair);

/* Checks that one of the authorities has signed the certificate, that it is valid now, and unless
 * `name` is NULL, that it is for that name. */
MUST_USE Status certificate_verify(const Buffer *certificate, const Buffer *authorities,
                                   const char *name, Error *error);

/* For mbedTLS: a source of randomness, and a parser whose arguments differ between releases. */
struct mbedtls_pk_context;
int certificate_random(void *unused, unsigned char *space, size_t size);
bool certificate_parse_key(const Buffer *text, struct mbedtls_pk_context *key);
