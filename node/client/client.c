/* A client's life, its keeper thread, and the way into and out of its mutex. */
#include "node/client/client.h"

#include "node/client/failure.h"
#include "node/client/loops.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>
#include <stdio.h>

#define ENDPOINTS_DEFAULT "127.0.0.1:7400,127.0.0.1:7410,127.0.0.1:7420"
#define UNDER_WAY_DEFAULT 1024
#define TICK_MS 100
/* The keeper ticks on for this long after a call, so that busy callers never have to wake it. */
#define LINGER_MS 1000
/* How long closing waits for calls that nobody waits for: the releases of pins. */
#define FAREWELL_MS 250

/* The client whose callback this thread is running. */
static _Thread_local const TideClient *calling_back;

TideStatus client_may_block(void)
{
    if (calling_back != NULL) {
        return REFUSE(
            TIDE_BAD_REQUEST,
            "a callback made a blocking call; use an asynchronous one, or another thread");
    }
    return TIDE_OK;
}

bool client_is_inherited(const TideClient *client)
{
    return client->generation != process_generation();
}

TideStatus client_check(const TideClient *client)
{
    TIDE_REQUIRE(client);
    if (client_is_inherited(client)) {
        return REFUSE(TIDE_BAD_REQUEST, "the client was opened before a fork; use it only in the "
                                        "process that opened it");
    }
    return TIDE_OK;
}

void client_stay_awake(TideClient *client, Millis now_ms)
{
    client->called_at_ms = now_ms;
    if (client->keeper_due_ms == NEVER) {
        client->keeper_due_ms = 0;
        pthread_cond_signal(&client->keeper_wakes);
    }
}

void client_remind_keeper(TideClient *client, Millis time_ms)
{
    if (time_ms < client->keeper_due_ms && client->keeper_due_ms != NEVER) {
        client->keeper_due_ms = time_ms;
        pthread_cond_signal(&client->keeper_wakes);
    }
}

/* Releases the mutex first, so that no other thread waits for the system calls. */
static void unlock_and_flush(TideClient *client)
{
    Link *links[ENDPOINTS_MAX];
    size_t count = 0;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        Endpoint *endpoint = &client->endpoints[i];

        if (endpoint->unflushed > 0) {
            endpoint->unflushed = 0;
            link_retain(endpoint->link);
            links[count++] = endpoint->link;
        }
    }
    pthread_mutex_unlock(&client->mutex);
    for (size_t i = 0; i < count; i++) {
        link_flush(links[i]);
        link_release(links[i]);
    }
}

/* For a thread that is about to wait for the calls. Holds the mutex before and after. */
static void flush_gathered(TideClient *client)
{
    unlock_and_flush(client);
    pthread_mutex_lock(&client->mutex);
}

void client_settle(TideClient *client, size_t callbacks_ended)
{
    client->callbacks_due -= callbacks_ended;
    if (callbacks_ended > 0 || client->call_count == 0) {
        pthread_cond_broadcast(&client->calls_ended);
    }
    unlock_and_flush(client);
}

size_t client_end_call(TideClient *client, Call *call, const Reply *reply)
{
    size_t callbacks = call->asynchronous;

    if (call->end != NULL) {
        calling_back = client;
        call->end(call, reply);
        calling_back = NULL;
    }
    call_free(call);
    return callbacks;
}

static bool must_wait_for_room(const TideClient *client, const Call *call)
{
    return call->asynchronous && calling_back == NULL && client->under_way >= client->under_way_max;
}

static TideStatus admit(TideClient *client, const Call *call)
{
    if (must_wait_for_room(client, call)) {
        flush_gathered(client);
    }
    while (must_wait_for_room(client, call)) {
        pthread_cond_wait(&client->calls_ended, &client->mutex);
    }
    if (client->closing) {
        return REFUSE(TIDE_UNAVAILABLE, "the client is closing; nothing was done");
    }
    if (call->asynchronous && client->under_way / 2 >= client->under_way_max) {
        return REFUSE(TIDE_OVERLOADED,
                      "%zu calls are under way; start fewer from callbacks, or raise under_way_max",
                      client->under_way);
    }
    return TIDE_OK;
}

