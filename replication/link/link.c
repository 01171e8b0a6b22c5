#include "replication/link/link.h"

#include "replication/link/frames.h"
#include "wal/base/memory.h"

#include <stdio.h>
#include <time.h>

#define TLS_ALERT 21

static const uint8_t REQ_HANDSHAKE[] = {0, 'S', 'P', 0, 0, 0x30, 0, 0};
static const uint8_t REP_HANDSHAKE[] = {0, 'S', 'P', 0, 0, 0x31, 0, 0};

const char LINK_MET_TLS[] = "The other side speaks TLS";
const char LINK_UNANSWERED[] = "Closed by the other side with no answer, as a port with TLS may";

struct Link {
    const LinkEvents *events;
    void *owner;
    Stream *stream;
    LinkEnded *ended; /* NULL if it was dialed */
    void *ended_context;
    bool encrypted;
    char address[URL_BYTES_MAX];
    atomic_uint references;
    atomic_bool paused;
    atomic_size_t partial_bytes;

    /* The events'. */
    FrameReader reader;
    bool connected;
    bool open;
};

static void take_handshake(Link *link)
{
    const uint8_t *expected = link->ended == NULL ? REP_HANDSHAKE : REQ_HANDSHAKE;
    Bytes bytes = frames_unread(&link->reader);

    bytes.size = min_u64(bytes.size, sizeof REQ_HANDSHAKE);
    if (!bytes_equal(bytes, bytes_of(expected, bytes.size))) {
        stream_close(link->stream, bytes.data[0] == TLS_ALERT
                                       ? LINK_MET_TLS
                                       : "The other side does not speak nng's REQ/REP protocol");
    } else if (bytes.size == sizeof REQ_HANDSHAKE) {
        link->reader.taken += bytes.size;
        link->open = true;
        stream_establish(link->stream);
        if (link->events->opened != NULL) {
            link->events->opened(link->owner);
        }
    }
}

/* False if there was none. */
static bool take_frame(Link *link)
{
    Frame frame = frames_take(&link->reader);

    if (frame.kind == FRAME_KIND_WHOLE) {
        link->events->frame(link->owner, frame.id, bytes_of(frame.body, frame.body_bytes));
    } else if (frame.kind == FRAME_KIND_MALFORMED) {
        stream_close(link->stream, "The other side sent a malformed frame");
    } else if (frame.kind == FRAME_KIND_SKIPPED && link->events->skipped != NULL) {
        link->events->skipped(link->owner, frame.id, frame.body_bytes);
    } else if (frame.kind == FRAME_KIND_SKIPPED) {
        stream_close(link->stream, "The other side sent a frame that is too large");
    }
    return frame.kind == FRAME_KIND_WHOLE || frame.kind == FRAME_KIND_SKIPPED;
}

/* Changes every few milliseconds, and costs next to nothing. */
static long clock_tick(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_nsec;
}

/* A link gives way when the clock ticks, so that costly frames cannot keep a thread to itself. */
static bool may_go_on(const Link *link, long began)
{
    return !(link->paused && link->open) && !stream_is_closing(link->stream) &&
           clock_tick() == began;
}

/* True if it stopped for want of bytes. */
static bool take_run(Link *link, long began)
{
    bool starved = false;
    bool delivered = false;

    if (!link->open) {
        take_handshake(link);
    }
    while (!starved && may_go_on(link, began)) {
        starved = !link->open || !take_frame(link);
        delivered |= !starved;
    }
    if (delivered && link->events->run_ended != NULL) {
        link->events->run_ended(link->owner);
    }
    return starved;
}

/* False if nothing has come. */
static bool read_more(Link *link)
{
    Buffer *buffer = &link->reader.buffer;

    frames_make_space(&link->reader);
    size_t count =
        stream_read(link->stream, buffer->data + buffer->size, buffer->capacity - buffer->size);
    buffer->size += count;
    return count > 0;
}

static void on_readable(void *owner)
{
    Link *link = owner;
    long began = clock_tick();
    bool starved;

    link->connected = true;
    do {
        starved = take_run(link, began);
    } while (starved && read_more(link));
    atomic_store_explicit(&link->partial_bytes,
                          link->paused ? 0 : frames_partial_bytes(&link->reader),
                          memory_order_relaxed);
    if (!starved && link->paused && link->open) {
        stream_check(link->stream);
    } else if (!starved) {
        stream_wake(link->stream);
    }
}

static void on_drained(void *owner)
{
    Link *link = owner;

    if (link->events->drained != NULL) {
        link->events->drained(link->owner);
    }
}

