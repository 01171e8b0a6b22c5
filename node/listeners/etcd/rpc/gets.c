#include "node/listeners/etcd/rpc/gets.h"

#include "engine/prefetch.h"
#include "node/listeners/etcd/rpc/checks.h"
#include "node/listeners/etcd/rpc/client_state.h"
#include "wal/base/pack.h"

/* What a get that waits here counts for. One that is larger goes alone. */
#define GET_BYTES (1 * KIB)

static Get *get_in(List *node)
{
    return CONTAINER_OF(node, Get, ask.mail);
}

void gets_init(Gets *gets)
{
    *gets = (Gets){0};
    list_init(&gets->unconfirmed);
    list_init(&gets->confirming);
    list_init(&gets->ready);
}

void gets_free(Gets *gets)
{
    buffer_free(&gets->barrier.reply);
}

static void unreserve(Ask *ask)
{
    client_unreserve(ask->rpc->client, GET_BYTES);
}

void ask_get(Get *get, Rpc *rpc, const Operation *read, Bytes key, bool linearizable, AskDone *done)
{
    Gets *gets = &rpc->client->gets;

    if (rpc->ended || rpc->arena.bytes > GET_BYTES || !client_reserve(rpc->client, GET_BYTES)) {
        ask_read(&get->ask, rpc, read, linearizable ? LINEARIZABLE : AT_LEAST(0), done);
        return;
    }
    *get = (Get){{.rpc = rpc, .done = done, .abandon = unreserve}, read, key};
    list_append(&rpc->asks, &get->ask.membership);
    list_append(linearizable ? &gets->unconfirmed : &gets->ready, &get->ask.mail);
}

static Get *take_first(List *list)
{
    Get *get = get_in(list->next);

    list_remove(&get->ask.mail);
    unreserve(&get->ask);
    get->ask.abandon = NULL;
    return get;
}

void gets_pass_barrier(Gets *gets)
{
    Bytes refusal = buffer_bytes(&gets->barrier.reply);

    if (refusal.size == 0) {
        list_take_all(&gets->ready, &gets->confirming);
    }
    while (!list_is_empty(&gets->confirming)) {
        Get *get = take_first(&gets->confirming);

        buffer_append(&get->ask.reply, refusal);
        ask_deliver(&get->ask);
    }
    buffer_free(&gets->barrier.reply);
}

/* It serves only the gets that came before it. Each has its own token checked afterwards. */
static void ask_for_barrier(Client *client)
{
    Gets *gets = &client->gets;

    list_take_all(&gets->confirming, &gets->unconfirmed);
    pack_map(&client->request, 1);
    pack_uint_field(&client->request, "timeout_ms", ASK_PATIENCE_MS);
    client->has_asked = true;
    connection_ask(client->connection, (uintptr_t)&gets->barrier, &(Question){&READ_NOTHING}, true,
                   buffer_bytes(&client->request));
    buffer_clear(&client->request);
}

/* Returns how many it looked at. */
static size_t look_ahead(Client *client)
{
    Prefetch prefetch;

    prefetch.count = 0;
    LIST_EACH (node, &client->gets.ready) {
        prefetch.keys[prefetch.count++] = get_in(node)->key;
        if (prefetch.count == PREFETCH_KEYS_MAX) {
            break;
        }
    }
    service_prefetch(client->shared->service, &prefetch);
    return prefetch.count;
}

static void run_get(Get *get)
{
    Ask *ask = &get->ask;

    if (ask->rpc->ended) {
        ask_deliver(ask);
    } else {
        list_remove(&ask->membership);
        ask_read(ask, ask->rpc, get->read, AT_LEAST(0), ask->done);
    }
}

bool gets_can_run(Client *client)
{
    return !list_is_empty(&client->gets.ready) && !client->paused && client_has_room(client);
}

void gets_run(Client *client)
{
    Gets *gets = &client->gets;

    if (list_is_empty(&gets->confirming) && !list_is_empty(&gets->unconfirmed)) {
        ask_for_barrier(client);
    }
    for (size_t seen = 0; gets_can_run(client); seen--) {
        seen = seen > 0 ? seen : look_ahead(client);
        run_get(take_first(&gets->ready));
    }
}
