/* GnuTLS reads a record in two pieces and writes each by itself. Buffers on both sides turn that
 * into one system call for many records. */
#include "replication/net/tls_session.h"

#include "wal/base/memory.h"

#define INPUT_BYTES_MIN (4 * KIB)
#define INPUT_BYTES_MAX (64 * KIB)
#define WRITE_BYTES_MAX (64 * KIB)
#define OUTPUT_BYTES_KEPT (32 * KIB)
/* Bounds the time of one read, however small the other side makes its records. */
#define RECORDS_PER_READ 64
#define RECORD_ALERT 21
#define RECORD_HANDSHAKE 22

struct TlsSession {
    gnutls_session_t gnutls;
    TlsKeys *keys;
    Socket *socket;
    const char *server_name; /* NULL on the server */
    const char *const *protocols;
    TlsName client_name;
    const char *failure; /* the first one */
    bool established;

    Buffer input;
    size_t taken; /* of `input` */
    bool heard;   /* a byte has come */
    bool starved; /* GnuTLS has asked for more than there is */
    Buffer output;
    size_t sent; /* of `output` */
};

static void note_failure(TlsSession *session, const char *failure)
{
    if (session->failure == NULL) {
        session->failure = failure;
    }
}

static void fill_input(TlsSession *session)
{
    Buffer *input = &session->input;
    bool was_filled = input->size == input->capacity;

    if (was_filled && input->capacity < INPUT_BYTES_MAX) {
        input->capacity = max_u64(4 * input->capacity, INPUT_BYTES_MIN);
        input->data = memory_resize(input->data, input->capacity, 1);
    }
    session->taken = 0;
    note_failure(session, transport_describe(session->socket->transport->read(
                              session->socket, input->data, input->capacity, &input->size)));
    if (!session->heard && input->size > 0 && input->data[0] != RECORD_HANDSHAKE &&
        input->data[0] != RECORD_ALERT) {
        note_failure(session, "The other side does not speak TLS");
    }
    session->heard |= input->size > 0;
}

static ssize_t pull(void *argument, void *space, size_t size)
{
    TlsSession *session = argument;

    if (session->taken == session->input.size) {
        fill_input(session);
    }
    size_t count = min_u64(size, session->input.size - session->taken);
    if (count == 0 || session->failure != NULL) {
        session->starved = true;
        gnutls_transport_set_errno(session->gnutls, session->failure != NULL ? EIO : EAGAIN);
        return -1;
    }
    memcpy(space, session->input.data + session->taken, count);
    session->taken += count;
    return (ssize_t)count;
}

static ssize_t push(void *session, const void *data, size_t size)
{
    buffer_append(&((TlsSession *)session)->output, bytes_of(data, size));
    return (ssize_t)size;
}

static int check_other_side(gnutls_session_t gnutls)
{
    TlsSession *session = gnutls_transport_get_ptr(gnutls);

    note_failure(session, session->server_name != NULL
                              ? tls_check_server(gnutls, session->server_name)
                              : tls_check_client(session->keys, gnutls, &session->client_name));
    return session->failure == NULL ? 0 : GNUTLS_E_CERTIFICATE_ERROR;
}

static const char *describe_alert(gnutls_alert_description_t alert)
{
    switch (alert) {
    case GNUTLS_A_BAD_CERTIFICATE:
    case GNUTLS_A_UNSUPPORTED_CERTIFICATE:
    case GNUTLS_A_CERTIFICATE_EXPIRED:
    case GNUTLS_A_CERTIFICATE_UNKNOWN:
    case GNUTLS_A_UNKNOWN_CA:
        return "TLS failed: the other side refuses this side's certificate; check its CA and dates";
    case GNUTLS_A_CERTIFICATE_REQUIRED:
        return "TLS failed: the other side wants a certificate";
    default:
        return "TLS failed: the other side has ended it with an alert";
    }
}

static const char *describe(const TlsSession *session, ssize_t result)
{
    switch (result) {
    case 0:
        return transport_describe(EPIPE);
    case GNUTLS_E_FATAL_ALERT_RECEIVED:
    case GNUTLS_E_WARNING_ALERT_RECEIVED:
        return describe_alert(gnutls_alert_get(session->gnutls));
    case GNUTLS_E_NO_CERTIFICATE_FOUND:
    case GNUTLS_E_CERTIFICATE_REQUIRED:
        return "TLS failed: the other side has shown no certificate";
    case GNUTLS_E_NO_CIPHER_SUITES:
    case GNUTLS_E_UNSUPPORTED_VERSION_PACKET:
        return "TLS failed: the two sides share no version, cipher or kind of key";
    default:
        return gnutls_strerror((int)result);
    }
}

