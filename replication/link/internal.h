/* What the files of the link module share.
 *
 * A link has up to three operations in flight: its timer, its dial and then its reader, and a send.
 * The reader ends only once the link is closing, so the last operation to end reports `closed`.
 * All start under the lock, and none once the link is closing: nng never completes an operation
 * that starts on a closed stream. */
#pragma once

#include "replication/link/link.h"
#include "wal/base/list.h"

#include <nng/nng.h>
#include <pthread.h>

#define HANDSHAKE_BYTES 8
#define PROTOCOL_REQ 0x30
#define PROTOCOL_REP 0x31
#define IPC_MESSAGE_MARK 1
#define LINK_ADDRESS_BYTES 256

typedef enum Transport {
    TRANSPORT_TCP,
    TRANSPORT_TLS,
    TRANSPORT_IPC,
} Transport;

/* The reader's own, and so not under the lock. */
typedef struct Input {
    Buffer buffer;
    size_t taken;      /* from the front of the buffer */
    size_t frame_size; /* with its header, of the frame that has partly arrived; or 0 */
    uint64_t skipping; /* bytes of a dropped frame that are still to come */
    size_t charged;    /* to the budget */
} Input;

typedef struct Output {
    Buffer queued;
    Buffer sending;
    size_t sent; /* of `sending` */
    uint64_t sent_earlier;
    size_t charged;
    bool busy; /* the `send` operation is in flight */
    bool wants_room;
} Output;

struct Link {
    LinkOptions options;
    Transport transport;
    void *owner;
    LinkListener *listener;    /* NULL if dialed */
    nng_stream_dialer *dialer; /* NULL if accepted */
    char address[LINK_ADDRESS_BYTES];
    List membership; /* in its listener's links, and at last in the reaper's */

    nng_aio *timer;
    nng_aio *dial;
    nng_aio *receive;
    nng_aio *send;
    nng_aio *attempt; /* a send with no callback */

    atomic_uint references;
    atomic_size_t backlog;
    atomic_size_t partial_bytes;
    atomic_bool paused;
    atomic_bool closing;
    Input input;

    pthread_mutex_t lock; /* guards the rest, and changes to `backlog` and `closing` */
    nng_stream *stream;
    unsigned operations;
    bool open;
    bool parked; /* the reader waits for link_resume */
    const char *reason;
    Output output;
};

static inline void handshake_write(uint8_t *place, uint8_t protocol)
{
    const uint8_t handshake[HANDSHAKE_BYTES] = {0, 'S', 'P', 0, 0, protocol, 0, 0};

    memcpy(place, handshake, sizeof handshake);
}

/* What precedes a frame's length. */
static inline size_t link_mark_bytes(const Link *link)
{
    return link->transport == TRANSPORT_IPC ? 1 : 0;
}

static inline size_t link_header_bytes(const Link *link)
{
    return link_mark_bytes(link) + sizeof(uint64_t) + sizeof(uint32_t);
}

/* link.c */

/* With one reference, which its last operation gives up. */
Link *link_create(const LinkOptions *options, Transport transport);
void link_start_accepted(Link *link);
/* Blocks. */
void link_destroy(Link *link);
/* Under the lock. The reason is a static string; the first one counts. */
void link_begin_closing(Link *link, const char *reason);
/* Called under the lock, which it releases. The link may be gone afterwards. */
void link_end_operation(Link *link);
/* Runs the callback of an idle aio on one of nng's threads, with a count of 0. */
void link_dispatch(nng_aio *aio);
const char *link_describe_failure(int result);

/* receive.c */

/* Under the lock. */
void link_receive_more(Link *link);
void link_on_received(void *argument);
void link_drop_input(Link *link);

/* send.c */

/* Under the lock. */
void link_send_more(Link *link);
void link_on_sent(void *argument);
void link_drop_output(Link *link);

/* listener.c */

void link_listener_forget(LinkListener *listener, Link *link);

/* reaper.c */

/* Destroys the link soon, on a thread that may block. */
void link_reap(Link *link);

/* address.c */

/* The URL's transport, if the URL is well formed and `options` has what it needs. */
MUST_USE Status link_choose_transport(const char *url, const LinkOptions *options,
                                      Transport *transport, Error *error);
void link_describe_remote(Link *link);
