#include "node/listeners/etcd/rpc/client_state.h"

#include "node/api/operations.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

Millis ask_patience_ms(const Rpc *rpc)
{
    if (rpc->deadline_ms == NEVER) {
        return ASK_PATIENCE_MS;
    }
    Millis now_ms = client_now(rpc->client);
    return min_u64(max_u64(rpc->deadline_ms, now_ms) - now_ms, ASK_PATIENCE_MS);
}

/* Starts the client's request with the fields, and with the token. */
static Buffer *open_request(Rpc *rpc, Bytes fields, size_t more_fields, bool trusted)
{
    Buffer *request = &rpc->client->request;
    bool has_token = rpc->token.size > 0 && !trusted;
    size_t count = 0;
    bool is_map = fields.size == 0 || unpack_map(&fields, &count);

    ASSERT(is_map);
    pack_map(request, count + more_fields + has_token);
    if (has_token) {
        pack_string(request, "token");
        pack_bin(request, rpc->token);
    }
    buffer_append(request, fields);
    return request;
}

static void send_request(Ask *ask, Rpc *rpc, const Operation *operation, bool trusted,
                         AskDone *done)
{
    Client *client = rpc->client;
    Question question = {operation, ask, rpc->arena.bytes, &rpc->ended};

    if (!rpc->ended) {
        *ask = (Ask){.rpc = rpc, .done = done};
        list_append(&rpc->asks, &ask->membership);
        client->has_asked = true;
        connection_ask(client->connection, (uintptr_t)ask, &question, trusted,
                       buffer_bytes(&client->request));
    }
    buffer_clear(&client->request);
}

static void send_read(Ask *ask, Rpc *rpc, const Operation *read, ViewChoice view, bool trusted,
                      AskDone *done)
{
    Buffer *request = open_request(rpc, (Bytes){0}, 1 + !view.linearizable, trusted);

    pack_uint_field(request, "timeout_ms", ask_patience_ms(rpc));
    if (!view.linearizable) {
        pack_uint_field(request, "at_least", view.at_least);
    }
    send_request(ask, rpc, read, trusted, done);
}

void ask_read(Ask *ask, Rpc *rpc, const Operation *read, ViewChoice view, AskDone *done)
{
    send_read(ask, rpc, read, view, false, done);
    ask->stale_read = view.linearizable ? NULL : read;
}

void ask_read_trusted(Ask *ask, Rpc *rpc, const Operation *read, ViewChoice view, AskDone *done)
{
    send_read(ask, rpc, read, view, true, done);
}

static void send_operation(Ask *ask, Rpc *rpc, const char *name, Bytes fields, bool trusted,
                           Millis timeout_ms, AskDone *done)
{
    Buffer *request = open_request(rpc, fields, 2, trusted);
    const Operation *operation = NULL;
    Error error;
    Status status = operation_find(bytes_of_string(name), true, &operation, &error);

    ASSERT(status == STATUS_OK);
    pack_string_field(request, "op", name);
    pack_uint_field(request, "timeout_ms", timeout_ms);
    send_request(ask, rpc, operation, trusted, done);
}

void ask_operation(Ask *ask, Rpc *rpc, const char *name, Bytes fields, AskDone *done)
{
    send_operation(ask, rpc, name, fields, false, ask_patience_ms(rpc), done);
}

void ask_trusted(Ask *ask, Rpc *rpc, const char *name, Bytes fields, AskDone *done)
{
    send_operation(ask, rpc, name, fields, true, ask_patience_ms(rpc), done);
}

void ask_within(Ask *ask, Rpc *rpc, const char *name, Bytes fields, Millis timeout_ms,
                AskDone *done)
{
    send_operation(ask, rpc, name, fields, false, timeout_ms, done);
}

void ask_drop(Ask *ask)
{
    list_remove(&ask->membership);
    buffer_free(&ask->reply);
    if (ask->abandon != NULL) {
        ask->abandon(ask);
    }
}

static const Failure *failure_of(Ask *ask, Bytes reply, Refusal *refusal)
{
    const Rpc *rpc = ask->rpc;

    if (reply.size == 0 || !refusal_read(refusal, reply, rpc->token.size > 0)) {
        return ask->failure;
    }
    ask->status = refusal->status;
    if (ask->status == STATUS_UNAVAILABLE && !service_standing(rpc->shared->service).has_leader) {
        return &FAILURE_NO_LEADER;
    }
    return &refusal->failure;
}

void ask_deliver(Ask *ask)
{
    Rpc *rpc = ask->rpc;
    Buffer reply = ask->reply;
    Refusal refusal;

    if (!rpc->ended && rpc->deadline_ms != NEVER && client_now(rpc->client) >= rpc->deadline_ms) {
        rpc_end(rpc, &FAILURE_DEADLINE);
    }
    if (rpc->ended) {
        ask_drop(ask);
        rpc_tidy(rpc);
        return;
    }
    list_remove(&ask->membership);
    ask->reply = (Buffer){0};
    const Failure *failure = failure_of(ask, buffer_bytes(&reply), &refusal);
    if (failure == &FAILURE_FUTURE_REVISION && ask->stale_read != NULL &&
        service_standing(rpc->shared->service).has_leader) {
        ask_read(ask, rpc, ask->stale_read, LINEARIZABLE, ask->done);
    } else {
        ask->done(ask, failure, buffer_bytes(&reply));
    }
    buffer_free(&reply);
}
