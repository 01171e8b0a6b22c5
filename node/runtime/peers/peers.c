#include "node/runtime/peers/peers.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"
#include "node/runtime/peers/keepalives.h"
#include "wal/base/memory.h"

#include <stdio.h>

#define REDIAL_MS_MIN 10
#define REDIAL_MS_MAX 200
#define PING_MS 400
/* Silence is counted in pings and not in time, so that this node's own pauses do not count. */
#define SILENT_PINGS_MAX 4
/* With a large message in the kernel's buffers, nothing shows progress until it has arrived. */
#define HELD_UP_PINGS_MAX 25
/* Behind this much, a heartbeat may be late. */
#define HELD_UP_BYTES (256 * KIB)

typedef struct Peer {
    List membership;
    Peers *peers;
    MemberId id;
    char address[ADDRESS_BYTES_MAX]; /* empty once it is no longer routed */
    Link *link;                      /* from the dial until `ended` runs */
    Keepalive *keepalive;            /* while it is found */
    bool found;
    bool unflushed;
    Millis due_ms; /* for the next dial, or with a link the next ping */
    Millis redial_ms;
    unsigned silent_pings;
    bool given_up;
    bool busy; /* it has echoed a keepalive since the last ping */
    uint64_t queued_bytes;
    uint64_t pinged_bytes; /* of those, before the last ping */
    uint64_t sent_bytes;   /* at the last ping, if the link had a backlog then; else UINT64_MAX */
    LogLimit complaints;

    /* Written in the link's events, and read here once the event has come. */
    bool answered;
    bool refused;
    uint64_t run;
    Error trouble;
    atomic_bool opened;
    atomic_bool heard;
    _Atomic uint64_t echoes;
    _Atomic uint64_t arrived_bytes; /* before the last ping that was echoed */
    Event welcomed;
    Event ended;
} Peer;

struct Peers {
    Inbox *inbox;
    Replica *replica; /* NULL before the start and after the stop */
    const PeerSelf *self;
    Keepalives *keepalives;
    List all;
};

static void on_opened(void *owner)
{
    ((Peer *)owner)->opened = true;
}

static void on_frame(void *owner, uint32_t id, Bytes body)
{
    Peer *peer = owner;

    peer->heard = true;
    peer->echoes++;
    if (id == FRAME_PING && body.size == sizeof(uint64_t)) {
        peer->arrived_bytes = load_u64(body.data);
    }
    if (peer->answered) {
        return;
    }
    peer->answered = true;
    peer->refused = peer_greeting_check_answer(body, &peer->run, &peer->trouble) != STATUS_OK;
    if (peer->refused) {
        link_close(peer->link);
    } else {
        inbox_post(peer->peers->inbox, &peer->welcomed);
    }
}

static void on_closed(void *owner, const char *reason)
{
    Peer *peer = owner;

    if (!peer->refused) {
        error_format(&peer->trouble, STATUS_UNAVAILABLE, "%s", reason);
    }
    inbox_post(peer->peers->inbox, &peer->ended);
}

static bool is_wanted(const Peer *peer)
{
    return peer->peers->replica != NULL && strcmp(peer->address, link_address(peer->link)) == 0;
}

static void on_welcomed(Event *event)
{
    Peer *peer = CONTAINER_OF(event, Peer, welcomed);

    if (is_wanted(peer)) {
        log_write(LOG_LEVEL_INFO, "connected to node %u at %s", peer->id, peer->address);
        peer->found = true;
        peer->keepalive = keepalive_open(peer->peers->keepalives, peer->id, peer->address);
        peer->redial_ms = REDIAL_MS_MIN;
        peer->complaints.quiet_until_ms = 0;
        replica_peer_found(peer->peers->replica, peer->id);
    }
}

static void retry_later(Peer *peer, const char *trouble)
{
    /* The first few failures are usual while a cluster starts, or a node restarts. */
    if ((peer->refused || peer->redial_ms == REDIAL_MS_MAX) && log_is_due(&peer->complaints)) {
        log_write(LOG_LEVEL_WARNING, "cannot connect to node %u at %s: %s", peer->id, peer->address,
                  trouble);
    }
    peer->due_ms = process_monotonic_ms() + peer->redial_ms;
    peer->redial_ms = min_u64(2 * peer->redial_ms, REDIAL_MS_MAX);
}