/* A system call costs more than all the rest of a call, so frames share one where they can. Those
 * held back leave when a run of replies ends, with the next call that cannot wait, or after
 * SOON_MS. */
static bool can_hold_back(const Call *call)
{
    bool is_awaited = call->asynchronous || call->end != NULL;

    return !is_awaited ||
           (call->asynchronous && call->id != 0 && endpoint_can_gather(call->endpoint));
}

static TideStatus start_call(TideClient *client, Call *call)
{
    TIDE_TRY(client_check(client));
    TIDE_TRY(fields_check(&call->fields));
    pthread_mutex_lock(&client->mutex);

    TideStatus status = admit(client, call);
    if (status != TIDE_OK) {
        pthread_mutex_unlock(&client->mutex);
        return status;
    }
    client->callbacks_due += call->asynchronous;
    client_stay_awake(client, clock_now_ms());
    dispatch_start(client, call, client->called_at_ms);
    if (calling_back == client) {
        pthread_mutex_unlock(&client->mutex);
    } else if (can_hold_back(call)) {
        client_remind_keeper(client, client->called_at_ms + SOON_MS);
        pthread_mutex_unlock(&client->mutex);
    } else {
        unlock_and_flush(client);
    }
    return TIDE_OK;
}

TideStatus client_submit(TideClient *client, Call *call)
{
    TideStatus status = start_call(client, call);

    if (status != TIDE_OK) {
        call_free(call);
    }
    return status;
}

/* Holds the mutex before and after, but not throughout. */
static void end_expired_calls(TideClient *client, Millis now_ms)
{
    size_t callbacks_ended = 0;
    List failed;

    list_init(&failed);
    dispatch_expire(client, now_ms, &failed);
    unlock_and_flush(client);
    if (!list_is_empty(&failed)) {
        LIST_EACH (node, &failed) {
            Call *call = CONTAINER_OF(node, Call, in_queue);
            Reply reply;
            bool well_formed = reply_read(buffer_bytes(&call->refusal), &reply);

            ASSERT(well_formed);
            callbacks_ended += client_end_call(client, call, &reply);
        }
        pthread_mutex_lock(&client->mutex);
        client_settle(client, callbacks_ended);
    }
    pthread_mutex_lock(&client->mutex);
}

static void close_endpoints(TideClient *client)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        endpoint_drop(&client->endpoints[i], "the client was closed");
    }
    for (size_t i = 0; i < client->endpoint_count; i++) {
        while (client->endpoints[i].link != NULL) {
            pthread_cond_wait(&client->keeper_wakes, &client->mutex);
        }
    }
}

static void rest(TideClient *client, Millis now_ms)
{
    if (client->call_count == 0 && now_ms > client->called_at_ms + LINGER_MS) {
        client->keeper_due_ms = NEVER;
    }
    while (!client->closing && clock_now_ms() < client->keeper_due_ms) {
        if (client->keeper_due_ms == NEVER) {
            pthread_cond_wait(&client->keeper_wakes, &client->mutex);
        } else {
            condition_wait_until(&client->keeper_wakes, &client->mutex, client->keeper_due_ms);
        }
    }
}

static void *keep(void *argument)
{
    TideClient *client = argument;

    pthread_mutex_lock(&client->mutex);
    while (!client->closing) {
        Millis now_ms = clock_now_ms();

        client->keeper_due_ms = now_ms + TICK_MS;
        for (size_t i = 0; i < client->endpoint_count; i++) {
            endpoint_tick(&client->endpoints[i], now_ms);
        }
        dispatch_waiting(client, now_ms);
        end_expired_calls(client, now_ms);
        rest(client, now_ms);
    }
    end_expired_calls(client, clock_now_ms());
    close_endpoints(client);
    pthread_mutex_unlock(&client->mutex);
    return NULL;
}

