/* What a protocol can rely on in a stream: its thread, its names and its TLS. The name server and
 * the passing of time are the test's. */
#include "replication/net/acceptor.h"
#include "replication/net/stream.h"
#include "replication/tests/certificate.h"
#include "wal/base/memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>
#include <netdb.h>

#include "replication/tests/await.h"

#define SERVED_MAX 8
/* Longer than an answer stays fresh. */
#define LATER_MS 5000

/* Either side. The server's echoes, and the client's counts what comes back. */
typedef struct End {
    Stream *stream;
    bool echoes;
    atomic_size_t received;
    atomic_bool sent_at_once;
    atomic_bool held; /* in its event, after a read */
    const char *protocol;
    TlsName client_name;
    const char *_Atomic reason;
} End;

typedef struct World {
    Network network;
    StreamOptions serving;
    StreamOptions dialing;
    Acceptor *acceptor;
    Url url; /* by name */
    End served[SERVED_MAX];
    atomic_size_t served_count;
} World;

static struct {
    const char *_Atomic answers[2]; /* numeric; with no first, the lookup fails */
    atomic_bool silent;
    atomic_int asked;
    atomic_int answered;
    atomic_long skipped_ms;
} name_server;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(getaddrinfo) __real_getaddrinfo, __wrap_getaddrinfo;
__typeof__(clock_gettime) __real_clock_gettime, __wrap_clock_gettime;

int __wrap_getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
                       struct addrinfo **found)
{
    int result = EAI_NONAME;

    (void)host;
    name_server.asked++;
    while (name_server.silent) {
        usleep(1000);
    }
    for (size_t i = 0; i < COUNT_OF(name_server.answers) && name_server.answers[i] != NULL; i++) {
        result = __real_getaddrinfo(name_server.answers[i], service, hints, found);
        found = &(*found)->ai_next;
    }
    name_server.answered++;
    return result;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = __real_clock_gettime(clock, now);