static void on_ended(Event *event)
{
    Peer *peer = CONTAINER_OF(event, Peer, ended);
    const char *trouble = peer->given_up ? "It does not answer" : peer->trouble.message;
    bool was_found = peer->found;

    if (is_wanted(peer)) {
        if (was_found) {
            log_write(LOG_LEVEL_WARNING, "lost the connection to node %u: %s", peer->id, trouble);
        }
        retry_later(peer, trouble);
    } else {
        peer->due_ms = 0;
    }
    if (was_found) {
        keepalive_close(peer->keepalive);
    }
    link_release(peer->link);
    peer->link = NULL;
    peer->found = false;
    if (was_found && peer->peers->replica != NULL) {
        replica_peer_lost(peer->peers->replica, peer->id);
    }
}

static bool queue(Peer *peer, uint32_t kind, Bytes body)
{
    peer->unflushed = true;
    peer->queued_bytes += body.size;
    return link_queue(peer->link, kind, body);
}

static void queue_ping(Peer *peer)
{
    uint8_t body[sizeof(uint64_t)];

    peer->pinged_bytes = peer->queued_bytes;
    store_u64(body, peer->pinged_bytes);
    queue(peer, FRAME_PING, bytes_of(body, sizeof body));
}

static void dial(Peer *peer, Millis now_ms)
{
    static const LinkEvents events = {.opened = on_opened, .frame = on_frame, .closed = on_closed};
    Error error;

    peer->opened = false;
    peer->answered = false;
    peer->refused = false;
    peer->silent_pings = 0;
    peer->given_up = false;
    peer->arrived_bytes = peer->pinged_bytes = peer->queued_bytes;
    peer->sent_bytes = UINT64_MAX;
    if (peer_greeting_dial(peer->peers->self, peer->id, peer->address, &events, peer, &peer->link,
                           &error) != STATUS_OK) {
        retry_later(peer, error.message);
        return;
    }
    peer->unflushed = true;
    peer->due_ms = now_ms + PING_MS;
}

/* After a partition, TCP's back-off is far slower than a new connection. */
static void ping(Peer *peer, Millis now_ms)
{
    uint64_t sent_bytes = link_sent_bytes(peer->link);
    /* A ping may be stuck behind a large message. If a full socket takes more, the peer reads. */
    bool progressed = sent_bytes > peer->sent_bytes;

    peer->sent_bytes = link_backlog(peer->link) > 0 ? sent_bytes : UINT64_MAX;
    /* Until it has opened, the link has deadlines of its own. */
    bool silent = !atomic_exchange(&peer->heard, false) && !progressed && peer->opened;

    peer->silent_pings = silent ? peer->silent_pings + 1 : 0;
    peer->given_up = peer->silent_pings > (peer->busy ? HELD_UP_PINGS_MAX : SILENT_PINGS_MAX);
    peer->busy = false;
    if (peer->given_up) {
        link_close(peer->link);
    } else if (peer->found) {
        queue_ping(peer);
    }
    peer->due_ms = now_ms + PING_MS;
}

static void watch_delay(Peer *peer)
{
    if (peer->queued_bytes - peer->pinged_bytes > HELD_UP_BYTES / 2) {
        queue_ping(peer);
    }
    if (keepalive_exchange(peer->keepalive,
                           peer->queued_bytes - peer->arrived_bytes > HELD_UP_BYTES) &&
        peer->peers->replica != NULL) {
        peer->busy = true;
        replica_peer_busy(peer->peers->replica, peer->id);
    }
}

static void flush(Peer *peer)
{
    if (peer->unflushed && peer->link != NULL) {
        link_flush(peer->link);
    }
    peer->unflushed = false;
}

static Peer *find(const Peers *peers, MemberId id)
{
    LIST_EACH (node, &peers->all) {
        Peer *peer = CONTAINER_OF(node, Peer, membership);

        if (peer->id == id) {
            return peer;
        }
    }
    return NULL;
}

