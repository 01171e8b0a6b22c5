/* Links against each other, against stock nng sockets, and against plain sockets. Every test runs
 * on both transports. */
#include "replication/link/listener.h"
#include "replication/tests/certificate.h"
#include "wal/base/memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <arpa/inet.h>
#include <cmocka.h>
#include <nng/nng.h>
#include <nng/protocol/reqrep0/req.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "replication/tests/await.h"

#define BODY_BYTES_MAX (2 * MIB)
#define URL_BYTES 100

static const uint8_t REQ_HANDSHAKE[] = {0, 'S', 'P', 0, 0, 0x30, 0, 0};

static Network network;
static TlsContext *server_tls;
static TlsContext *client_tls;

/* Echoes each frame, and answers a skipped one with "skipped". */
typedef struct Server {
    LinkListener *listener;
    LinkBudget budget;
    char url[URL_BYTES];
    atomic_int accepted;
    atomic_int closed;
    atomic_int pauses;
    atomic_size_t largest_backlog;
    const char *_Atomic reason;
} Server;

typedef struct Echo {
    Server *server;
    Link *link;
} Echo;

typedef struct Client {
    Link *link;
    atomic_bool opened;
    atomic_uint frames;
    atomic_bool disordered;
    bool pause_when_opened;
    Buffer last;
    const char *_Atomic reason;
} Client;

static void echo_frame(void *owner, uint32_t id, Bytes body)
{
    Echo *echo = owner;

    link_queue(echo->link, id, body);
    echo->server->largest_backlog =
        max_u64(echo->server->largest_backlog, link_backlog(echo->link));
    link_pause(echo->link);
    if (link_has_room(echo->link)) {
        link_resume(echo->link);
    } else {
        echo->server->pauses++;
    }
}

static void echo_skipped(void *owner, uint32_t id, uint64_t body_bytes)
{
    (void)body_bytes;
    echo_frame(owner, id, bytes_of_string("skipped"));
}

static void echo_run_ended(void *owner)
{
    link_flush(((Echo *)owner)->link);
}

static void echo_drained(void *owner)
{
    link_resume(((Echo *)owner)->link);
}

static void echo_closed(void *owner, const char *reason)
{
    Echo *echo = owner;

    echo->server->reason = reason;
    echo->server->closed++;
    free(echo);
}

static void *echo_accept(void *context, Link *link)
{
    Echo *echo = NEW(Echo);

    *echo = (Echo){context, link};
    echo->server->accepted++;
    return echo;
}

static const LinkEvents ECHO_EVENTS = {.frame = echo_frame,
                                       .skipped = echo_skipped,
                                       .run_ended = echo_run_ended,
                                       .drained = echo_drained,
                                       .closed = echo_closed};

static Server *server_bind(const char *url, Millis open_timeout_ms)
{
    Server *server = NEW(Server);
    LinkOptions options = {
        &ECHO_EVENTS,    BODY_BYTES_MAX, MIB, &network, {.handshake_ms = open_timeout_ms},
        &server->budget, server_tls};
    Error error;

    server->budget = (LinkBudget){.input.bytes_max = 3 * MIB, .output.bytes_max = 64 * MIB};
    assert_int_equal(link_listen(url, &options, &server->listener, &error), STATUS_OK);
    (void)snprintf(server->url, URL_BYTES, "%stcp://127.0.0.1:%u", url_is_tls(url) ? "tls+" : "",
                   link_listener_port(server->listener));
    return server;
}

static int server_start(void **state)
{
    Server *server = server_bind("tcp://127.0.0.1:0", PATIENCE_MS);

    link_listener_start(server->listener, echo_accept, server);
    *state = server;
    return 0;
}

static int tls_server_start(void **state)
{
    Server *server = server_bind("tls+tcp://127.0.0.1:0", PATIENCE_MS);

    link_listener_start(server->listener, echo_accept, server);
    *state = server;
    return 0;
}

static int server_stop(void **state)
{
    Server *server = *state;

    link_listener_close(server->listener);
    assert_int_equal(server->closed, server->accepted);
    assert_int_equal(server->budget.input.bytes, 0);
    assert_int_equal(server->budget.output.bytes, 0);
    free(server);
    return 0;
}

static void client_opened(void *owner)
{
    Client *client = owner;

    if (client->pause_when_opened) {
        link_pause(client->link);
    }
    client->opened = true;
}

