/* Looks names up on a few threads of its own, which live only while there is something to look up.
 *
 * It keeps each name's last good answer, also one that came after every asker had given up. Any
 * thread may call these, and none of them blocks. */
#pragma once

#include "replication/net/address.h"
#include "wal/base/list.h"

typedef struct Resolver Resolver;
typedef struct ResolverName ResolverName;

/* One asker's interest in one name. Starts as zeros, but for the first two. */
typedef struct Lookup {
    /* The answer has changed. It runs under the resolver's lock. */
    void (*wake)(void *owner);
    void *owner;
    ResolverName *name;
    List membership;
} Lookup;

typedef struct LookupAnswer {
    Addresses addresses; /* the last good ones, from the one to try first; there may be none */
    const char *failure; /* why there are none */
    bool pending;        /* a newer answer is awaited, and `wake` will follow */
    Millis pending_ms;   /* for how long it has been */
} LookupAnswer;

Resolver *resolver_create(void);
/* Once every lookup has ended. It does not wait for the name server. */
void resolver_destroy(Resolver *resolver);

/* Has the URL's host looked up, unless that is in flight or was done a moment ago. */
void resolver_begin(Resolver *resolver, const Url *url, Lookup *lookup);
void resolver_answer(Resolver *resolver, const Lookup *lookup, LookupAnswer *answer);
/* The address has failed, so later answers start with the next. */
void resolver_demote(Resolver *resolver, const Lookup *lookup, const SocketAddress *address);
/* No `wake` follows. */
void resolver_end(Resolver *resolver, Lookup *lookup);
