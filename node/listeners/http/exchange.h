/* One request's way, from its headers to its response. The listener's thread. */
#pragma once

#include "node/listeners/http/client.h"

/* What the exchanges of one listener share. */
typedef struct Site {
    bool on_loopback;
    size_t large_body_bytes; /* held by all of them */
} Site;

/* For MHD_OPTION_URI_LOG_CALLBACK, which alone sees the target whole. Returns the context. */
void *exchange_begin(void *site, const char *target, struct MHD_Connection *http);

/* The library's access handler: it is called for the headers, for each piece of the body, at the
 * body's end, and again after each suspension. */
enum MHD_Result exchange_advance(void *site, struct MHD_Connection *http, const char *target,
                                 const char *method, const char *version, const char *piece,
                                 size_t *piece_size, void **context);

/* For MHD_OPTION_NOTIFY_COMPLETED. */
void exchange_end(void *site, struct MHD_Connection *http, void **context,
                  enum MHD_RequestTerminationCode reason);
