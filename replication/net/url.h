/* Addresses as people write them: tcp://HOST:PORT, tls+tcp://HOST:PORT and ipc://PATH. */
#pragma once

#include "wal/base/error.h"

#define URL_BYTES_MAX 256

typedef enum Scheme {
    SCHEME_TCP,
    SCHEME_TLS,
    SCHEME_IPC,
} Scheme;

typedef struct Url {
    Scheme scheme;
    char host[URL_BYTES_MAX]; /* without brackets; for ipc://, the path */
    uint16_t port;
} Url;

/* These two fail with STATUS_USAGE unless the text has one of the three forms. */
MUST_USE Status url_parse(const char *text, Url *url, Error *error);
MUST_USE Status url_check(const char *text, Error *error);

/* Whether it is a URL that can be reached from this machine only. */
bool url_is_local(const char *text);
bool url_is_tls(const char *text);
