/* One TLS session over a socket. It reads and writes as the socket does, but one thread at a time.
 *
 * A function that returns a phrase returns NULL, or why the session has ended. */
#pragma once

#include "replication/net/tls.h"
#include "replication/net/transport.h"

typedef struct TlsSession TlsSession;

/* With a `server_name` it is the client, and the server's certificate must have that name. The
 * protocols are as for tls_adopt. */
TlsSession *tls_session_create(TlsContext *context, Socket *socket, const char *server_name,
                               const char *const *protocols);
/* Says goodbye, if the socket takes it. The socket stays open. */
void tls_session_end(TlsSession *session);
void tls_session_destroy(TlsSession *session);

/* Goes as far as the socket allows, which may take milliseconds of processor time. */
MUST_USE const char *tls_session_handshake(TlsSession *session, bool *done);

/* The rest is for after the handshake. */

MUST_USE const char *tls_session_read(TlsSession *session, uint8_t *space, size_t size,
                                      size_t *count);
/* Some of the bytes that it has taken may wait in the session: flush when the socket is ready. */
MUST_USE const char *tls_session_write(TlsSession *session, Bytes bytes, size_t *count);
MUST_USE const char *tls_session_flush(TlsSession *session);

/* The name in the client's certificate, or an empty text. */
const char *tls_session_client_name(const TlsSession *session);
/* The one of `protocols` that ALPN has chosen, or NULL. */
const char *tls_session_protocol(const TlsSession *session);
