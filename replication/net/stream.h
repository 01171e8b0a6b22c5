/* A connection as a stream of bytes, with TLS or without, for a protocol to sit on.
 *
 * Its owner reads in the `readable` event, and what it queues and flushes there leaves on the same
 * thread. Unless noted, a function here may be called on any thread, in an event too, and on a
 * stream that has closed. It does not block and runs no event itself, so the caller may hold its
 * locks. */
#pragma once

#include "replication/net/network.h"
#include "replication/net/outbox.h"
#include "replication/net/tls.h"

typedef struct Stream Stream;

/* These run one at a time, on a thread that many streams share, and must not block. */
typedef struct StreamEvents {
    /* Read until nothing comes, or else see to a stream_wake later. */
    void (*readable)(void *owner);
    /* stream_has_room said no, and there is room now. */
    void (*drained)(void *owner);
    /* Exactly once and last, also if it never connected. The reason is a static phrase such as
     * "Connection refused". */
    void (*closed)(void *owner, const char *reason);
} StreamEvents;

typedef struct Deadlines {
    Millis lookup_ms;
    Millis connect_ms;   /* for each address */
    Millis handshake_ms; /* from then until stream_establish: TLS and the protocol's own */
} Deadlines;

/* What it points to outlives the streams. */
typedef struct StreamOptions {
    const StreamEvents *events;
    Network *network;
    Deadlines deadlines;
    size_t room_bytes; /* it has room while its backlog is below this */
    Budget *budget;    /* for flushed bytes that the other side has not taken; may be NULL */
    Bytes preface;     /* sent first; what is queued waits for stream_establish */
    /* These three are for tls+tcp://. */
    TlsContext *tls;
    const char *server_name;      /* that a dialed server must prove; NULL for the URL's host */
    const char *const *protocols; /* as for tls_adopt */
} StreamOptions;

/* These make a stream that does nothing until it is started. Any failure is a `closed` event. */
Stream *stream_for_url(const Url *url, const StreamOptions *options);
Stream *stream_for_socket(Socket *socket, bool encrypted, const StreamOptions *options);
void stream_start(Stream *stream, void *owner);
/* Once, and perhaps long after `closed`. It closes only a stream that was never started. */
void stream_release(Stream *stream);

/* Drops the connection and whatever is unsent. The reason is static; the first one counts. */
void stream_close(Stream *stream, const char *reason);
/* Has `readable` run again soon. */
void stream_wake(Stream *stream);

/* These seven are only for the `readable` event. */

/* Returns 0 if nothing is at hand. At the end of the stream, `closed` then follows. */
size_t stream_read(Stream *stream, uint8_t *space, size_t size);
/* For an owner that does not read now: closes the stream if it is known to be broken. */
void stream_check(Stream *stream);
/* The protocol's handshake is through. */
void stream_establish(Stream *stream);
/* Has `readable` run again after that long, in place of any such wish before. Only for a stream
 * of the kernel's transport, whose events run on its loop's thread. */
void stream_wake_after(Stream *stream, Millis delay_ms);
/* The same with an alarm of its own, for what the protocol carries. */
void stream_tick_after(Stream *stream, Millis delay_ms);
/* The name in the client's certificate, or an empty text. */
const char *stream_client_name(const Stream *stream);
/* The one of `protocols` that ALPN has chosen, or NULL. */
const char *stream_protocol(const Stream *stream);

/* Copies both to the backlog, whatever their size: the owner bounds it with stream_has_room. False
 * if the stream has closed. */
bool stream_queue(Stream *stream, Bytes head, Bytes body);
/* Sends what is queued, on this thread as far as the socket takes it at once. */
void stream_flush(Stream *stream);
/* The bytes that are queued or being sent. */
size_t stream_backlog(const Stream *stream);
/* The bytes that the socket has taken so far, which tell a slow reader from a dead one. */
uint64_t stream_sent_bytes(Stream *stream);
/* Whether the backlog is below `room_bytes`; while the budget is spent, whether it is small. After
 * a no and a flush, `drained` or `closed` follows. */
bool stream_has_room(Stream *stream);
bool stream_is_closing(const Stream *stream);