    now->tv_sec += name_server.skipped_ms / 1000;
    return result;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void answer_with(const char *first, const char *second)
{
    name_server.answers[0] = first;
    name_server.answers[1] = second;
    name_server.skipped_ms += LATER_MS;
}

static void on_readable(void *owner)
{
    End *end = owner;
    uint8_t bytes[16];
    size_t count;

    while ((count = stream_read(end->stream, bytes, sizeof bytes)) > 0) {
        stream_establish(end->stream);
        end->protocol = stream_protocol(end->stream);
        (void)snprintf(end->client_name.text, sizeof end->client_name.text, "%s",
                       stream_client_name(end->stream));
        if (end->echoes) {
            stream_queue(end->stream, (Bytes){0}, bytes_of(bytes, count));
            stream_flush(end->stream);
            end->sent_at_once = stream_backlog(end->stream) == 0;
        }
        end->received += count;
        while (end->held) {
            usleep(1000);
        }
    }
}

static void on_closed(void *owner, const char *reason)
{
    ((End *)owner)->reason = reason;
}

static void on_accepted(void *context, Socket *socket, const SocketAddress *remote)
{
    World *world = context;
    End *end = &world->served[world->served_count];

    (void)remote;
    ASSERT(world->served_count < SERVED_MAX);
    end->echoes = true;
    end->stream = stream_for_socket(socket, world->serving.tls != NULL, &world->serving);
    world->served_count++;
    stream_start(end->stream, end);
}

/* The server listens on 127.0.0.2, which is at first the name's only address. */
static int world_start(void **state)
{
    static const StreamEvents events = {.readable = on_readable, .closed = on_closed};
    const Millis long_ms = (Millis)100 * PATIENCE_MS;
    World *world = *state = NEW(World);
    Error error;

    assert_int_equal(network_start(&world->network, &KERNEL_TRANSPORT, "test", 1, &error), 0);
    assert_int_equal(acceptor_open(&KERNEL_TRANSPORT, &(Url){SCHEME_TCP, "127.0.0.2"}, "test",
                                   &world->acceptor, &error),
                     0);
    world->serving = (StreamOptions){&events, &world->network, {long_ms, long_ms, long_ms}, MIB};
    world->dialing = world->serving;
    world->dialing.preface = bytes_of_string("!");
    world->url = (Url){SCHEME_TCP, "node", acceptor_port(world->acceptor)};
    acceptor_start(world->acceptor, world->network.handshakes, on_accepted, world);
    answer_with("127.0.0.2", NULL);
    name_server.asked = name_server.answered = 0;
    return 0;
}

static void hang_up(End *end)
{
    stream_close(end->stream, "Done");
    AWAIT(end->reason != NULL);
    stream_release(end->stream);
}

static int world_stop(void **state)
{
    World *world = *state;

    acceptor_close(world->acceptor);
    for (size_t i = 0; i < world->served_count; i++) {
        hang_up(&world->served[i]);
    }
    network_stop(&world->network);
    name_server.silent = false;
    AWAIT(name_server.answered == name_server.asked);
    tls_context_destroy(world->serving.tls);
    tls_context_destroy(world->dialing.tls);
    free(world);
    return 0;
}

static void dial(World *world, End *end)
{
    end->stream = stream_for_url(&world->url, &world->dialing);
    stream_start(end->stream, end);
    AWAIT(end->received > 0 || end->reason != NULL);
}

/* "Done" if the server has answered. */
static const char *visit(World *world)
{
    End end = {0};

    dial(world, &end);
    hang_up(&end);
    return end.reason;
}

static void reply_leaves_within_the_event_that_read_the_request(void **state)
{
    World *world = *state;

    assert_string_equal(visit(world), "Done");
    AWAIT(world->served[0].received > 0);
    assert_true(world->served[0].sent_at_once);
}

static void failed_write_loses_nothing_that_has_arrived(void **state)
{
    World *world = *state;
    End end = {.held = true};
    SocketAddress address = {.local.sun_family = AF_UNIX};
    int listening = socket(AF_UNIX, SOCK_STREAM, 0);
    Url url = {SCHEME_IPC};

    (void)snprintf(url.host, sizeof url.host, "/tmp/tidemark-stream-%d", getpid());
    memcpy(address.local.sun_path, url.host, sizeof address.local.sun_path);
    assert_int_equal(bind(listening, &address.any, address_size(&address)), 0);
    assert_int_equal(listen(listening, 1), 0);
    end.stream = stream_for_url(&url, &world->dialing);
    stream_start(end.stream, &end);
    int other = accept(listening, NULL, NULL);
    unlink(url.host);
    assert_int_equal(write(other, "a", 1), 1);
    AWAIT(end.received == 1);

    assert_int_equal(write(other, "last", 4), 4);
    close(other);
    stream_queue(end.stream, (Bytes){0}, bytes_of_string("late"));
    stream_flush(end.stream);
    end.held = false;
    AWAIT(end.reason != NULL);
    assert_int_equal(end.received, 5);
    hang_up(&end);
    close(listening);
}

static void every_address_is_tried(void **state)
{
    answer_with("127.0.0.3", "127.0.0.2");
    assert_string_equal(visit(*state), "Done");
}

static void address_that_connects_and_says_nothing_is_tried_last(void **state)
{
    World *world = *state;
    Acceptor *mute = NULL;
    Error error;

    assert_int_equal(acceptor_open(&KERNEL_TRANSPORT,
                                   &(Url){SCHEME_TCP, "127.0.0.3", world->url.port}, "test", &mute,
                                   &error),
                     STATUS_OK);
    answer_with("127.0.0.3", "127.0.0.2");
    world->dialing.deadlines.handshake_ms = SHORT_TIMEOUT_MS;
    assert_string_equal(visit(world), "Timed out in the handshake");

    answer_with("127.0.0.3", "127.0.0.2");
    world->dialing.deadlines = world->serving.deadlines;
    assert_string_equal(visit(world), "Done");
    acceptor_close(mute);
}

static void late_answer_serves_the_next_dial(void **state)
{
    World *world = *state;

    name_server.silent = true;
    world->dialing.deadlines.lookup_ms = SHORT_TIMEOUT_MS;
    assert_string_equal(visit(world), "Timed out while looking the name up");
    assert_string_equal(visit(world), "Timed out while looking the name up");
    AWAIT(name_server.asked > 0);
    assert_int_equal(name_server.asked, 1);

    name_server.silent = false;
    AWAIT(name_server.answered == 1);
    name_server.silent = true;
    world->dialing.deadlines = world->serving.deadlines;
    assert_string_equal(visit(world), "Done");
}

static void last_good_answer_outlasts_the_name_server(void **state)
{
    assert_string_equal(visit(*state), "Done");
    answer_with(NULL, NULL);
    assert_string_equal(visit(*state), "Done");
    AWAIT(name_server.answered == 2);

    answer_with(NULL, NULL);
    name_server.silent = true;
    assert_string_equal(visit(*state), "Done");
}

static void name_that_has_moved_is_followed(void **state)
{
    answer_with("127.0.0.3", NULL);
    assert_string_equal(visit(*state), "Connection refused");
    answer_with("127.0.0.2", NULL);
    AWAIT(strcmp(visit(*state), "Done") == 0);
}

static void unknown_name_is_the_reason(void **state)
{
    World *world = *state;
    Acceptor *acceptor = NULL;
    Error error;

    answer_with(NULL, NULL);
    assert_string_equal(visit(world), gai_strerror(EAI_NONAME));
    assert_int_equal(acceptor_open(&KERNEL_TRANSPORT, &world->url, "node", &acceptor, &error),
                     STATUS_UNAVAILABLE);
}

static Buffer ours;
static Buffer renewed;
static Buffer shops;

static TlsKeys *keys_of(TlsRole role, const Buffer *own, const Buffer *trusted)
{
    return certificate_keys(role, own != NULL ? buffer_bytes(own) : (Bytes){0},
                            trusted != NULL ? buffer_bytes(trusted) : (Bytes){0});
}

static int tls_world_start(void **state)
{
    world_start(state);
    World *world = *state;

    world->url.scheme = SCHEME_TLS;
    world->serving.tls = tls_context_create(keys_of(TLS_SERVER, &ours, NULL));
    world->dialing.tls = tls_context_create(keys_of(TLS_CLIENT, NULL, &ours));
    return 0;
}

static void server_chooses_the_protocol(void **state)
{
    World *world = *state;
    End end = {0};

    world->serving.protocols = (const char *[]){"h2", "http/1.1", NULL};
    assert_string_equal(visit(world), "Done");
    assert_null(world->served[0].protocol);

    world->dialing.protocols = (const char *[]){"http/1.1", "h2", NULL};
    dial(world, &end);
    hang_up(&end);
    assert_string_equal(end.protocol, "h2");
    assert_string_equal(world->served[1].protocol, "h2");
}

static void server_of_another_name_or_authority_is_refused(void **state)
{
    World *world = *state;

    world->dialing.server_name = "other";
    assert_non_null(strstr(visit(world), "for another name"));
    world->dialing.server_name = NULL;
    tls_context_replace(world->dialing.tls, keys_of(TLS_CLIENT, NULL, &renewed));
    assert_non_null(strstr(visit(world), "not from the CA"));
    assert_int_equal(world->served[0].received + world->served[1].received, 0);
}

static void client_is_named_by_a_certificate_from_the_authority(void **state)
{
    World *world = *state;

    tls_context_replace(world->serving.tls, keys_of(TLS_SERVER, &ours, &shops));
    assert_string_equal(visit(world), "Done");
    assert_string_equal(world->served[0].client_name.text, "");

    tls_context_replace(world->dialing.tls, keys_of(TLS_CLIENT, &shops, &ours));
    assert_string_equal(visit(world), "Done");
    assert_string_equal(world->served[1].client_name.text, "shop");

    tls_context_replace(world->dialing.tls, keys_of(TLS_CLIENT, &renewed, &ours));
    assert_non_null(strstr(visit(world), "refuses this side's certificate"));
    assert_int_equal(world->served[2].received, 0);
}

static void mutual_server_refuses_a_client_with_no_certificate(void **state)
{
    World *world = *state;

    tls_context_replace(world->serving.tls, keys_of(TLS_MUTUAL_SERVER, &ours, &shops));
    assert_non_null(strstr(visit(world), "wants a certificate"));
    assert_int_equal(world->served[0].received, 0);
}

static void new_keys_leave_open_streams_alone(void **state)
{
    World *world = *state;
    End end = {0};

    dial(world, &end);
    tls_context_replace(world->serving.tls, keys_of(TLS_SERVER, &renewed, NULL));
    assert_non_null(strstr(visit(world), "not from the CA"));
    tls_context_replace(world->dialing.tls, keys_of(TLS_CLIENT, NULL, &renewed));
    assert_string_equal(visit(world), "Done");

    assert_true(stream_queue(end.stream, bytes_of_string("a"), bytes_of_string("b")));
    stream_flush(end.stream);
    AWAIT(end.received == 3);
    hang_up(&end);
}

static atomic_bool handshakes_stalled;

static void stall(LoopTask *task)
{
    (void)task;
    while (handshakes_stalled) {
        usleep(1000);
    }
}

static void open_stream_does_not_wait_for_handshakes(void **state)
{
    World *world = *state;
    static LoopTask stalling = {stall};
    End early = {0};
    End late = {0};

    dial(world, &early);
    handshakes_stalled = true;
    loop_post(world->network.handshakes, &stalling);
    late.stream = stream_for_url(&world->url, &world->dialing);
    stream_start(late.stream, &late);
    for (size_t count = 2; count < 20; count++) {
        stream_queue(early.stream, (Bytes){0}, bytes_of_string("a"));
        stream_flush(early.stream);
        AWAIT(early.received == count);
    }
    assert_int_equal(late.received, 0);

    handshakes_stalled = false;
    AWAIT(late.received == 1);
    hang_up(&early);
    hang_up(&late);
}

#define PLAIN(test) cmocka_unit_test_setup_teardown(test, world_start, world_stop)
#define WITH_TLS(test) cmocka_unit_test_setup_teardown(test, tls_world_start, world_stop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        PLAIN(reply_leaves_within_the_event_that_read_the_request),
        PLAIN(failed_write_loses_nothing_that_has_arrived),
        PLAIN(every_address_is_tried),
        PLAIN(address_that_connects_and_says_nothing_is_tried_last),
        PLAIN(late_answer_serves_the_next_dial),
        PLAIN(last_good_answer_outlasts_the_name_server),
        PLAIN(name_that_has_moved_is_followed),
        PLAIN(unknown_name_is_the_reason),
        WITH_TLS(reply_leaves_within_the_event_that_read_the_request),
        WITH_TLS(server_chooses_the_protocol),
        WITH_TLS(server_of_another_name_or_authority_is_refused),
        WITH_TLS(client_is_named_by_a_certificate_from_the_authority),
        WITH_TLS(mutual_server_refuses_a_client_with_no_certificate),
        WITH_TLS(new_keys_leave_open_streams_alone),
        WITH_TLS(open_stream_does_not_wait_for_handshakes),
    };

    ours = certificate_make("node");
    renewed = certificate_make("node");
    shops = certificate_make("shop");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
