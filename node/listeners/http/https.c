#include "node/listeners/http/https.h"

#include "wal/base/memory.h"

#include <ctype.h>
#include <sys/socket.h>

#define HANDSHAKE_TIMEOUT_MS 10000
#define STEPS_PER_TURN 2

struct Https {
    TlsContext *context;
    Loop *loop;
    void (*wake)(void *owner);
    void *owner;
    /* A session is on one of these until its handshake is done. */
    List waiting;  /* suspended, and watched */
    List ready;    /* suspended, and in line for a step */
    List stepping; /* the library's */
};

struct HttpsSession {
    Https *https;
    struct MHD_Connection *http;
    gnutls_session_t tls;
    TlsKeys *keys;
    List membership;
    LoopWatch watch;
    LoopTimer deadline;
    bool heard; /* its first bytes have been looked at */
};

Https *https_create(TlsContext *context, Loop *loop, void (*wake)(void *owner), void *owner)
{
    Https *https = NEW(Https);

    *https = (Https){.context = context, .loop = loop, .wake = wake, .owner = owner};
    list_init(&https->waiting);
    list_init(&https->ready);
    list_init(&https->stepping);
    return https;
}

void https_destroy(Https *https)
{
    free(https);
}

static void move(HttpsSession *session, List *list)
{
    list_remove(&session->membership);
    list_append(list, &session->membership);
}

/* The handshake's next step fails, and the library closes the connection. */
static void cut_off(HttpsSession *session)
{
    shutdown(session->watch.descriptor, SHUT_RDWR);
}

/* A request begins with its method, and no record of TLS begins with a letter. */
static void turn_plain_http_away(HttpsSession *session)
{
    static const char answer[] =
        "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Type: application/json\r\n\r\n"
        "{\"error\":\"bad_request\",\"message\":\"this port speaks TLS; use https://\"}\n";
    int socket = session->watch.descriptor;
    uint8_t first;

    if (recv(socket, &first, 1, MSG_PEEK) == 1 && isupper(first)) {
        /* Bytes left unread would turn the close into a reset. */
        (void)recv(socket, NULL, MIB, MSG_TRUNC);
        (void)send(socket, answer, sizeof answer - 1, MSG_NOSIGNAL);
        cut_off(session);
    }
}

static void line_up(HttpsSession *session)
{
    loop_unwatch(session->https->loop, &session->watch);
    move(session, &session->https->ready);
    session->https->wake(session->https->owner);
}

static void on_ready(LoopWatch *watch, uint32_t events)
{
    HttpsSession *session = CONTAINER_OF(watch, HttpsSession, watch);

    (void)events;
    if (!session->heard) {
        session->heard = true;
        turn_plain_http_away(session);
    }
    line_up(session);
}

static void on_deadline(LoopTimer *deadline)
{
    cut_off(CONTAINER_OF(deadline, HttpsSession, deadline));
}

static HttpsSession *first_of(const List *list)
{
    return CONTAINER_OF(list->next, HttpsSession, membership);
}

static void resume(HttpsSession *session)
{
    move(session, &session->https->stepping);
    MHD_resume_connection(session->http);
}

void https_begin_turn(Https *https)
{
    for (size_t steps = 0; steps < STEPS_PER_TURN && !list_is_empty(&https->ready); steps++) {
        resume(first_of(&https->ready));
    }
    if (!list_is_empty(&https->ready)) {
        https->wake(https->owner);
    }
}

static bool has_shaken_hands(const HttpsSession *session)
{
    char *description = gnutls_session_get_desc(session->tls);
    bool done = description != NULL;

    gnutls_free(description);
    return done;
}

static void await_socket(HttpsSession *session)
{
    bool writes = session->heard && gnutls_record_get_direction(session->tls) == 1;

    MHD_suspend_connection(session->http);
    move(session, &session->https->waiting);
    if (loop_watch(session->https->loop, &session->watch, writes ? EPOLLOUT : EPOLLIN) != 0) {
        cut_off(session);
        line_up(session);
    }
}

void https_end_turn(Https *https)
{
    while (!list_is_empty(&https->stepping)) {
        HttpsSession *session = first_of(&https->stepping);

        if (has_shaken_hands(session)) {
            list_remove(&session->membership);
            loop_disarm(&session->deadline);
        } else {
            await_socket(session);
        }
    }
}

void https_stop(Https *https)
{
    while (!list_is_empty(&https->waiting)) {
        line_up(first_of(&https->waiting));
    }
    while (!list_is_empty(&https->ready)) {
        cut_off(first_of(&https->ready));
        resume(first_of(&https->ready));
    }
}

HttpsSession *https_session_open(Https *https, struct MHD_Connection *http)
{
    static const char *const protocols[] = {"http/1.1", "http/1.0", NULL};
    HttpsSession *session = NEW(HttpsSession);

    session->https = https;
    session->http = http;
    session->tls = MHD_get_connection_info(http, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session;
    session->keys = tls_adopt(https->context, session->tls, protocols);
    session->watch.ready = on_ready;
    session->watch.descriptor =
        MHD_get_connection_info(http, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    session->deadline.expired = on_deadline;
    loop_arm(https->loop, &session->deadline, HANDSHAKE_TIMEOUT_MS);
    list_append(&https->stepping, &session->membership);
    return session;
}

void https_session_close(HttpsSession *session)
{
    list_remove(&session->membership);
    loop_disarm(&session->deadline);
    tls_keys_release(session->keys);
    free(session);
}

const char *https_session_check_client(HttpsSession *session, TlsName *name)
{
    const char *refusal = tls_check_client(session->keys, session->tls, name);

    if (refusal != NULL) {
        (void)gnutls_alert_send(session->tls, GNUTLS_AL_FATAL, GNUTLS_A_BAD_CERTIFICATE);
        cut_off(session);
    }
    return refusal;
}
