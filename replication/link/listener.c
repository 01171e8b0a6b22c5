#include "replication/link/listener.h"

#include "replication/net/acceptor.h"
#include "wal/base/memory.h"

#include <pthread.h>

struct LinkListener {
    LinkOptions options;
    Scheme scheme;
    Acceptor *acceptor;
    LinkAccept *accept;
    void *context;

    pthread_mutex_t lock; /* guards `accepted`; taken before a link's */
    pthread_cond_t emptied;
    List accepted;
};

typedef struct Accepted {
    List membership;
    LinkListener *listener;
    Link *link;
} Accepted;

static void on_ended(void *context)
{
    Accepted *accepted = context;
    LinkListener *listener = accepted->listener;

    pthread_mutex_lock(&listener->lock);
    list_remove(&accepted->membership);
    pthread_cond_signal(&listener->emptied);
    pthread_mutex_unlock(&listener->lock);
    free(accepted);
}

static void on_accepted(void *context, Socket *socket, const SocketAddress *remote)
{
    LinkListener *listener = context;
    Link *link = link_for_socket(socket, remote, listener->scheme, &listener->options);
    void *owner = listener->accept(listener->context, link);

    if (owner == NULL) {
        link_release(link);
        return;
    }
    Accepted *accepted = NEW(Accepted);

    *accepted = (Accepted){.listener = listener, .link = link};
    pthread_mutex_lock(&listener->lock);
    list_append(&listener->accepted, &accepted->membership);
    pthread_mutex_unlock(&listener->lock);
    link_start(link, owner, on_ended, accepted);
}

Status link_listen(const char *url, const LinkOptions *options, LinkListener **listener,
                   Error *error)
{
    Acceptor *acceptor = NULL;
    Url parsed;

    TRY(link_parse_url(url, options, &parsed, error));
    TRY(acceptor_open(options->network->transport, &parsed, url, &acceptor, error));

    LinkListener *bound = NEW(LinkListener);
    bound->options = *options;
    bound->scheme = parsed.scheme;
    bound->acceptor = acceptor;
    pthread_mutex_init(&bound->lock, NULL);
    pthread_cond_init(&bound->emptied, NULL);
    list_init(&bound->accepted);
    *listener = bound;
    return STATUS_OK;
}

void link_listener_start(LinkListener *listener, LinkAccept *accept, void *context)
{
    listener->accept = accept;
    listener->context = context;
    acceptor_start(listener->acceptor, listener->options.network->handshakes, on_accepted,
                   listener);
}

uint16_t link_listener_port(const LinkListener *listener)
{
    return acceptor_port(listener->acceptor);
}

void link_listener_close(LinkListener *listener)
{
    acceptor_close(listener->acceptor);
    pthread_mutex_lock(&listener->lock);
    LIST_EACH (node, &listener->accepted) {
        link_close(CONTAINER_OF(node, Accepted, membership)->link);
    }
    while (!list_is_empty(&listener->accepted)) {
        pthread_cond_wait(&listener->emptied, &listener->lock);
    }
    pthread_mutex_unlock(&listener->lock);

    pthread_cond_destroy(&listener->emptied);
    pthread_mutex_destroy(&listener->lock);
    free(listener);
}
