/* A node's certificates and tokens, from the files that its settings name. */
#pragma once

#include "node/api/access.h"
#include "node/api/expiries.h"
#include "node/settings/configuration.h"
#include "replication/net/tls.h"

/* Each part is zeros unless its settings are given. */
typedef struct Credentials {
    const Configuration *configuration;
    TlsContext *client_listener;
    TlsContext *peer_listener;
    TlsContext *peer_dialer;
    Keyring keyring;
    Expiries expiries;
    Buffer certificate; /* tls.cert as it is in use; the reloading thread's */
} Credentials;

/* Fails with STATUS_USAGE. Close them whatever it returns. */
MUST_USE Status credentials_open(const Configuration *configuration, Credentials *credentials,
                                 Error *error);
/* Reads the files of these Credentials again, and logs the outcome. After a bad file the tokens, or
 * else all the certificates, stay as they were. One thread at a time. */
void credentials_reload(void *context);
/* Once nothing listens or dials any more. */
void credentials_close(Credentials *credentials);