/* Release 0.1.0 meets a plain handshake with no alert. */
static bool went_unanswered(const Link *link, const char *reason)
{
    return link->ended == NULL && !link->encrypted && link->connected && !link->open &&
           (strcmp(reason, transport_describe(EPIPE)) == 0 ||
            strcmp(reason, transport_describe(ECONNRESET)) == 0);
}

static void on_closed(void *owner, const char *reason)
{
    Link *link = owner;

    frames_free(&link->reader);
    link->events->closed(link->owner, went_unanswered(link, reason) ? LINK_UNANSWERED : reason);
    if (link->ended != NULL) {
        link->ended(link->ended_context);
    }
    link_release(link);
}

static StreamOptions stream_options(const LinkOptions *options, const uint8_t *handshake)
{
    static const StreamEvents events = {on_readable, on_drained, on_closed};

    return (StreamOptions){.events = &events,
                           .network = options->network,
                           .deadlines = options->deadlines,
                           .room_bytes = options->room_bytes,
                           .budget = options->budget != NULL ? &options->budget->output : NULL,
                           .preface = bytes_of(handshake, sizeof REQ_HANDSHAKE),
                           .tls = options->tls,
                           .server_name = options->server_name};
}

static Link *create(const LinkOptions *options, Scheme scheme, const char *address, Stream *stream)
{
    Link *link = NEW(Link);

    link->events = options->events;
    link->stream = stream;
    link->encrypted = scheme == SCHEME_TLS;
    (void)snprintf(link->address, sizeof link->address, "%s", address);
    link->references = 1;
    link->reader.marked = scheme == SCHEME_IPC;
    link->reader.body_bytes_max = options->body_bytes_max;
    link->reader.budget = options->budget != NULL ? &options->budget->input : NULL;
    return link;
}

Status link_parse_url(const char *text, const LinkOptions *options, Url *url, Error *error)
{
    TRY(url_parse(text, url, error));
    if (url->scheme == SCHEME_TLS && options->tls == NULL) {
        return FAIL(error, STATUS_USAGE, "%s needs TLS certificates, and none are set", text);
    }
    return STATUS_OK;
}

Status link_dial(const char *url, const LinkOptions *options, void *owner, Link **link,
                 Error *error)
{
    StreamOptions dialing = stream_options(options, REQ_HANDSHAKE);
    Url parsed;

    TRY(link_parse_url(url, options, &parsed, error));
    Link *dialed = create(options, parsed.scheme, url, stream_for_url(&parsed, &dialing));

    dialed->owner = owner;
    link_retain(dialed);
    *link = dialed;
    stream_start(dialed->stream, dialed);
    return STATUS_OK;
}

Link *link_for_socket(Socket *socket, const SocketAddress *remote, Scheme scheme,
                      const LinkOptions *options)
{
    StreamOptions accepting = stream_options(options, REP_HANDSHAKE);

    return create(options, scheme, address_text(remote).text,
                  stream_for_socket(socket, scheme == SCHEME_TLS, &accepting));
}

void link_start(Link *link, void *owner, LinkEnded *ended, void *context)
{
    link->owner = owner;
    link->ended = ended;
    link->ended_context = context;
    stream_start(link->stream, link);
}

void link_retain(Link *link)
{
    atomic_fetch_add_explicit(&link->references, 1, memory_order_relaxed);
}

void link_release(Link *link)
{
    if (atomic_fetch_sub(&link->references, 1) == 1) {
        stream_release(link->stream);
        free(link);
    }
}

void link_close(Link *link)
{
    stream_close(link->stream, "Closed by this side");
}

bool link_queue(Link *link, uint32_t id, Bytes body)
{
    uint8_t header[FRAME_HEADER_BYTES_MAX];

    return stream_queue(link->stream, frames_header(link->reader.marked, id, body.size, header),
                        body);
}

void link_flush(Link *link)
{
    stream_flush(link->stream);
}

size_t link_backlog(const Link *link)
{
    return stream_backlog(link->stream);
}

uint64_t link_sent_bytes(Link *link)
{
    return stream_sent_bytes(link->stream);
}

size_t link_partial_bytes(const Link *link)
{
    return atomic_load_explicit(&link->partial_bytes, memory_order_relaxed);
}

bool link_has_room(Link *link)
{
    return stream_has_room(link->stream);
}

void link_pause(Link *link)
{
    link->paused = true;
}

void link_resume(Link *link)
{
    if (atomic_exchange(&link->paused, false)) {
        stream_wake(link->stream);
    }
}

const char *link_address(const Link *link)
{
    return link->address;
}

const char *link_client_name(const Link *link)
{
    return stream_client_name(link->stream);
}
