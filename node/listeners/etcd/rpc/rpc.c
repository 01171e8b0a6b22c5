#include "node/listeners/etcd/rpc/client_state.h"

#include "wal/base/memory.h"

/* A call that needs a leader ends after the longer of these without one. */
#define LEADERLESS_MS 3000
#define LEADERLESS_ELECTIONS 6
#define LEADER_CHECK_MS 500
#define SIZE_BYTES sizeof(uint32_t)

static void put_on(List *list, Rpc *rpc)
{
    list_remove(&rpc->waiting);
    list_append(list, &rpc->waiting);
}

static void schedule(Rpc *rpc)
{
    put_on(&rpc->client->working, rpc);
}

static bool streams(const Rpc *rpc)
{
    return rpc->method->client_streams || rpc->method->server_streams;
}

static void tick_by(Rpc *rpc, Millis at_ms)
{
    rpc->client->due_ms = min_u64(rpc->client->due_ms, at_ms);
}

Rpc *rpc_open(Client *client, const Method *method, const RpcOptions *options,
              const Carrier *carrier, void *context)
{
    /* As with etcd, a node that checks no tokens does not mind what is sent as one. */
    size_t token_bytes = service_needs_tokens(client->shared->service) ? options->token.size : 0;
    Rpc *rpc = memory_allocate(sizeof *rpc + method->state_bytes + token_bytes);
    uint8_t *token = (uint8_t *)(rpc + 1) + method->state_bytes;

    *rpc = (Rpc){.client = client,
                 .shared = client->shared,
                 .state = memset(rpc + 1, 0, method->state_bytes),
                 .method = method,
                 .carrier = carrier,
                 .context = context,
                 .token = bytes_of(token, token_bytes),
                 .deadline_ms = NEVER,
                 .alarm_ms = NEVER,
                 .needs_leader = options->needs_leader};
    if (token_bytes > 0) {
        memcpy(token, options->token.data, token_bytes);
    }
    list_init(&rpc->asks);
    list_init(&rpc->waiting);
    list_init(&rpc->wakeup);
    list_append(&client->rpcs, &rpc->membership);
    if (options->has_timeout) {
        rpc->deadline_ms = client_now(client) + min_u64(options->timeout_ms, INT64_MAX);
        tick_by(rpc, rpc->deadline_ms);
    }
    if (rpc->needs_leader) {
        schedule(rpc);
    }
    return rpc;
}

static void drop_input(Rpc *rpc)
{
    if (rpc->reserved_bytes > 0) {
        client_unreserve(rpc->client, rpc->reserved_bytes);
    }
    rpc->reserved_bytes = 0;
    rpc->request = NULL;
    rpc->input_taken = 0;
    buffer_free(&rpc->input);
}

void rpc_end(Rpc *rpc, const Failure *failure)
{
    if (!rpc->ended) {
        rpc->ended = true;
        rpc->carrier->finish(rpc->context, failure);
        drop_input(rpc);
        /* Its method may still be looking at the request. */
        schedule(rpc);
    }
}

static const Failure *reserve(Rpc *rpc, size_t bytes)
{
    if (!client_reserve(rpc->client, bytes)) {
        return &FAILURE_TOO_MANY_REQUESTS;
    }
    rpc->reserved_bytes += bytes;
    return NULL;
}

static const Failure *queue_message(Rpc *rpc, Bytes message)
{
    const Failure *failure = reserve(rpc, SIZE_BYTES + message.size);

    if (failure == NULL) {
        store_u32(buffer_extend(&rpc->input, SIZE_BYTES), (uint32_t)message.size);
        buffer_append(&rpc->input, message);
    }
    return failure;
}

/* Decoding it now spares a copy. */
static const Failure *keep_only_message(Rpc *rpc, Bytes message)
{
    const Failure *failure =
        message_decode(rpc->method->request, message, &rpc->arena, &rpc->request);

    rpc->request_bytes = message.size;
    failure = failure != NULL ? failure : reserve(rpc, rpc->arena.bytes);
    if (failure != NULL) {
        arena_free(&rpc->arena);
    }
    return failure;
}

