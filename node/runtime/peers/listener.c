#include "node/runtime/peers/listener.h"

#include "node/runtime/base/log.h"
#include "node/runtime/peers/rivals.h"
#include "replication/link/listener.h"
#include "wal/base/memory.h"

#include <pthread.h>
#include <stdio.h>

#define VISITORS_MAX 96
/* Links are not read while this much waits for the core thread. */
#define INBOX_BYTES_MAX (64 * MIB)
#define PARTIAL_BYTES_MAX (8 * PEER_MESSAGE_BYTES_MAX)
#define ANSWERS_BYTES_MAX (64 * KIB)
/* A peer pings, but a large message takes its time to arrive. */
#define SILENT_SWEEPS_MAX 60
#define UNGREETED_SWEEPS_MAX 5
#define ORIGIN_BYTES_MAX (2 * (size_t)ADDRESS_BYTES_MAX)

/* One run of frames from one link. */
typedef struct Delivery {
    Event event;
    PeerListener *listener;
    PeerProcess from;
    bool greeted;
    bool kept_alive;
    Buffer messages; /* each after its size, a u32 */
} Delivery;

typedef struct Visitor {
    List membership;
    PeerListener *listener;
    Link *link;
    _Atomic MemberId id; /* 0 until it has greeted */
    uint64_t run;        /* this and `origin` are set before `id` */
    char origin[ORIGIN_BYTES_MAX];
    Suspicion suspicion; /* the core thread's */
    Delivery *delivery;  /* being gathered */
    atomic_bool opened;  /* until then the link has a deadline of its own */
    atomic_uint silent_sweeps;
} Visitor;

struct PeerListener {
    LinkListener *socket;
    LinkBudget budget;
    MemberId self;
    Inbox *inbox;
    Peers *peers;
    Replica *replica; /* the core thread's; NULL after the stop */
    LogLimit complaints;
    LogLimit own_rivals;
    Rivals rivals;

    pthread_mutex_t lock; /* guards the rest */
    List visitors;
    size_t visitor_count;
    size_t inbox_bytes;
};

static size_t delivery_bytes(const Delivery *delivery)
{
    return sizeof *delivery + delivery->messages.capacity;
}

static void release_inbox(PeerListener *listener, size_t bytes)
{
    pthread_mutex_lock(&listener->lock);
    bool was_full = listener->inbox_bytes >= INBOX_BYTES_MAX;
    listener->inbox_bytes -= bytes;
    if (was_full && listener->inbox_bytes < INBOX_BYTES_MAX) {
        LIST_EACH (node, &listener->visitors) {
            link_resume(CONTAINER_OF(node, Visitor, membership)->link);
        }
    }
    pthread_mutex_unlock(&listener->lock);
}

static void deliver(Event *event)
{
    Delivery *delivery = CONTAINER_OF(event, Delivery, event);
    PeerListener *listener = delivery->listener;
    Bytes rest = buffer_bytes(&delivery->messages);
    bool heard = listener->replica != NULL && !rivals_is_displaced(listener->peers, delivery->from);

    if (delivery->greeted) {
        peers_notice(listener->peers, delivery->from.id);
    }
    if (delivery->kept_alive && heard) {
        replica_peer_busy(listener->replica, delivery->from.id);
    }
    while (rest.size > 0 && heard) {
        Bytes message = bytes_of(rest.data + sizeof(uint32_t), load_u32(rest.data));

        replica_receive(listener->replica, message);
        rest = bytes_after(rest, sizeof(uint32_t) + message.size);
    }
    release_inbox(listener, delivery_bytes(delivery));
    buffer_free(&delivery->messages);
    free(delivery);
}

static PeerProcess process_of(const Visitor *visitor)
{
    return (PeerProcess){visitor->id, visitor->run};
}

static Delivery *gather(Visitor *visitor)
{
    if (visitor->delivery == NULL) {
        visitor->delivery = NEW(Delivery);
        visitor->delivery->event.run = deliver;
        visitor->delivery->listener = visitor->listener;
        visitor->delivery->from = process_of(visitor);
    }
    return visitor->delivery;
}

