/* One reading of all the files that the tls settings name, checked against each other. */
#pragma once

#include "node/api/expiries.h"
#include "node/security/certificates.h"
#include "node/settings/configuration.h"

/* Each part is zeros unless its settings are given. */
typedef struct TlsFiles {
    KeyPair for_clients;
    Buffer client_authorities;
    KeyPair for_peers;
    Buffer peer_authorities;
} TlsFiles;

/* Fails with STATUS_USAGE. Free them whatever it returns. */
MUST_USE Status tls_files_read(const TlsSettings *paths, TlsFiles *files, Error *error);
void tls_files_free(TlsFiles *files);

void tls_files_note_expiries(const TlsFiles *files, Expiries *expiries);