static void client_frame(void *owner, uint32_t id, Bytes body)
{
    Client *client = owner;

    if (id != client->frames) {
        client->disordered = true;
    }
    buffer_clear(&client->last);
    buffer_append(&client->last, body);
    client->frames++;
}

static void client_closed(void *owner, const char *reason)
{
    ((Client *)owner)->reason = reason;
}

static void client_dial(Client *client, const char *url, Millis open_timeout_ms)
{
    static const LinkEvents events = {
        .opened = client_opened, .frame = client_frame, .closed = client_closed};
    LinkOptions options = {
        &events, BODY_BYTES_MAX, MIB,   &network, {PATIENCE_MS, PATIENCE_MS, open_timeout_ms},
        NULL,    client_tls,     "node"};
    Error error;

    assert_int_equal(link_dial(url, &options, client, &client->link, &error), STATUS_OK);
}

static void client_close(Client *client)
{
    link_close(client->link);
    AWAIT(client->reason != NULL);
    assert_false(client->disordered);
    assert_false(link_queue(client->link, 0, bytes_of_string("late")));
    link_release(client->link);
    buffer_free(&client->last);
}

static Bytes pattern(size_t size)
{
    static uint8_t bytes[BODY_BYTES_MAX + 1];

    for (size_t i = 0; i < size; i++) {
        bytes[i] = (uint8_t)(i % 251 + size);
    }
    return bytes_of(bytes, size);
}

static void assert_answer(Client *client, Bytes request, Bytes expected)
{
    unsigned id = client->frames;

    assert_true(link_queue(client->link, id, request));
    link_flush(client->link);
    AWAIT(client->frames > id);
    assert_true(bytes_equal(buffer_bytes(&client->last), expected));
}

static void assert_serves(const Server *server)
{
    Client client = {0};

    client_dial(&client, server->url, PATIENCE_MS);
    assert_answer(&client, bytes_of_string("hello"), bytes_of_string("hello"));
    client_close(&client);
}

static void connect_socket(int socket, const Server *server)
{
    struct sockaddr_in address = {
        AF_INET, htons(link_listener_port(server->listener)), {htonl(INADDR_LOOPBACK)}};

    assert_int_equal(connect(socket, (struct sockaddr *)&address, sizeof address), 0);
}

static void send_bytes(int socket, Bytes bytes)
{
    assert_int_equal(send(socket, bytes.data, bytes.size, MSG_NOSIGNAL), bytes.size);
}

static int connect_plainly(const Server *server, Bytes first)
{
    int plain = socket(AF_INET, SOCK_STREAM, 0);

    connect_socket(plain, server);
    send_bytes(plain, first);
    return plain;
}

static int begin_frame(const Server *server, uint64_t length)
{
    int plain = connect_plainly(server, bytes_of(REQ_HANDSHAKE, sizeof REQ_HANDSHAKE));
    uint8_t header[12] = {0};

    store_u64(header, length);
    for (size_t i = 0; i < sizeof header; i++) {
        send_bytes(plain, bytes_of(header + i, 1));
    }
    return plain;
}

static void frames_of_every_size_come_back_whole(void **state)
{
    Server *server = *state;
    Client client = {0};

    client_dial(&client, server->url, PATIENCE_MS);
    for (size_t size = 16; size <= BODY_BYTES_MAX; size *= 2) {
        for (size_t less = 0; less <= 16; less += 4) {
            assert_answer(&client, pattern(size - less), pattern(size - less));
        }
    }
    client_close(&client);
}

static void pipelined_frames_keep_their_order(void **state)
{
    Server *server = *state;
    Client client = {0};
    const unsigned count = 50000;

    client_dial(&client, server->url, PATIENCE_MS);
    for (unsigned id = 0; id < count; id++) {
        assert_true(link_queue(client.link, id, pattern(id % 300)));
        if (id % 100 == 99) {
            link_flush(client.link);
        }
    }
    AWAIT(client.frames == count);
    client_close(&client);
}

static void oversize_frame_is_reported_and_the_next_is_served(void **state)
{
    Server *server = *state;
    Client client = {0};

    client_dial(&client, server->url, PATIENCE_MS);
    assert_answer(&client, pattern(BODY_BYTES_MAX + 1), bytes_of_string("skipped"));
    assert_int_equal(server->budget.input.bytes, 0);
    assert_answer(&client, pattern(9), pattern(9));
    client_close(&client);
}