static TideClient *client_new(const TideClientOptions *options)
{
    TideClient *client = NEW(TideClient);
    char session[33];

    client->generation = process_generation();
    pthread_mutex_init(&client->mutex, NULL);
    condition_init(&client->keeper_wakes);
    condition_init(&client->calls_ended);
    condition_init(&client->endpoint_heard);
    list_init(&client->waiting);
    list_init(&client->unanswered_writes);
    client->timeout_ms = options->timeout_ms != 0 ? options->timeout_ms : TIMEOUT_MS_DEFAULT;
    client->under_way_max =
        options->under_way_max != 0 ? options->under_way_max : UNDER_WAY_DEFAULT;
    client->opened_at_ms = clock_now_ms();
    client->called_at_ms = client->opened_at_ms;
    (void)snprintf(session, sizeof session, "%016" PRIx64 "%016" PRIx64, random_u64(),
                   random_u64());
    pack_string(&client->session, session);
    return client;
}

static void client_free(TideClient *client)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        free(client->endpoints[i].url);
        buffer_free(&client->endpoints[i].cluster);
        buffer_free(&client->endpoints[i].members);
    }
    free(client->endpoints);
    loops_leave(&client->network);
    credentials_free(&client->credentials);
    buffer_free(&client->cluster);
    buffer_free(&client->session);
    pthread_cond_destroy(&client->endpoint_heard);
    pthread_cond_destroy(&client->calls_ended);
    pthread_cond_destroy(&client->keeper_wakes);
    pthread_mutex_destroy(&client->mutex);
    free(client);
}

static const char *endpoints_from_environment(void)
{
    const char *list = secure_getenv("TIDEMARK_ENDPOINTS");

    return list != NULL && list[0] != '\0' ? list : ENDPOINTS_DEFAULT;
}

TideStatus tide_open(const TideClientOptions *options, TideClient **client)
{
    TideClientOptions chosen;

    TIDE_REQUIRE(client);
    *client = NULL;
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    TideClient *made = client_new(&chosen);
    TideStatus status = credentials_choose(&chosen, &made->credentials);
    if (status == TIDE_OK) {
        status = identity_expect(made, chosen.cluster_id);
    }
    if (status == TIDE_OK) {
        status = endpoints_parse(made, chosen.endpoints != NULL ? chosen.endpoints
                                                                : endpoints_from_environment());
    }
    if (status == TIDE_OK) {
        status = loops_join(&made->network);
    }
    if (status == TIDE_OK) {
        status = thread_start(&made->keeper, keep, made);
    }
    if (status != TIDE_OK) {
        client_free(made);
        return status;
    }
    *client = made;
    return TIDE_OK;
}

void tide_close(TideClient *client)
{
    if (client == NULL || client_is_inherited(client)) {
        return;
    }
    ASSERT(calling_back == NULL);
    Millis until_ms = clock_now_ms() + FAREWELL_MS;

    pthread_mutex_lock(&client->mutex);
    flush_gathered(client);
    while (client->call_count > client->under_way && clock_now_ms() < until_ms) {
        condition_wait_until(&client->calls_ended, &client->mutex, until_ms);
    }
    client->closing = true;
    pthread_cond_signal(&client->keeper_wakes);
    pthread_mutex_unlock(&client->mutex);
    pthread_join(client->keeper, NULL);
    client_free(client);
}

TideStatus tide_drain(TideClient *client)
{
    TIDE_TRY(client_check(client));
    TIDE_TRY(client_may_block());
    pthread_mutex_lock(&client->mutex);
    flush_gathered(client);
    while (client->callbacks_due > 0) {
        pthread_cond_wait(&client->calls_ended, &client->mutex);
    }
    pthread_mutex_unlock(&client->mutex);
    return TIDE_OK;
}
