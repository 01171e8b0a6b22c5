/* Certificates and private keys, from PEM text to GnuTLS's objects and back.
 *
 * What fails here fails with STATUS_USAGE, and a message that the file's name can go before, as in
 * "is not a private key: it holds a CERTIFICATE". */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <gnutls/x509.h>

/* All zeros is empty. */
typedef struct Chain {
    gnutls_x509_crt_t *items;
    unsigned count;
} Chain;

/* Takes every certificate, of which there must be one, and passes over all else in the text. Free
 * the chain whatever it returns. */
MUST_USE Status pem_parse_chain(Bytes text, Chain *chain, Error *error);
/* Takes the first private key. `*key` starts as NULL; free it whatever this returns. */
MUST_USE Status pem_parse_key(Bytes text, gnutls_x509_privkey_t *key, Error *error);

/* These two append. A NUL follows the text. */
void pem_format_certificate(gnutls_x509_crt_t certificate, Buffer *text);
void pem_format_key(gnutls_x509_privkey_t key, Buffer *text);

void chain_free(Chain *chain);
void private_key_free(gnutls_x509_privkey_t *key);
