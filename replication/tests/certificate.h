/* Certificates for tests, made by openssl. */
#pragma once

#include "replication/net/tls.h"

/* A key, and a certificate for the name that it has signed itself, in one PEM text. */
Buffer certificate_make(const char *name);
/* Either text may be empty. */
TlsKeys *certificate_keys(TlsRole role, Bytes own, Bytes trusted);
