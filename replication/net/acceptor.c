#include "replication/net/acceptor.h"

#include "wal/base/memory.h"

#include <sys/stat.h>

struct Acceptor {
    const Transport *transport;
    Port *ports[ADDRESSES_MAX];
    size_t count;
    Loop *loop; /* NULL until it is started */
    SocketAccepted *accepted;
    void *context;
};

static bool is_elsewhere(int failure)
{
    return failure == EADDRNOTAVAIL || failure == EAFNOSUPPORT;
}

/* Returns 0 if one is bound, and the others are not this machine's. */
static int bind_all(Acceptor *acceptor, const Addresses *addresses)
{
    for (size_t i = 0; i < addresses->count; i++) {
        SocketAddress address = addresses->items[i];

        if (acceptor->count > 0) {
            address_set_port(&address, acceptor_port(acceptor));
        }
        int failure = acceptor->transport->bind(&address, &acceptor->ports[acceptor->count]);
        if (failure != 0 && !is_elsewhere(failure)) {
            return failure;
        }
        acceptor->count += failure == 0;
    }
    return acceptor->count > 0 ? 0 : EADDRNOTAVAIL;
}

static Status refuse(const char *shown, Status status, const char *reason, Error *error)
{
    error_format(error, status, "cannot listen on %s: %s", shown, reason);
    error_format_hint(error, "give an address of this machine that this user may listen on");
    return status;
}

static Status explain(const char *shown, int failure, bool named, Error *error)
{
    if (failure == EADDRINUSE) {
        refuse(shown, STATUS_USAGE, "the address is in use", error);
        error_format_hint(error, "stop the program that listens there, or choose another address");
        return STATUS_USAGE;
    }
    if (named && is_elsewhere(failure)) {
        return refuse(shown, STATUS_UNAVAILABLE, "the name has no address of this machine", error);
    }
    return refuse(shown, STATUS_USAGE, strerror(failure), error);
}

Status acceptor_open(const Transport *transport, const Url *url, const char *shown,
                     Acceptor **acceptor, Error *error)
{
    Addresses addresses;
    struct stat file;
    bool named = !addresses_parse(url, &addresses);
    const char *unknown = named ? addresses_look_up(url, &addresses) : NULL;

    if (unknown != NULL) {
        return FAIL(error, STATUS_UNAVAILABLE,
                    "cannot listen on %s: the name does not resolve (%s)", shown, unknown);
    }
    /* A transport would take any file for a stale socket, and remove it. */
    if (url->scheme == SCHEME_IPC && lstat(url->host, &file) == 0 && !S_ISSOCK(file.st_mode)) {
        return FAIL(error, STATUS_USAGE, "cannot listen on %s: a file is in the way", shown);
    }
    Acceptor *opened = NEW(Acceptor);

    opened->transport = transport;
    int failure = bind_all(opened, &addresses);
    if (failure != 0) {
        acceptor_close(opened);
        return explain(shown, failure, named, error);
    }
    *acceptor = opened;
    return STATUS_OK;
}

static void accept_on_all(void *argument)
{
    Acceptor *acceptor = argument;

    for (size_t i = 0; i < acceptor->count; i++) {
        acceptor->transport->accept(acceptor->ports[i], acceptor->loop, acceptor->accepted,
                                    acceptor->context);
    }
}

void acceptor_start(Acceptor *acceptor, Loop *loop, SocketAccepted *accepted, void *context)
{
    acceptor->loop = loop;
    acceptor->accepted = accepted;
    acceptor->context = context;
    loop_call(loop, accept_on_all, acceptor);
}

static void unbind_all(void *argument)
{
    Acceptor *acceptor = argument;

    for (size_t i = 0; i < acceptor->count; i++) {
        acceptor->transport->unbind(acceptor->ports[i]);
    }
}

void acceptor_close(Acceptor *acceptor)
{
    if (acceptor->loop != NULL) {
        loop_call(acceptor->loop, unbind_all, acceptor);
    } else {
        unbind_all(acceptor);
    }
    free(acceptor);
}

uint16_t acceptor_port(const Acceptor *acceptor)
{
    return address_port(&acceptor->ports[0]->address);
}

bool acceptor_is_on_loopback(const Acceptor *acceptor)
{
    bool all = true;

    for (size_t i = 0; i < acceptor->count; i++) {
        all &= address_is_loopback(&acceptor->ports[i]->address);
    }
    return all;
}
