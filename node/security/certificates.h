/* Certificates and their keys, as PEM text. What fails here fails with STATUS_USAGE.
 *
 * The texts that are read hold certificates alone, or a key alone, whatever else their files had.
 */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <time.h>

/* The name in every peer's certificate. Peers are known by their CA, not by their addresses, so a
 * member can move without a new certificate. */
#define PEER_CERTIFICATE_NAME "tidemark-peer"

/* A NUL follows each text. All zeros is none. */
typedef struct KeyPair {
    Buffer certificate; /* the key's own, and then any intermediate CAs */
    Buffer key;
} KeyPair;

/* The sides of a TLS connection that a certificate is shown by. */
typedef enum Usage {
    USAGE_SERVER = 1,
    USAGE_CLIENT = 2,
    USAGE_PEER = USAGE_SERVER | USAGE_CLIENT,
} Usage;

typedef struct TimeText {
    char text[sizeof "2000-01-01 00:00:00 UTC"];
} TimeText;

/* Reads both, and checks that they belong together. Free the pair whatever it returns. */
MUST_USE Status key_pair_read(const char *certificate_path, const char *key_path, KeyPair *pair,
                              Error *error);
void key_pair_free(KeyPair *pair);

/* Reads a file of CAs. Free the text whatever it returns. */
MUST_USE Status authorities_read(const char *path, Buffer *authorities, Error *error);
/* Whether one of the certificates is one of the authorities, has its key, or was signed by it, be
 * it valid now or not. Both were read here. */
bool certificates_stem_from(const Buffer *certificates, const Buffer *authorities);

/* Checks that one of the authorities has signed the certificate, that it is valid now, and unless
 * `name` is NULL, that it has that DNS name. */
MUST_USE Status certificate_verify(const Buffer *certificate, const Buffer *authorities,
                                   const char *name, Error *error);
/* What can be told without its CA: that it is valid now, strong enough, and meant for this usage.
 */
MUST_USE Status certificate_check(const Buffer *certificate, Usage usage, Error *error);

/* When the first of them expires. They were read here. */
time_t certificates_expiry(const Buffer *certificates);
TimeText certificate_time(time_t moment);