static void answer(Visitor *visitor, uint32_t id, Bytes body)
{
    if (link_has_room(visitor->link)) {
        link_queue(visitor->link, id, body);
    } else {
        link_close(visitor->link);
    }
}

static Status welcome(Visitor *visitor, Bytes frame, Error *error)
{
    PeerListener *listener = visitor->listener;
    const char *source = link_address(visitor->link);
    PeerGreeting greeting;

    TRY(peer_greeting_read(frame, listener->self, &greeting, error));
    TRY(rivals_check(&listener->rivals, greeting.from, error));
    if (greeting.peer.size > 0) {
        (void)snprintf(visitor->origin, sizeof visitor->origin, "at %.*s that connects from %s",
                       (int)greeting.peer.size, (const char *)greeting.peer.data, source);
    } else {
        (void)snprintf(visitor->origin, sizeof visitor->origin, "that connects from %s", source);
    }
    visitor->run = greeting.from.run;
    visitor->id = greeting.from.id;
    gather(visitor)->greeted = true;
    return STATUS_OK;
}

/* A refused link stays open for a moment, or the refusal might not be read. */
static void take_greeting(Visitor *visitor, uint32_t id, Bytes frame)
{
    Buffer reply = {0};
    Error error;
    bool refused = welcome(visitor, frame, &error) != STATUS_OK;

    if (refused && log_is_due(&visitor->listener->complaints)) {
        log_write(LOG_LEVEL_WARNING, "refused a connection from %s: %s",
                  link_address(visitor->link), error.message);
    }
    peer_greeting_answer(refused ? &error : NULL, visitor->run != 0, &reply);
    answer(visitor, id, buffer_bytes(&reply));
    buffer_free(&reply);
}

static void hear_of_rival(Visitor *visitor, Bytes origin)
{
    if (log_is_due(&visitor->listener->own_rivals)) {
        log_write(LOG_LEVEL_ERROR,
                  "two nodes have the id %u: this one, and one %.*s, which node %u refuses; "
                  "stop that one, or give it an id and a data directory of its own",
                  visitor->listener->self, (int)origin.size, (const char *)origin.data,
                  visitor->id);
    }
}

static void on_opened(void *owner)
{
    ((Visitor *)owner)->opened = true;
}

static void on_frame(void *owner, uint32_t id, Bytes body)
{
    Visitor *visitor = owner;

    if (visitor->id == 0) {
        take_greeting(visitor, id, body);
    } else if (id == FRAME_MESSAGE) {
        Buffer *messages = &gather(visitor)->messages;

        buffer_reserve(messages, sizeof(uint32_t) + body.size);
        store_u32(buffer_extend(messages, sizeof(uint32_t)), (uint32_t)body.size);
        buffer_append(messages, body);
    } else if (id == FRAME_PING && body.size <= sizeof(uint64_t)) {
        answer(visitor, FRAME_PING, body);
    } else if (id == FRAME_KEEPALIVE) {
        gather(visitor)->kept_alive = true;
        answer(visitor, FRAME_KEEPALIVE, (Bytes){0});
    } else if (id == FRAME_RIVAL && body.size > 0 && body.size < ORIGIN_BYTES_MAX) {
        hear_of_rival(visitor, body);
    } else {
        link_close(visitor->link);
    }
}

static void on_run_ended(void *owner)
{
    Visitor *visitor = owner;
    PeerListener *listener = visitor->listener;
    Delivery *delivery = visitor->delivery;

    if (visitor->id != 0) {
        atomic_store_explicit(&visitor->silent_sweeps, 0, memory_order_relaxed);
    }
    if (delivery != NULL) {
        visitor->delivery = NULL;
        pthread_mutex_lock(&listener->lock);
        listener->inbox_bytes += delivery_bytes(delivery);
        if (listener->inbox_bytes >= INBOX_BYTES_MAX) {
            link_pause(visitor->link);
        }
        pthread_mutex_unlock(&listener->lock);
        inbox_post(listener->inbox, &delivery->event);
    }
    if (link_backlog(visitor->link) > 0) {
        link_flush(visitor->link);
    }
}