Peers *peers_create(Inbox *inbox, const PeerSelf *self, Millis heartbeat_ms)
{
    Peers *peers = NEW(Peers);

    peers->inbox = inbox;
    peers->self = self;
    peers->keepalives = keepalives_start(self, heartbeat_ms);
    list_init(&peers->all);
    return peers;
}

void peers_start(Peers *peers, Replica *replica)
{
    peers->replica = replica;
}

void peers_route(Peers *peers, MemberId id, const char *address)
{
    Peer *peer = find(peers, id);
    const char *wanted = address != NULL ? address : "";

    if (peer == NULL) {
        peer = NEW(Peer);
        *peer =
            (Peer){.peers = peers, .id = id, .welcomed.run = on_welcomed, .ended.run = on_ended};
        list_append(&peers->all, &peer->membership);
    }
    if (strcmp(peer->address, wanted) != 0) {
        (void)snprintf(peer->address, sizeof peer->address, "%s", wanted);
        peer->redial_ms = REDIAL_MS_MIN;
        peer->due_ms = 0;
        if (peer->link != NULL) {
            /* A member that is being removed should still get its last messages. */
            flush(peer);
            link_close(peer->link);
        }
    }
}

bool peers_send(Peers *peers, MemberId id, Bytes message)
{
    Peer *peer = find(peers, id);

    ASSERT(message.size <= PEER_MESSAGE_BYTES_MAX);
    if (peer == NULL || !peer->found || link_backlog(peer->link) >= PEER_BACKLOG_BYTES_MAX) {
        return false;
    }
    return queue(peer, FRAME_MESSAGE, message);
}

void peers_notice(Peers *peers, MemberId id)
{
    Peer *peer = find(peers, id);

    if (peer != NULL && !peer->found) {
        peer->redial_ms = REDIAL_MS_MIN;
        if (peer->link == NULL) {
            peer->due_ms = 0;
        }
    }
}

Holder peers_holder(const Peers *peers, MemberId id)
{
    const Peer *peer = find(peers, id);

    if (peer == NULL) {
        return (Holder){.address = ""};
    }
    return (Holder){peer->address, peer->found, peer->found ? peer->run : 0, peer->echoes};
}

void peers_tell_of_rival(Peers *peers, MemberId id, const char *origin)
{
    Peer *peer = find(peers, id);

    if (peer != NULL && peer->found && peer->run != 0) {
        queue(peer, FRAME_RIVAL, bytes_of_string(origin));
    }
}

Millis peers_end_turn(Peers *peers, Millis sleep_ms)
{
    Millis now_ms = process_monotonic_ms();
    Millis next_ms = now_ms + sleep_ms;

    LIST_EACH (node, &peers->all) {
        Peer *peer = CONTAINER_OF(node, Peer, membership);

        if (peer->link == NULL && peer->address[0] == '\0') {
            list_remove(node);
            free(peer);
            continue;
        }
        if (peer->found) {
            watch_delay(peer);
        }
        flush(peer);
        if (now_ms >= peer->due_ms) {
            (peer->link == NULL ? dial : ping)(peer, now_ms);
            flush(peer);
        }
        next_ms = min_u64(next_ms, peer->due_ms);
    }
    keepalives_note_turn(peers->keepalives, now_ms, next_ms - now_ms);
    return next_ms - now_ms;
}

void peers_stop(Peers *peers)
{
    peers->replica = NULL;
    LIST_EACH (node, &peers->all) {
        peers_route(peers, CONTAINER_OF(node, Peer, membership)->id, NULL);
    }
}

bool peers_have_stopped(const Peers *peers)
{
    LIST_EACH (node, &peers->all) {
        if (CONTAINER_OF(node, Peer, membership)->link != NULL) {
            return false;
        }
    }
    return true;
}

void peers_destroy(Peers *peers)
{
    ASSERT(peers_have_stopped(peers));
    keepalives_stop(peers->keepalives);
    LIST_EACH (node, &peers->all) {
        free(CONTAINER_OF(node, Peer, membership));
    }
    free(peers);
}
