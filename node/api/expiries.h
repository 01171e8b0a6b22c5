/* When the certificates that a node has in use expire. */
#pragma once

#include "wal/base/bytes.h"

#include <stdatomic.h>

typedef enum CertificateFile {
    FILE_CERT,
    FILE_CLIENT_CA,
    FILE_PEER_CERT,
    FILE_PEER_CA,
    CERTIFICATE_FILE_COUNT,
} CertificateFile;

/* The settings that name them. */
extern const char *const CERTIFICATE_FILE_SETTINGS[CERTIFICATE_FILE_COUNT];

/* The wall time at which the first in each file expires; 0 for a file that is not set. Any thread.
 */
typedef struct Expiries {
    _Atomic Millis at_ms[CERTIFICATE_FILE_COUNT];
} Expiries;

/* Appends the list [{setting, expires_ms}]. NULL has none. */
void expiries_pack(const Expiries *expiries, Buffer *out);