static void half_sent_frames_share_a_budget(void **state)
{
    Server *server = *state;
    Client client = {0};
    int claimer = begin_frame(server, BODY_BYTES_MAX);

    client_dial(&client, server->url, PATIENCE_MS);
    assert_answer(&client, pattern(BODY_BYTES_MAX), pattern(BODY_BYTES_MAX));
    AWAIT(server->budget.input.bytes == 0);

    send_bytes(claimer, pattern(BODY_BYTES_MAX - 100));
    AWAIT(server->budget.input.bytes >= BODY_BYTES_MAX);
    assert_answer(&client, pattern(BODY_BYTES_MAX), bytes_of_string("skipped"));
    assert_answer(&client, pattern(1000), pattern(1000));

    close(claimer);
    AWAIT(server->closed == 1);
    assert_answer(&client, pattern(BODY_BYTES_MAX), pattern(BODY_BYTES_MAX));
    client_close(&client);
}

static void client_that_does_not_read_stops_being_read(void **state)
{
    Server *server = *state;
    Client client = {.pause_when_opened = true};
    const unsigned count = 200;
    Bytes body = pattern(256 * KIB);

    client_dial(&client, server->url, PATIENCE_MS);
    for (unsigned id = 0; id < count; id++) {
        link_queue(client.link, id, body);
    }
    link_flush(client.link);
    AWAIT(server->pauses > 0 && server->budget.output.bytes > 0);
    assert_serves(server);
    assert_int_equal(client.frames, 0);

    link_resume(client.link);
    AWAIT(client.frames == count);
    assert_in_range(server->largest_backlog, MIB, MIB + 2 * body.size);
    client_close(&client);
}

static void assert_stock_socket_is_served(const char *url)
{
    nng_socket stock;
    char reply[16];
    size_t size = sizeof reply;

    assert_int_equal(nng_req0_open(&stock), 0);
    assert_int_equal(nng_socket_set_ms(stock, NNG_OPT_RECVTIMEO, PATIENCE_MS), 0);
    assert_int_equal(nng_dial(stock, url, NULL, 0), 0);
    assert_int_equal(nng_send(stock, "stock", 5, 0), 0);
    assert_int_equal(nng_recv(stock, reply, &size, 0), 0);
    assert_true(bytes_equal(bytes_of(reply, size), bytes_of_string("stock")));
    nng_close(stock);
}

static void stock_req_socket_is_served_over_tcp(void **state)
{
    assert_stock_socket_is_served(((Server *)*state)->url);
}

static void ipc_serves_links_and_stock_sockets_and_spares_files(void **state)
{
    char url[URL_BYTES] = "ipc:///tmp/tidemark-link-XXXXXX";
    char *path = url + strlen("ipc://");
    LinkListener *listener = NULL;
    Error error;

    close(mkstemp(path));
    assert_int_equal(link_listen(url, &(LinkOptions){.network = &network}, &listener, &error),
                     STATUS_USAGE);
    assert_int_equal(unlink(path), 0);

    Server *server = *state = server_bind(url, PATIENCE_MS);
    memcpy(server->url, url, sizeof url);
    link_listener_start(server->listener, echo_accept, server);
    assert_serves(server);
    assert_stock_socket_is_served(url);
}

static const char *reason_for_refusal(const char *scheme, const Server *server)
{
    Client client = {0};
    char url[URL_BYTES];

    (void)snprintf(url, sizeof url, "%s://127.0.0.1:%u", scheme,
                   link_listener_port(server->listener));
    client_dial(&client, url, PATIENCE_MS);
    AWAIT(client.reason != NULL);
    assert_false(client.opened);
    client_close(&client);
    return client.reason;
}

static void plain_link_is_told_that_it_has_met_tls(void **state)
{
    assert_string_equal(reason_for_refusal("tcp", *state), LINK_MET_TLS);
}

static void tls_link_is_told_that_it_has_not(void **state)
{
    assert_string_equal(reason_for_refusal("tls+tcp", *state), "The other side does not speak TLS");
}

