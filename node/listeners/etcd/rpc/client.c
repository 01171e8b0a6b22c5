#include "node/listeners/etcd/rpc/client_state.h"

#include "wal/base/memory.h"
#include "wal/base/pack.h"

/* The RPCs' times are looked over no more often than this. */
#define TICK_MS_MIN 20
/* Room can also come from other clients, which wake nobody. */
#define ROOM_CHECK_MS 200
/* Fewer bytes of unfinished requests are no reason to drop a client. */
#define PARTIAL_BYTES_MIN (128 * KIB)
#define ROUNDS_MAX 8

static void channel_reply(void *context, uint64_t tag, Bytes reply)
{
    Client *client = context;
    Ask *ask = (Ask *)(uintptr_t)tag; /* NOLINT(performance-no-int-to-ptr) */

    buffer_append(&ask->reply, reply);
    pthread_mutex_lock(&client->lock);
    list_append(&client->mailbox, &ask->mail);
    pthread_mutex_unlock(&client->lock);
}

static void channel_flush(void *context)
{
    Client *client = context;

    pthread_mutex_lock(&client->lock);
    bool unseen = !client->running && !list_is_empty(&client->mailbox);
    pthread_mutex_unlock(&client->lock);
    if (unseen) {
        stream_wake(client->stream);
    }
}

static bool channel_has_room(void *client)
{
    return client_has_room(client);
}

static bool channel_is_congested(void *client)
{
    return budget_is_spent(&((Client *)client)->shared->replies);
}

/* Whole requests count here too. They may wait behind a long response, while the others have room.
 */
static size_t channel_partial_bytes(void *context)
{
    const Client *client = context;
    const Budget *budget = &client->shared->requests;
    size_t bytes = client->reserved_bytes;
    bool may_wait = client->wants_room && budget->bytes < budget->bytes_max / 2;

    return bytes >= PARTIAL_BYTES_MIN && !may_wait ? bytes : 0;
}

/* The socket is read all the same, as it brings the windows that let responses leave. */
static void channel_pause(void *client)
{
    ((Client *)client)->paused = true;
}

static void channel_resume(void *context)
{
    Client *client = context;

    client->paused = false;
    stream_wake(client->stream);
}

static void channel_drop(void *client)
{
    stream_close(((Client *)client)->stream, "Takes no responses, or stopped within a request");
}

static void client_free(Client *client)
{
    gets_free(&client->gets);
    buffer_free(&client->request);
    pthread_mutex_destroy(&client->lock);
    free(client->name);
    free(client);
}

/* What is left are the RPCs whose replies came after the close, or never. */
static void channel_release(void *context)
{
    Client *client = context;

    LIST_EACH (node, &client->rpcs) {
        Rpc *rpc = CONTAINER_OF(node, Rpc, membership);

        LIST_EACH (asked, &rpc->asks) {
            ask_drop(CONTAINER_OF(asked, Ask, membership));
        }
        rpc_tidy(rpc);
    }
    ASSERT(list_is_empty(&client->rpcs));
    stream_release(client->stream);
    client_free(client);
}

static const Channel CHANNEL = {
    .reply = channel_reply,
    .flush = channel_flush,
    .has_room = channel_has_room,
    .is_congested = channel_is_congested,
    .partial_bytes = channel_partial_bytes,
    .pause = channel_pause,
    .resume = channel_resume,
    .drop = channel_drop,
    .release = channel_release,
};

Status client_open(Shared *shared, Stream *stream, const char *name, Client **opened, Error *error)
{
    Client *client = NEW(Client);

    *client = (Client){.shared = shared,
                       .stream = stream,
                       .name = memory_copy_string(name),
                       .due_ms = NEVER,
                       .armed_ms = NEVER};
    pthread_mutex_init(&client->lock, NULL);
    list_init(&client->rpcs);
    list_init(&client->working);
    list_init(&client->held);
    gets_init(&client->gets);
    list_init(&client->mailbox);
    list_init(&client->wakeups);
    if (connection_open(shared->dispatcher, &CHANNEL, client, client->name, &client->connection,
                        error) != STATUS_OK) {
        client_free(client);
        return error->status;
    }
    *opened = client;
    return STATUS_OK;
}

