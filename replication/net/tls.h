/* What one side of TLS shows and whom it trusts. TLS 1.3 and 1.2 are spoken, through GnuTLS.
 *
 * Any thread may call these. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <gnutls/gnutls.h>

#define TLS_NAME_BYTES_MAX 256

/* Parsed certificates and a key, which never change. Each session holds those that it began with.
 */
typedef struct TlsKeys TlsKeys;
/* The keys that new sessions get. */
typedef struct TlsContext TlsContext;

typedef enum TlsRole {
    TLS_CLIENT,
    /* If it has authorities, a client may show a certificate, which must be from one of them. */
    TLS_SERVER,
    /* A client must. */
    TLS_MUTUAL_SERVER,
} TlsRole;

/* PEM texts, each of which may be empty. */
typedef struct TlsTexts {
    Bytes certificate; /* and the rest of its chain */
    Bytes key;
    Bytes authorities;
} TlsTexts;

/* The common name of a certificate's subject. Empty unless it has exactly one, which is text. */
typedef struct TlsName {
    char text[TLS_NAME_BYTES_MAX];
} TlsName;

/* Fails with STATUS_USAGE. The caller gets one reference. */
MUST_USE Status tls_keys_create(TlsRole role, const TlsTexts *texts, TlsKeys **keys, Error *error);
/* Takes NULL too, as does tls_context_destroy. */
void tls_keys_release(TlsKeys *keys);

/* These two take the caller's reference over. */
TlsContext *tls_context_create(TlsKeys *keys);
void tls_context_replace(TlsContext *context, TlsKeys *keys);
void tls_context_destroy(TlsContext *context);

/* Gives a new session the context's keys, the versions, and the protocols to offer by ALPN: the
 * preferred one first, and NULL last, or NULL for none. Release the keys once the session is done
 * with them. The session does not check the other side by itself: one of the next two must. */
TlsKeys *tls_adopt(TlsContext *context, gnutls_session_t session, const char *const *protocols);

/* These return NULL, or a phrase that says why the other side is refused. */

/* The name is empty if the client has shown no certificate. */
MUST_USE const char *tls_check_client(const TlsKeys *keys, gnutls_session_t session, TlsName *name);
/* The host is a DNS name or an IP address. */
MUST_USE const char *tls_check_server(gnutls_session_t session, const char *host);
