/* Framed connections on streams, for peers, the clients' listener and the client library.
 *
 * The wire format is that of nng's REQ/REP sockets; the side that dials is REQ. Each side sends
 * `00 53 50 00 00 3x 00 00` (x is 0 for REQ, 1 for REP), and then frames:
 *
 *     u8  1          on ipc:// only
 *     u64 length     of the rest, big-endian
 *     u32 id         big-endian
 *         body
 *
 * Unless noted, a function here may be called on any thread, in a callback too, and on a link that
 * has closed. It does not block and runs no callback itself, so the caller may hold its locks. */
#pragma once

#include "replication/net/stream.h"

/* A REQ socket sets this bit in every id. A link passes ids on as they are. */
#define LINK_REQUEST_BIT UINT32_C(0x80000000)

typedef struct Link Link;

/* The reasons with which a link without TLS closes when it should have had it, or may have. */
extern const char LINK_MET_TLS[];
extern const char LINK_UNANSWERED[];

/* These run as a stream's do. All but `frame` and `closed` may be NULL. */
typedef struct LinkEvents {
    /* The handshake is through. */
    void (*opened)(void *owner);
    /* The body is borrowed. */
    void (*frame)(void *owner, uint32_t id, Bytes body);
    /* A frame is being dropped as it arrives: its body exceeds `body_bytes_max`, or else does not
     * fit in the budget now. Without this function, such a frame closes the link. */
    void (*skipped)(void *owner, uint32_t id, uint64_t body_bytes);
    /* No more frames are at hand, or the link is paused or gives way: the time to flush. */
    void (*run_ended)(void *owner);
    /* link_has_room said no, and there is room now. */
    void (*drained)(void *owner);
    /* Exactly once, after every other event has returned, also if the link never opened. The
     * reason is a phrase such as "Connection refused". */
    void (*closed)(void *owner, const char *reason);
} LinkEvents;

/* Bounds the memory of many links together. It outlives their `closed` events. */
typedef struct LinkBudget {
    Budget input;  /* for large frames that have partly arrived */
    Budget output; /* for flushed frames that the other sides have not taken */
} LinkBudget;

/* All but the first two are as for a stream. */
typedef struct LinkOptions {
    const LinkEvents *events; /* outlives the links */
    size_t body_bytes_max;    /* of a received frame */
    size_t room_bytes;
    Network *network;
    Deadlines deadlines;
    LinkBudget *budget;
    TlsContext *tls;
    const char *server_name;
} LinkOptions;

/* Starts to connect. Fails, with STATUS_USAGE and no event, only if the URL is unusable; any other
 * failure is a `closed` event. `*link` is set before the first event, which may come before this
 * returns. The caller gets one reference. */
MUST_USE Status link_dial(const char *url, const LinkOptions *options, void *owner, Link **link,
                          Error *error);

/* A link is valid until its `closed` event returns, and for as long as a reference is held.
 * Releasing does not close it. */
void link_retain(Link *link);
void link_release(Link *link);

/* Drops the connection and whatever is unsent. Events in progress still end; `closed` follows. */
void link_close(Link *link);

/* Copies a frame to the backlog, whatever its size: the owner bounds it with link_has_room. False
 * if the link has closed. Frames queued before it has opened are sent when it does. */
bool link_queue(Link *link, uint32_t id, Bytes body);
/* Sends what is queued, with one system call on this thread if the socket takes it all. */
void link_flush(Link *link);

/* The bytes that are queued or being sent. */
size_t link_backlog(const Link *link);
/* The bytes that the socket has taken so far, which tell a slow reader from a dead one. */
uint64_t link_sent_bytes(Link *link);
/* The bytes that have come of a large frame whose rest is awaited, or 0. */
size_t link_partial_bytes(const Link *link);
/* Whether the backlog is below `room_bytes`; while the budget's output is spent, whether it is
 * small. After a no and a flush, `drained` or `closed` follows. */
bool link_has_room(Link *link);

/* Called in an event, stops the frames after the present one; the socket is then not read, and a
 * disconnect that shows all the same drops what is unread. Pauses do not nest. */
void link_pause(Link *link);
void link_resume(Link *link);

/* The other side, such as "127.0.0.1:51234"; for a dialed link, its URL. */
const char *link_address(const Link *link);
/* In an event other than `closed`: the name in the client's certificate, or an empty text. */
const char *link_client_name(const Link *link);

/* The rest is for listener.c. */

/* Runs after the `closed` event. */
typedef void LinkEnded(void *context);

/* Fails with STATUS_USAGE unless the URL is well formed, and the options have what it needs. */
MUST_USE Status link_parse_url(const char *text, const LinkOptions *options, Url *url,
                               Error *error);
/* The caller gets one reference, which link_start takes over. */
Link *link_for_socket(Socket *socket, const SocketAddress *remote, Scheme scheme,
                      const LinkOptions *options);
void link_start(Link *link, void *owner, LinkEnded *ended, void *context);