static void only_clients_ipc_socket_is_opened_to_its_group(void **state)
{
    char url[URL_BYTES] = "ipc:///tmp/tidemark-link-XXXXXX";
    char *path = url + strlen("ipc://");
    mode_t before = umask(S_IRWXG | S_IRWXO);
    struct stat file;

    close(mkstemp(path));
    unlink(path);
    *state = server_bind(url, PATIENCE_MS);
    umask(before);
    assert_int_equal(stat(path, &file), 0);
    assert_int_equal(file.st_mode & (S_IWGRP | S_IRWXO),
                     network.transport == &KERNEL_TRANSPORT ? S_IWGRP : 0);
}

static void link_that_leaves_after_a_large_frame_is_closed(void **state)
{
    Server *server = *state;

    for (int i = 1; i <= 20; i++) {
        Client client = {.pause_when_opened = true};

        client_dial(&client, server->url, PATIENCE_MS);
        link_queue(client.link, 0, pattern(MIB));
        link_flush(client.link);
        AWAIT(client.opened && link_backlog(client.link) == 0);
        client_close(&client);
        AWAIT(server->closed == i);
    }
}

static void name_is_served_at_each_of_its_addresses(void **state)
{
    Server *server = *state = server_bind("tcp://localhost:0", PATIENCE_MS);
    Url url = {SCHEME_TCP, "localhost", link_listener_port(server->listener)};
    Addresses addresses;

    link_listener_start(server->listener, echo_accept, server);
    (void)snprintf(server->url, URL_BYTES, "tcp://localhost:%u", url.port);
    assert_serves(server);
    assert_null(addresses_look_up(&url, &addresses));
    for (size_t i = 0; i < addresses.count; i++) {
        Port *port = NULL;
        int failure = KERNEL_TRANSPORT.bind(&addresses.items[i], &port);

        assert_true(failure == EADDRINUSE || failure == EADDRNOTAVAIL || failure == EAFNOSUPPORT);
    }
}

static void listener_survives_resets_and_strangers(void **state)
{
    Server *server = *state;
    const struct linger reset = {1, 0};

    for (size_t i = 0; i < 90; i++) {
        int plain = connect_plainly(server, bytes_of(REQ_HANDSHAKE, i % 9));

        shutdown(plain, SHUT_WR);
        setsockopt(plain, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
        close(plain);
    }
    assert_serves(server);
    AWAIT(server->closed == server->accepted);

    int browser = connect_plainly(server, bytes_of_string("GET"));
    AWAIT(strstr(server->reason, "does not speak") != NULL);
    int malformed = begin_frame(server, 3);
    AWAIT(strstr(server->reason, "malformed") != NULL);
    close(browser);
    close(malformed);
    assert_serves(server);
}

static void listener_survives_running_out_of_descriptors(void **state)
{
    Server *server = server_bind("tcp://127.0.0.1:0", PATIENCE_MS);
    int waiting = connect_plainly(server, bytes_of(REQ_HANDSHAKE, sizeof REQ_HANDSHAKE));
    struct rlimit limit;

    *state = server;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max}), 0);
    link_listener_start(server->listener, echo_accept, server);
    int accepted = server->accepted;
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);

    assert_int_equal(accepted, 0);
    AWAIT(server->accepted == 1);
    close(waiting);
}

static void silent_handshake_times_out_on_both_sides(void **state)
{
    Server *server = *state = server_bind("tcp://127.0.0.1:0", SHORT_TIMEOUT_MS);
    Client client = {0};

    client_dial(&client, server->url, SHORT_TIMEOUT_MS);
    AWAIT(client.reason != NULL);
    assert_non_null(strstr(client.reason, "Timed out"));
    assert_false(client.opened);
    client_close(&client);

    int silent = connect_plainly(server, bytes_of(REQ_HANDSHAKE, 3));
    uint8_t bytes[sizeof REQ_HANDSHAKE + 1];
    link_listener_start(server->listener, echo_accept, server);
    assert_int_equal(recv(silent, bytes, sizeof bytes, MSG_WAITALL), sizeof REQ_HANDSHAKE);
    close(silent);
}

static void link_closes_once_at_any_moment(void **state)
{
    Server *server = *state;

    for (unsigned i = 0; i < 200; i++) {
        Client client = {.pause_when_opened = i % 2 == 0};

        client_dial(&client, server->url, PATIENCE_MS);
        link_queue(client.link, 0, pattern(100));
        usleep(i * 3);
        client_close(&client);
    }
    assert_serves(server);
}