TlsSession *tls_session_create(TlsContext *context, Socket *socket, const char *server_name,
                               const char *const *protocols)
{
    TlsSession *session = NEW(TlsSession);
    unsigned side = server_name != NULL ? GNUTLS_CLIENT | GNUTLS_FORCE_CLIENT_CERT : GNUTLS_SERVER;
    int result = gnutls_init(&session->gnutls, side | GNUTLS_NONBLOCK | GNUTLS_NO_TICKETS);

    ASSERT(result == 0);
    session->keys = tls_adopt(context, session->gnutls, protocols);
    session->socket = socket;
    session->server_name = server_name;
    session->protocols = protocols;
    gnutls_transport_set_ptr(session->gnutls, session);
    gnutls_transport_set_pull_function(session->gnutls, pull);
    gnutls_transport_set_push_function(session->gnutls, push);
    gnutls_session_set_verify_function(session->gnutls, check_other_side);
    gnutls_handshake_set_timeout(session->gnutls, 0);
    /* The extension is for DNS names alone. */
    if (server_name != NULL && strchr(server_name, ':') == NULL &&
        server_name[strspn(server_name, "0123456789.")] != '\0') {
        (void)gnutls_server_name_set(session->gnutls, GNUTLS_NAME_DNS, server_name,
                                     strlen(server_name));
    }
    return session;
}

const char *tls_session_flush(TlsSession *session)
{
    Socket *socket = session->socket;
    size_t count = 0;

    while (session->sent < session->output.size) {
        Bytes rest = bytes_after(buffer_bytes(&session->output), session->sent);
        int failure = socket->transport->write(socket, rest, &count);

        if (failure != 0 || count == 0) {
            return transport_describe(failure);
        }
        session->sent += count;
    }
    session->output.size = 0;
    if (session->output.capacity > OUTPUT_BYTES_KEPT) {
        buffer_free(&session->output);
    }
    session->sent = 0;
    return NULL;
}

void tls_session_end(TlsSession *session)
{
    if (session->established && session->failure == NULL &&
        gnutls_bye(session->gnutls, GNUTLS_SHUT_WR) == 0) {
        note_failure(session, tls_session_flush(session));
    }
}

void tls_session_destroy(TlsSession *session)
{
    gnutls_deinit(session->gnutls);
    tls_keys_release(session->keys);
    buffer_free(&session->input);
    buffer_free(&session->output);
    free(session);
}

/* GnuTLS also says "again" after a message that gave it nothing to return. */
static bool is_interrupted(const TlsSession *session, ssize_t result)
{
    return result == GNUTLS_E_AGAIN && !session->starved;
}

const char *tls_session_handshake(TlsSession *session, bool *done)
{
    int result = 0;
    size_t records = 0;

    session->starved = false;
    do {
        result = gnutls_handshake(session->gnutls);
    } while ((is_interrupted(session, result) || result == GNUTLS_E_WARNING_ALERT_RECEIVED) &&
             ++records < RECORDS_PER_READ);
    if (result < 0 && !(result == GNUTLS_E_AGAIN && session->starved)) {
        note_failure(session, describe(session, result));
        /* The alert also tells a client without TLS what it has met. */
        (void)gnutls_alert_send_appropriate(session->gnutls, result);
    }
    note_failure(session, tls_session_flush(session));
    session->established = result == 0 && session->failure == NULL;
    *done = session->established;
    return session->failure;
}

const char *tls_session_read(TlsSession *session, uint8_t *space, size_t size, size_t *count)
{
    *count = 0;
    session->starved = false;
    for (size_t records = 0; records < RECORDS_PER_READ; records++) {
        if (session->failure != NULL || session->starved || *count == size) {
            return *count > 0 ? NULL : session->failure;
        }
        ssize_t result = gnutls_record_recv(session->gnutls, space + *count, size - *count);

        if (result > 0) {
            *count += (size_t)result;
        } else if (result != GNUTLS_E_AGAIN) {
            note_failure(session, describe(session, result));
        }
    }
    return *count > 0 ? NULL : "TLS failed: the other side sends records with no data";
}

const char *tls_session_write(TlsSession *session, Bytes bytes, size_t *count)
{
    const char *failure = tls_session_flush(session);

    *count = 0;
    if (failure != NULL || session->output.size > 0) {
        return failure;
    }
    for (size_t size = min_u64(bytes.size, WRITE_BYTES_MAX); *count < size;) {
        ssize_t result = gnutls_record_send(session->gnutls, bytes.data + *count, size - *count);

        if (result <= 0) {
            return session->failure != NULL ? session->failure : describe(session, result);
        }
        *count += (size_t)result;
    }
    return tls_session_flush(session);
}

const char *tls_session_client_name(const TlsSession *session)
{
    return session->client_name.text;
}

const char *tls_session_protocol(const TlsSession *session)
{
    gnutls_datum_t chosen;

    if (gnutls_alpn_get_selected_protocol(session->gnutls, &chosen) != 0) {
        return NULL;
    }
    const char *const *protocol = session->protocols;
    while (*protocol != NULL &&
           !bytes_equal(bytes_of_string(*protocol), bytes_of(chosen.data, chosen.size))) {
        protocol++;
    }
    return *protocol;
}
