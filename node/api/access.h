/* Who may do what. The node that a client talks to checks its token or else its certificate's name,
 * its role and the keys that it names. What only the data can tell, the leader's engine checks by
 * the request's Author. */
#pragma once

#include "node/api/request.h"

#include <stdatomic.h>

/* The tokens that a node accepts. Read within an RCU section. */
struct Keyring {
    _Atomic(Tokens *) tokens;
    bool takes_certificates;
};

/* Takes over the allocated tokens, which may be NULL at the end, and frees the former ones. Waits
 * for readers; one thread at a time. */
void keyring_replace(Keyring *keyring, Tokens *tokens);

/* As request_parse, for a client's request. With no keyring, everybody is an admin. The parsed
 * request holds no trace of the token but its id. */
MUST_USE Status access_admit(Keyring *keyring, const Caller *caller, const Question *question,
                             Bytes encoded, Request **parsed, Error *error);

/* Only whether the caller is known. `encoded` is a map, with the field `token` if there is one. */
MUST_USE Status access_authenticate(Keyring *keyring, const Caller *caller, Bytes encoded,
                                    Error *error);

/* For a read that has waited: fails if its token or certificate has been revoked or narrowed
 * meanwhile. */
MUST_USE Status access_confirm(Keyring *keyring, Request *request, Error *error);
