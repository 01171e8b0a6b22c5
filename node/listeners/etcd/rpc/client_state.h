/* The inside of a Client, and what the files of this folder do for each other. From the top:
 * client.c, gets.c, ask.c, rpc.c, room.c. */
#pragma once

#include "node/api/service.h"
#include "node/listeners/etcd/rpc/ask.h"

#define NEVER UINT64_MAX

/* The Asks of gets.h, by their `mail`. */
typedef struct Gets {
    List unconfirmed;
    List confirming; /* the barrier is in flight while there are any */
    List ready;
    Ask barrier;
} Gets;

struct Client {
    Shared *shared;
    Stream *stream;
    Connection *connection;
    char *name;

    /* The stream's thread's. */
    List rpcs;
    List working;    /* RPCs that have a message to take, or are to be woken */
    List held;       /* RPCs that wait for the client to have room */
    Millis due_ms;   /* no RPC needs the clock before this */
    Millis armed_ms; /* when the stream wakes */
    bool has_asked;  /* since the dispatcher's last run */
    Gets gets;
    Buffer request; /* room for work */

    /* Any thread's. */
    atomic_size_t reserved_bytes;
    atomic_size_t charged_bytes;
    atomic_size_t progress_bytes; /* discharged while it had no room */
    atomic_size_t kept_bytes;
    atomic_bool paused; /* by the dispatcher */
    atomic_bool wants_room;

    pthread_mutex_t lock; /* guards the rest, and no other is taken under it */
    List mailbox;         /* Asks that have their reply */
    List wakeups;         /* RPCs */
    bool running;         /* client_run will look at those two again */
};

static inline Millis client_now(const Client *client)
{
    return service_now(client->shared->service);
}

/* gets.c */

void gets_init(Gets *gets);
void gets_free(Gets *gets);
/* The barrier has its reply. */
void gets_pass_barrier(Gets *gets);
bool gets_can_run(Client *client);
/* Asks for those that are ready, as far as there is room, and for a barrier for the others. */
void gets_run(Client *client);

/* ask.c */

/* Hands an Ask that has its reply back to its method. */
void ask_deliver(Ask *ask);
/* For one whose reply nobody awaits. */
void ask_drop(Ask *ask);

/* rpc.c */

/* Has its method take the messages that wait, as far as there is room. */
void rpc_work(Rpc *rpc);
/* Sees to its deadline, its alarm and its need of a leader, and returns when to come again. */
Millis rpc_tick(Rpc *rpc, Millis now_ms);
/* Once it has ended and has nothing in flight: frees its request, and the RPC itself if its
 * transport is done with it. */
void rpc_tidy(Rpc *rpc);

/* room.c. Any thread. After a no, the stream is woken when there may be room. */
bool client_has_room(Client *client);
/* True once after such a no, when there is. */
bool client_regains_room(Client *client);
/* True once each time that a client with no room has taken much more. */
bool client_gets_on(Client *client);
