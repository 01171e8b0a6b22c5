#include "node/runtime/peers/keepalives.h"

#include "node/runtime/base/process.h"
#include "node/runtime/peers/greeting.h"
#include "replication/raft/membership.h"
#include "wal/base/list.h"
#include "wal/base/memory.h"

#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

/* An idle link is kept open, as there is no time to dial when it is needed. */
#define KEEP_OPEN_MS 5000
#define LINK_BYTES_MAX (4 * KIB)

struct Pulse {
    List node;
    MemberId peer;
    char address[ADDRESS_BYTES_MAX];
    atomic_bool unwanted; /* the thread frees it */
    atomic_bool backlogged;
    atomic_bool echoed;
    atomic_bool link_closed;
    Link *link;
    Millis ping_ms;
};

struct Pulses {
    const Credentials *self;
    Millis interval_ms;
    pthread_t thread;
    _Atomic Millis turn_due_ms;
    atomic_bool stopping;
    pthread_mutex_t lock; /* guards `all` */
    List all;
};

static void on_frame(void *owner, uint32_t id, Bytes body)
{
    (void)body;
    if (id == FRAME_PULSE) {
        ((Pulse *)owner)->echoed = true;
    }
}

static void on_closed(void *owner, const char *reason)
{
    (void)reason;
    ((Pulse *)owner)->link_closed = true;
}

static void send_frame(const Pulses *pulses, Pulse *pulse, uint32_t kind)
{
    static const LinkEvents events = {.frame = on_frame, .closed = on_closed};
    Error error;

    if (pulse->link == NULL &&
        peer_greeting_dial(pulses->self, pulse->peer, pulse->address, &events, pulse, &pulse->link,
                           &error) != STATUS_OK) {
        return;
    }
    if (link_backlog(pulse->link) < LINK_BYTES_MAX) {
        link_queue(pulse->link, kind, (Bytes){0});
    }
    link_flush(pulse->link);
}

static void tend(Pulses *pulses, Pulse *pulse, Millis now_ms)
{
    bool unwanted = pulse->unwanted || pulses->stopping;
    bool held_up = pulse->backlogged || now_ms > pulses->turn_due_ms;

    if (pulse->link != NULL && atomic_exchange(&pulse->link_closed, false)) {
        link_release(pulse->link);
        pulse->link = NULL;
    }
    if (!unwanted && (held_up || now_ms >= pulse->ping_ms)) {
        pulse->ping_ms = now_ms + KEEP_OPEN_MS;
        send_frame(pulses, pulse, held_up ? FRAME_PULSE : FRAME_PING);
    } else if (unwanted && pulse->link != NULL) {
        link_close(pulse->link);
    } else if (unwanted) {
        list_remove(&pulse->node);
        free(pulse);
    }
}

static void *run(void *argument)
{
    Pulses *pulses = argument;
    bool ended = false;

    while (!ended) {
        usleep(pulses->stopping ? 1000 : (useconds_t)pulses->interval_ms * 1000);
        pthread_mutex_lock(&pulses->lock);
        LIST_EACH (node, &pulses->all) {
            tend(pulses, CONTAINER_OF(node, Pulse, node), process_monotonic_ms());
        }
        ended = pulses->stopping && list_is_empty(&pulses->all);
        pthread_mutex_unlock(&pulses->lock);
    }
    return NULL;
}

Pulses *pulses_start(const Credentials *self, Millis interval_ms)
{
    Pulses *pulses = NEW(Pulses);

    pulses->self = self;
    pulses->interval_ms = min_u64(interval_ms, 100);
    pulses->turn_due_ms = UINT64_MAX;
    pthread_mutex_init(&pulses->lock, NULL);
    list_init(&pulses->all);
    pulses->thread = process_start_thread("pulses", run, pulses);
    return pulses;
}

void pulses_stop(Pulses *pulses)
{
    pulses->stopping = true;
    pthread_join(pulses->thread, NULL);
    pthread_mutex_destroy(&pulses->lock);
    free(pulses);
}

void pulses_note_turn(Pulses *pulses, Millis now_ms, Millis sleep_ms)
{
    atomic_store_explicit(&pulses->turn_due_ms, now_ms + sleep_ms + pulses->interval_ms,
                          memory_order_relaxed);
}

Pulse *pulse_open(Pulses *pulses, MemberId peer, const char *address)
{
    Pulse *pulse = NEW(Pulse);

    pulse->peer = peer;
    (void)snprintf(pulse->address, sizeof pulse->address, "%s", address);
    pthread_mutex_lock(&pulses->lock);
    list_append(&pulses->all, &pulse->node);
    pthread_mutex_unlock(&pulses->lock);
    return pulse;
}

void pulse_close(Pulse *pulse)
{
    pulse->unwanted = true;
}

bool pulse_exchange(Pulse *pulse, bool backlogged)
{
    atomic_store_explicit(&pulse->backlogged, backlogged, memory_order_relaxed);
    return pulse->echoed && atomic_exchange(&pulse->echoed, false);
}
