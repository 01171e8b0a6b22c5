/* Keeps a node off the network until it has TLS and tokens, or is told to do without. Both checks
 * fail with STATUS_USAGE. */
#pragma once

#include "node/settings/configuration.h"

MUST_USE Status listen_policy_check(const Configuration *configuration, Error *error);
/* Whether this node may dial a peer at that address, or listen there for peers. */
MUST_USE Status listen_policy_check_peer(const Configuration *configuration, const char *url,
                                         Error *error);
