/* The input is all that a client sends on one connection to a listener. */
#include "jepsen/fuzz/target.h"
#include "replication/link/listener.h"

#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define BODY_BYTES_MAX 300
#define HEADER_BYTES 13
#define ID_BYTES 4

typedef struct Heard {
    Buffer frames; /* each one's id and body */
    sem_t closed;
} Heard;

static Heard heard;
static Network network;
static LinkListener *listener;
static char directory[] = "/tmp/tidemark-fuzz-XXXXXX";
static struct sockaddr_un address = {.sun_family = AF_UNIX};

static void note_frame(void *frames, uint32_t id, Bytes body)
{
    store_u32(buffer_extend(frames, ID_BYTES), id);
    buffer_append(frames, body);
}

static void note_skipped(void *frames, uint32_t id, uint64_t body_bytes)
{
    ASSERT(body_bytes > BODY_BYTES_MAX);
    note_frame(frames, id, (Bytes){0});
}

static void note_closed(void *frames, const char *reason)
{
    (void)reason;
    sem_post(&CONTAINER_OF(frames, Heard, frames)->closed);
}

static void *accept_link(void *frames, Link *link)
{
    (void)link;
    return frames;
}

static void stop_listening(void)
{
    link_listener_close(listener);
    network_stop(&network);
    rmdir(directory);
}

static void start_listening(void)
{
    static const LinkEvents events = {
        .frame = note_frame, .skipped = note_skipped, .closed = note_closed};
    static const LinkOptions options = {&events, BODY_BYTES_MAX, KIB, &network,
                                        .deadlines.handshake_ms = 600000};
    char url[sizeof address.sun_path + 8];
    Error error;

    bool made_directory = mkdtemp(directory) != NULL;
    bool made_semaphore = sem_init(&heard.closed, 0, 0) == 0;
    ASSERT(made_directory && made_semaphore);
    (void)snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", directory);
    (void)snprintf(url, sizeof url, "ipc://%s", address.sun_path);
    Status started = network_start(&network, &KERNEL_TRANSPORT, "fuzz", 1, &error);
    ASSERT(started == STATUS_OK);
    Status listening = link_listen(url, &options, &listener, &error);
    ASSERT(listening == STATUS_OK);
    link_listener_start(listener, accept_link, &heard.frames);
    bool will_clean_up = atexit(stop_listening) == 0;
    ASSERT(will_clean_up);
}

/* What the listener should hear, worked out with the whole input at hand. */
static void expect_frames(Bytes in, Buffer *frames)
{
    static const uint8_t handshake[] = {0, 'S', 'P', 0, 0, 0x30, 0, 0};

    if (!bytes_start_with(in, bytes_of(handshake, sizeof handshake))) {
        return;
    }
    in = bytes_after(in, sizeof handshake);
    while (in.size >= HEADER_BYTES && in.data[0] == 1 && load_u64(in.data + 1) >= ID_BYTES) {
        uint64_t size = load_u64(in.data + 1) - ID_BYTES;
        uint32_t id = load_u32(in.data + HEADER_BYTES - ID_BYTES);

        in = bytes_after(in, HEADER_BYTES);
        if (size > BODY_BYTES_MAX) {
            note_skipped(frames, id, size);
        } else if (size <= in.size) {
            note_frame(frames, id, bytes_of(in.data, size));
        }
        in = bytes_after(in, min_u64(size, in.size));
    }
}

void fuzz_frames(Bytes input)
{
    Buffer expected = {0};
    int client = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (listener == NULL) {
        start_listening();
    }
    ASSERT(client >= 0);
    bool connected = connect(client, (struct sockaddr *)&address, sizeof address) == 0;
    ASSERT(connected);
    (void)send(client, input.data, input.size, MSG_NOSIGNAL);
    shutdown(client, SHUT_WR);
    while (sem_wait(&heard.closed) != 0) {
    }
    close(client);
    expect_frames(input, &expected);
    ASSERT(bytes_equal(buffer_bytes(&heard.frames), buffer_bytes(&expected)));
    buffer_free(&expected);
    buffer_free(&heard.frames);
}