static void on_closed(void *owner, const char *reason)
{
    Visitor *visitor = owner;
    PeerListener *listener = visitor->listener;

    log_write(LOG_LEVEL_DEBUG, "the peer connection from %s has closed: %s",
              link_address(visitor->link), reason);
    pthread_mutex_lock(&listener->lock);
    list_remove(&visitor->membership);
    listener->visitor_count--;
    pthread_mutex_unlock(&listener->lock);
    free(visitor);
}

static void *on_accepted(void *context, Link *link)
{
    PeerListener *listener = context;
    Visitor *visitor = NULL;

    pthread_mutex_lock(&listener->lock);
    if (listener->visitor_count < VISITORS_MAX) {
        visitor = NEW(Visitor);
        visitor->listener = listener;
        visitor->link = link;
        list_append(&listener->visitors, &visitor->membership);
        listener->visitor_count++;
    }
    pthread_mutex_unlock(&listener->lock);
    if (visitor == NULL && log_is_due(&listener->complaints)) {
        log_write(LOG_LEVEL_WARNING, "refused a connection from %s: the peer port has %d already",
                  link_address(link), VISITORS_MAX);
    }
    return visitor;
}

Status peer_listener_open(const char *url, const PeerSelf *self, PeerListener **listener,
                          Error *error)
{
    static const LinkEvents events = {
        .opened = on_opened, .frame = on_frame, .run_ended = on_run_ended, .closed = on_closed};
    PeerListener *opened = NEW(PeerListener);
    LinkOptions options = {.events = &events,
                           .body_bytes_max = PEER_MESSAGE_BYTES_MAX,
                           .room_bytes = ANSWERS_BYTES_MAX,
                           .network = self->network,
                           .deadlines = peer_deadlines(self),
                           .budget = &opened->budget,
                           .tls = self->credentials->peer_listener};

    opened->budget.input.bytes_max = PARTIAL_BYTES_MAX;
    opened->budget.output.bytes_max = VISITORS_MAX * ANSWERS_BYTES_MAX;
    opened->self = self->credentials->configuration->replica.id;
    pthread_mutex_init(&opened->lock, NULL);
    list_init(&opened->visitors);
    rivals_init(&opened->rivals, opened->self);
    if (link_listen(url, &options, &opened->socket, error) != STATUS_OK) {
        peer_listener_destroy(opened);
        return error->status;
    }
    *listener = opened;
    return STATUS_OK;
}

void peer_listener_start(PeerListener *listener, Inbox *inbox, Peers *peers, Replica *replica)
{
    listener->inbox = inbox;
    listener->peers = peers;
    listener->replica = replica;
    link_listener_start(listener->socket, on_accepted, listener);
}

static bool is_rival(PeerListener *listener, Visitor *visitor)
{
    PeerProcess process = process_of(visitor);
    Error error;

    if (rivals_check(&listener->rivals, process, &error) != STATUS_OK) {
        return true;
    }
    if (!rivals_observe(listener->peers, process, visitor->silent_sweeps == 0,
                        &visitor->suspicion)) {
        return false;
    }
    rivals_note(&listener->rivals, listener->peers, process, visitor->origin);
    return true;
}

void peer_listener_sweep(PeerListener *listener)
{
    rivals_sweep(&listener->rivals, listener->peers);
    pthread_mutex_lock(&listener->lock);
    LIST_EACH (node, &listener->visitors) {
        Visitor *visitor = CONTAINER_OF(node, Visitor, membership);

        if (!visitor->opened) {
            continue;
        }
        if ((visitor->id != 0 && is_rival(listener, visitor)) ||
            ++visitor->silent_sweeps >
                (visitor->id != 0 ? SILENT_SWEEPS_MAX : UNGREETED_SWEEPS_MAX)) {
            link_close(visitor->link);
        }
    }
    pthread_mutex_unlock(&listener->lock);
}

void peer_listener_stop(PeerListener *listener)
{
    listener->replica = NULL;
    link_listener_close(listener->socket);
}

void peer_listener_destroy(PeerListener *listener)
{
    ASSERT(listener->inbox_bytes == 0);
    rivals_destroy(&listener->rivals);
    pthread_mutex_destroy(&listener->lock);
    free(listener);
}