void client_identify(Client *client)
{
    connection_identify(client->connection, stream_client_name(client->stream));
}

void client_close(Client *client)
{
    connection_close(client->connection);
}

const Failure *client_authenticate(Client *client, Bytes token)
{
    Buffer *map = &client->request;
    Error error;

    pack_map(map, token.size > 0);
    if (token.size > 0) {
        pack_string(map, "token");
        pack_bin(map, token);
    }
    Status status = connection_authenticate(client->connection, buffer_bytes(map), &error);
    buffer_clear(map);
    if (status == STATUS_OK) {
        return NULL;
    }
    return token.size > 0 ? &FAILURE_INVALID_TOKEN : &FAILURE_USER_EMPTY;
}

void client_drained(Client *client)
{
    if (client->wants_room && (client_regains_room(client) || client_gets_on(client))) {
        connection_drained(client->connection);
    }
    if (!client->wants_room && !client->paused) {
        list_take_all(&client->working, &client->held);
    }
}

static void tick(Client *client, Millis now_ms)
{
    Millis due_ms = NEVER;

    LIST_EACH (node, &client->rpcs) {
        due_ms = min_u64(due_ms, rpc_tick(CONTAINER_OF(node, Rpc, membership), now_ms));
    }
    client->due_ms = max_u64(due_ms, now_ms + TICK_MS_MIN);
}

static void arm(Client *client)
{
    if (client->due_ms == NEVER && !client->wants_room) {
        return;
    }
    Millis now_ms = client_now(client);
    Millis due_ms = min_u64(client->due_ms, client->wants_room ? now_ms + ROOM_CHECK_MS : NEVER);

    if (due_ms < client->armed_ms || client->armed_ms <= now_ms) {
        client->armed_ms = due_ms;
        stream_tick_after(client->stream, max_u64(due_ms, now_ms) - now_ms);
    }
}

/* Takes what other threads have left. False, and they wake the stream again, if all is done. */
static bool collect(Client *client, List *mail)
{
    bool has_gets = gets_can_run(client);

    pthread_mutex_lock(&client->lock);
    list_take_all(mail, &client->mailbox);
    LIST_EACH (node, &client->wakeups) {
        Rpc *rpc = CONTAINER_OF(node, Rpc, wakeup);

        list_remove(node);
        rpc->owed_wakeup = true;
        list_remove(&rpc->waiting);
        list_append(&client->working, &rpc->waiting);
    }
    bool running = has_gets || !list_is_empty(mail) || !list_is_empty(&client->working);
    client->running = running;
    pthread_mutex_unlock(&client->lock);
    return running;
}

static void run_round(Client *client, List *mail)
{
    LIST_EACH (node, mail) {
        Ask *ask = CONTAINER_OF(node, Ask, mail);

        list_remove(node);
        if (ask == &client->gets.barrier) {
            gets_pass_barrier(&client->gets);
        } else {
            ask_deliver(ask);
        }
    }
    while (!list_is_empty(&client->working)) {
        Rpc *rpc = CONTAINER_OF(client->working.next, Rpc, waiting);

        list_remove(&rpc->waiting);
        rpc_work(rpc);
    }
    gets_run(client);
    if (client->has_asked) {
        client->has_asked = false;
        connection_end_run(client->connection);
    }
}

/* A client that always has more to do leaves its loop to the others now and then. */
static void yield(Client *client)
{
    pthread_mutex_lock(&client->lock);
    client->running = false;
    pthread_mutex_unlock(&client->lock);
    stream_wake(client->stream);
}

void client_run(Client *client)
{
    List mail;

    client_drained(client);
    if (client->due_ms != NEVER && client_now(client) >= client->due_ms) {
        tick(client, client_now(client));
    }
    list_init(&mail);
    for (size_t rounds = 1; collect(client, &mail); rounds++) {
        run_round(client, &mail);
        if (rounds == ROUNDS_MAX) {
            yield(client);
            break;
        }
    }
    arm(client);
}
