/* The addresses that a node tells others. A wildcard, 0.0.0.0 or [::], is for listening only: to
 * whoever dials it, it means their own machine.
 *
 * An address here is a URL or HOST:PORT. Any other text is safe, and is no wildcard. */
#pragma once

#include "node/settings/configuration.h"

typedef struct Advertised {
    char text[ADDRESS_BYTES_MAX];
} Advertised;

/* Refuses an `advertise` setting that is of no use, and replaces a wildcard in this node's entry in
 * `cluster` by the machine's name. Fails with STATUS_USAGE. */
MUST_USE Status advertise_settle(Configuration *configuration, Error *error);

/* `chosen` unless it is empty, or else `listener`. There, a wildcard gives way to the host of the
 * same node's `peer` address if that will do, or else to `host_name` unless that is empty. */
Advertised advertise_address(const char *chosen, const char *listener, const char *peer,
                             const char *host_name);

bool advertise_is_wildcard(const char *address);
/* Whether `address` is beyond loopback, and differs from `other` in its host at most. */
bool advertise_is_alias(const char *address, const char *other);