static void address_in_use_is_an_error(void **state)
{
    Server *server = *state;
    LinkListener *listener = NULL;
    Error error;

    assert_int_equal(
        link_listen(server->url, &(LinkOptions){.network = &network}, &listener, &error),
        STATUS_USAGE);
    assert_non_null(strstr(error.message, "in use"));
}

static void urls_are_checked(void **state)
{
    const char *bad[] = {"",           "127.0.0.1:1", "tcp://:1",    "tcp://a",   "tcp://a:65536",
                         "tcp://*:1",  "tcp://a:1/b", "tcp://::1:1", "tcp://[:1", "ipc://",
                         "http://a:1", "tcp://a b:1", "ipc://a\nb"};
    const char *local[] = {"tcp://127.1.2.3:1", "tls+tcp://[::1]:1", "tcp://localhost:1",
                           "ipc://a"};
    const char *remote[] = {"tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://127.0.0.1.example:1"};
    Error error;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(url_check(bad[i], &error), STATUS_USAGE);
    }
    for (size_t i = 0; i < COUNT_OF(local); i++) {
        assert_true(url_is_local(local[i]));
    }
    for (size_t i = 0; i < COUNT_OF(remote); i++) {
        assert_int_equal(url_check(remote[i], &error), STATUS_OK);
        assert_false(url_is_local(remote[i]));
    }
}

#define WITH_SERVER(test) cmocka_unit_test_setup_teardown(test, server_start, server_stop)
#define WITH_TLS_SERVER(test)                               \
    {                                                       \
#test " (TLS)", test, tls_server_start, server_stop \
    }

static int run_on(const Transport *transport, const char *name)
{
    Error error;
    const struct CMUnitTest tests[] = {
        WITH_SERVER(frames_of_every_size_come_back_whole),
        WITH_SERVER(pipelined_frames_keep_their_order),
        WITH_SERVER(oversize_frame_is_reported_and_the_next_is_served),
        WITH_SERVER(half_sent_frames_share_a_budget),
        WITH_SERVER(client_that_does_not_read_stops_being_read),
        WITH_SERVER(stock_req_socket_is_served_over_tcp),
        WITH_SERVER(listener_survives_resets_and_strangers),
        WITH_SERVER(link_closes_once_at_any_moment),
        WITH_SERVER(address_in_use_is_an_error),
        cmocka_unit_test_teardown(ipc_serves_links_and_stock_sockets_and_spares_files, server_stop),
        cmocka_unit_test_teardown(listener_survives_running_out_of_descriptors, server_stop),
        cmocka_unit_test_teardown(silent_handshake_times_out_on_both_sides, server_stop),
        cmocka_unit_test_teardown(name_is_served_at_each_of_its_addresses, server_stop),
        cmocka_unit_test_teardown(only_clients_ipc_socket_is_opened_to_its_group, server_stop),
        WITH_SERVER(tls_link_is_told_that_it_has_not),
        WITH_SERVER(link_that_leaves_after_a_large_frame_is_closed),
        WITH_TLS_SERVER(plain_link_is_told_that_it_has_met_tls),
        WITH_TLS_SERVER(link_that_leaves_after_a_large_frame_is_closed),
        WITH_TLS_SERVER(frames_of_every_size_come_back_whole),
        WITH_TLS_SERVER(pipelined_frames_keep_their_order),
        WITH_TLS_SERVER(oversize_frame_is_reported_and_the_next_is_served),
        WITH_TLS_SERVER(client_that_does_not_read_stops_being_read),
        WITH_TLS_SERVER(link_closes_once_at_any_moment),
        cmocka_unit_test(urls_are_checked),
    };

    Status started = network_start(&network, transport, name, 2, &error);
    ASSERT(started == STATUS_OK);
    int failures = cmocka_run_group_tests_name(name, tests, NULL, NULL);
    network_stop(&network);
    return failures;
}

int main(void)
{
    Buffer own = certificate_make("node");
    Bytes text = buffer_bytes(&own);

    server_tls = tls_context_create(certificate_keys(TLS_SERVER, text, (Bytes){0}));
    client_tls = tls_context_create(certificate_keys(TLS_CLIENT, (Bytes){0}, text));
    int failures = run_on(&KERNEL_TRANSPORT, "kernel") + run_on(&NNG_TRANSPORT, "nng");
    tls_context_destroy(server_tls);
    tls_context_destroy(client_tls);
    buffer_free(&own);
    return failures;
}
