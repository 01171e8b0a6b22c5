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

struct Keepalive {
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

struct Keepalives {
    const PeerSelf *self;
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
    if (id == FRAME_KEEPALIVE) {
        ((Keepalive *)owner)->echoed = true;
    }
}

static void on_closed(void *owner, const char *reason)
{
    (void)reason;
    ((Keepalive *)owner)->link_closed = true;
}

static void send_frame(const Keepalives *keepalives, Keepalive *keepalive, uint32_t kind)
{
    static const LinkEvents events = {.frame = on_frame, .closed = on_closed};
    Error error;

    if (keepalive->link == NULL &&
        peer_greeting_dial(keepalives->self, keepalive->peer, keepalive->address, &events,
                           keepalive, &keepalive->link, &error) != STATUS_OK) {
        return;
    }
    if (link_backlog(keepalive->link) < LINK_BYTES_MAX) {
        link_queue(keepalive->link, kind, (Bytes){0});
    }
    link_flush(keepalive->link);
}

static void tend(Keepalives *keepalives, Keepalive *keepalive, Millis now_ms)
{
    bool unwanted = keepalive->unwanted || keepalives->stopping;
    bool held_up = keepalive->backlogged || now_ms > keepalives->turn_due_ms;

    if (keepalive->link != NULL && atomic_exchange(&keepalive->link_closed, false)) {
        link_release(keepalive->link);
        keepalive->link = NULL;
    }
    if (!unwanted && (held_up || now_ms >= keepalive->ping_ms)) {
        keepalive->ping_ms = now_ms + KEEP_OPEN_MS;
        send_frame(keepalives, keepalive, held_up ? FRAME_KEEPALIVE : FRAME_PING);
    } else if (unwanted && keepalive->link != NULL) {
        link_close(keepalive->link);
    } else if (unwanted) {
        list_remove(&keepalive->node);
        free(keepalive);
    }
}

static void *run(void *argument)
{
    Keepalives *keepalives = argument;
    bool ended = false;

    while (!ended) {
        usleep(keepalives->stopping ? 1000 : (useconds_t)keepalives->interval_ms * 1000);
        pthread_mutex_lock(&keepalives->lock);
        LIST_EACH (node, &keepalives->all) {
            tend(keepalives, CONTAINER_OF(node, Keepalive, node), process_monotonic_ms());
        }
        ended = keepalives->stopping && list_is_empty(&keepalives->all);
        pthread_mutex_unlock(&keepalives->lock);
    }
    return NULL;
}

Keepalives *keepalives_start(const PeerSelf *self, Millis interval_ms)
{
    Keepalives *keepalives = NEW(Keepalives);

    keepalives->self = self;
    keepalives->interval_ms = min_u64(interval_ms, 100);
    keepalives->turn_due_ms = UINT64_MAX;
    pthread_mutex_init(&keepalives->lock, NULL);
    list_init(&keepalives->all);
    keepalives->thread = process_start_thread("keepalives", run, keepalives);
    return keepalives;
}

void keepalives_stop(Keepalives *keepalives)
{
    keepalives->stopping = true;
    pthread_join(keepalives->thread, NULL);
    pthread_mutex_destroy(&keepalives->lock);
    free(keepalives);
}

void keepalives_note_turn(Keepalives *keepalives, Millis now_ms, Millis sleep_ms)
{
    atomic_store_explicit(&keepalives->turn_due_ms, now_ms + sleep_ms + keepalives->interval_ms,
                          memory_order_relaxed);
}

Keepalive *keepalive_open(Keepalives *keepalives, MemberId peer, const char *address)
{
    Keepalive *keepalive = NEW(Keepalive);

    keepalive->peer = peer;
    (void)snprintf(keepalive->address, sizeof keepalive->address, "%s", address);
    pthread_mutex_lock(&keepalives->lock);
    list_append(&keepalives->all, &keepalive->node);
    pthread_mutex_unlock(&keepalives->lock);
    return keepalive;
}

void keepalive_close(Keepalive *keepalive)
{
    keepalive->unwanted = true;
}

bool keepalive_exchange(Keepalive *keepalive, bool backlogged)
{
    atomic_store_explicit(&keepalive->backlogged, backlogged, memory_order_relaxed);
    return keepalive->echoed && atomic_exchange(&keepalive->echoed, false);
}