void rpc_receive(Rpc *rpc, Bytes message)
{
    if (rpc->ended || (rpc->received++ > 0 && !rpc->method->client_streams)) {
        return;
    }
    const Failure *failure =
        rpc->method->client_streams ? queue_message(rpc, message) : keep_only_message(rpc, message);
    if (failure != NULL) {
        rpc_end(rpc, failure);
    } else {
        schedule(rpc);
    }
}

void rpc_half_close(Rpc *rpc)
{
    static const Failure no_request = {CODE_INTERNAL, "the call has no request message"};

    if (rpc->method->client_streams) {
        rpc->half_closed = true;
        schedule(rpc);
    } else if (rpc->received == 0) {
        rpc_end(rpc, &no_request);
    }
}

static void free_rpc(Rpc *rpc)
{
    Client *client = rpc->client;

    if (rpc->method->release != NULL) {
        rpc->method->release(rpc);
    }
    if (rpc->was_woken) {
        pthread_mutex_lock(&client->lock);
        list_remove(&rpc->wakeup);
        pthread_mutex_unlock(&client->lock);
    }
    list_remove(&rpc->waiting);
    list_remove(&rpc->membership);
    free(rpc);
}

void rpc_tidy(Rpc *rpc)
{
    if (!rpc->ended || !list_is_empty(&rpc->asks)) {
        return;
    }
    arena_free(&rpc->arena);
    if (rpc->kept_bytes > 0) {
        client_unkeep(rpc->client, rpc->kept_bytes);
        rpc->kept_bytes = 0;
    }
    if (rpc->closed) {
        free_rpc(rpc);
    }
}

void rpc_close(Rpc *rpc)
{
    rpc->ended = true;
    rpc->closed = true;
    drop_input(rpc);
    rpc_tidy(rpc);
}

void rpc_send(Rpc *rpc, Buffer *response)
{
    if (!rpc->ended) {
        rpc->carrier->send(rpc->context, response);
    }
    buffer_free(response);
    if (!rpc->method->server_streams) {
        rpc_end(rpc, NULL);
    }
}

void rpc_send_message(Rpc *rpc, const ProtobufCMessage *response)
{
    Buffer encoded = {0};

    message_append(&encoded, response);
    rpc_send(rpc, &encoded);
}

/* Without room, it works again when there is. */
static bool may_go_on(Rpc *rpc)
{
    if (rpc->ended || (streams(rpc) && !rpc->carrier->has_room(rpc->context))) {
        return false;
    }
    if (rpc->client->paused || !client_has_room(rpc->client)) {
        put_on(&rpc->client->held, rpc);
        return false;
    }
    return true;
}

bool rpc_has_room(Rpc *rpc)
{
    bool has_room = may_go_on(rpc);

    rpc->owed_wakeup |= !has_room;
    return has_room;
}

void rpc_pause(Rpc *rpc, bool paused)
{
    if (rpc->paused && !paused) {
        schedule(rpc);
    }
    rpc->paused = paused;
}

void rpc_wake(Rpc *rpc)
{
    Client *client = rpc->client;

    pthread_mutex_lock(&client->lock);
    bool is_first = list_is_empty(&client->wakeups) && !client->running;
    rpc->was_woken = true;
    if (list_is_empty(&rpc->wakeup)) {
        list_append(&client->wakeups, &rpc->wakeup);
    }
    pthread_mutex_unlock(&client->lock);
    if (is_first) {
        stream_wake(client->stream);
    }
}

void rpc_wake_after(Rpc *rpc, Millis delay_ms)
{
    rpc->alarm_ms = client_now(rpc->client) + min_u64(delay_ms, INT64_MAX);
    tick_by(rpc, rpc->alarm_ms);
}

/* Even a new call is held through an election. A node knows of its leader's death at once, just as
 * that leader's watchers come over, and a refusal would have Kubernetes list everything anew. */
static void check_leader(Rpc *rpc)
{
    Millis election_ms = rpc->shared->configuration->replica.election_ms;

    if (service_standing(rpc->shared->service).leaderless_ms >=
        max_u64(LEADERLESS_MS, LEADERLESS_ELECTIONS * election_ms)) {
        rpc_end(rpc, &FAILURE_NO_LEADER);
    }
}

Millis rpc_tick(Rpc *rpc, Millis now_ms)
{
    bool watches_leader = rpc->needs_leader && streams(rpc);

    if (now_ms >= rpc->deadline_ms) {
        rpc_end(rpc, &FAILURE_DEADLINE);
    } else if (watches_leader) {
        check_leader(rpc);
    }
    if (rpc->ended) {
        return NEVER;
    }
    if (now_ms >= rpc->alarm_ms) {
        rpc->alarm_ms = NEVER;
        rpc->owed_wakeup = true;
        schedule(rpc);
    }
    return min_u64(min_u64(rpc->deadline_ms, rpc->alarm_ms),
                   watches_leader ? now_ms + LEADER_CHECK_MS : NEVER);
}

static void take_only_message(Rpc *rpc)
{
    const ProtobufCMessage *request = rpc->request;

    drop_input(rpc);
    if (rpc->method->server_streams) {
        if (!client_keep(rpc->client, rpc->arena.bytes)) {
            rpc_end(rpc, &FAILURE_TOO_MANY_REQUESTS);
            return;
        }
        rpc->kept_bytes = rpc->arena.bytes;
    }
    rpc->method->receive(rpc, request);
}

/* Frees the front of the input once that is its larger half, so that a steady stream stays small.
 */
static void pass_input(Rpc *rpc, size_t bytes)
{
    Buffer *input = &rpc->input;

    rpc->input_taken += bytes;
    if (rpc->input_taken == input->size) {
        drop_input(rpc);
    } else if (rpc->input_taken > input->size / 2) {
        Buffer rest = {0};

        buffer_append(&rest, bytes_after(buffer_bytes(input), rpc->input_taken));
        buffer_free(input);
        *input = rest;
        client_unreserve(rpc->client, rpc->input_taken);
        rpc->reserved_bytes -= rpc->input_taken;
        rpc->input_taken = 0;
    }
}

static void take_next_message(Rpc *rpc)
{
    const uint8_t *next = rpc->input.data + rpc->input_taken;
    Bytes encoded = bytes_of(next + SIZE_BYTES, load_u32(next));
    ProtobufCMessage *request = NULL;
    const Failure *failure = message_decode(rpc->method->request, encoded, &rpc->arena, &request);

    pass_input(rpc, SIZE_BYTES + encoded.size);
    if (failure != NULL) {
        rpc_end(rpc, failure);
    } else {
        rpc->method->receive(rpc, request);
    }
    arena_free(&rpc->arena);
}

void rpc_work(Rpc *rpc)
{
    const Method *method = rpc->method;

    if (!rpc->begun && rpc->needs_leader) {
        check_leader(rpc);
        tick_by(rpc, streams(rpc) ? client_now(rpc->client) + LEADER_CHECK_MS : NEVER);
    }
    rpc->begun = true;
    if (rpc->request != NULL && may_go_on(rpc)) {
        take_only_message(rpc);
    }
    while (rpc->input.size > 0 && !rpc->paused && may_go_on(rpc)) {
        take_next_message(rpc);
    }
    if (rpc->half_closed && rpc->input.size == 0 && !rpc->ended) {
        rpc->half_closed = false;
        if (method->half_closed != NULL) {
            method->half_closed(rpc);
        }
    }
    if (rpc->owed_wakeup && !rpc->ended) {
        rpc->owed_wakeup = false;
        if (method->woken != NULL) {
            method->woken(rpc);
        }
    }
    rpc_tidy(rpc);
}

Etcd__Header rpc_header(const Rpc *rpc, CommitId revision)
{
    Standing standing = service_standing(rpc->shared->service);
    Etcd__Header header = ETCD__HEADER__INIT;

    header.cluster_id = standing.cluster;
    header.member_id = rpc->shared->configuration->replica.id;
    header.revision = (int64_t)revision;
    header.raft_term = max_u64(standing.term, 1);
    return header;
}

void rpc_send_header(Rpc *rpc, CommitId revision)
{
    Etcd__Header header = rpc_header(rpc, revision);
    Buffer encoded = {0};

    message_append_field(&encoded, FIELD_NUMBER_HEADER, &header.base);
    rpc_send(rpc, &encoded);
}
