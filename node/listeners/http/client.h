/* HTTP connections as connections of the dispatcher, and how they wait.
 *
 * A client has one thing in flight at a time. While it waits its connection is suspended, and
 * holds no thread. The thread that ends the wait wakes the listener's thread, which resumes
 * the connection. Unless noted, functions here belong to the listener's thread. */
#pragma once

#include "node/listeners/dispatcher.h"
#include "node/listeners/http/https.h"

#include <microhttpd.h>

typedef struct HttpClients HttpClients;
typedef struct HttpClient HttpClient;

/* These two belong to the core thread. `https` may be NULL. Any thread calls `wake`, when
 * http_clients_deliver has work. */
HttpClients *http_clients_create(Dispatcher *dispatcher, Https *https, void (*wake)(void *owner),
                                 void *owner);
void http_clients_destroy(HttpClients *clients);

/* For MHD_OPTION_NOTIFY_CONNECTION. */
void http_clients_note_connection(void *clients, struct MHD_Connection *http, void **client,
                                  enum MHD_ConnectionNotificationCode code);

/* Resumes the connections whose wait is over. */
void http_clients_deliver(HttpClients *clients);
/* Once a second: ends the waits of clients that have hung up, and drops those that must go. */
void http_clients_sweep(HttpClients *clients);
/* Ends every wait, and lets none begin. It follows dispatcher_stop, so that a request which is read
 * later has its reply at once. */
void http_clients_stop(HttpClients *clients);

HttpClient *http_client_of(struct MHD_Connection *http);
/* Before each request. Fails with STATUS_OVERLOADED if the client came past the limit on
 * connections, and with STATUS_UNAUTHORIZED if it has shown a bad certificate. Nothing of
 * its request may then be served. */
MUST_USE Status http_client_admit(HttpClient *client, Error *error);

/* As connection_authenticate and connection_cluster. */
MUST_USE Status http_client_authenticate(HttpClient *client, Bytes map, Error *error);
const char *http_client_cluster(const HttpClient *client);

/* Has a request of the wire protocol served. Every route gets its data this way and no other. */
void http_client_ask(HttpClient *client, Bytes request);
/* The same for a probe, which needs no token. */
void http_client_probe(HttpClient *client, Bytes request);
/* Runs a conversion of so many bytes: at once if they are few, and otherwise on another thread, so
 * that other clients are not held up. It may be skipped if the listener stops. */
void http_client_convert(HttpClient *client, size_t bytes, void (*run)(void *context),
                         void *context);

typedef enum Wait {
    WAIT_OVER,
    WAIT_SUSPENDED, /* return to the library, which calls again when there is news */
    WAIT_ABANDONED, /* close the connection */
} Wait;

/* Waits for either of the above. Only within the access handler or a content reader. */
Wait http_client_wait(HttpClient *client);
/* After WAIT_OVER. The caller frees it. */
Buffer http_client_take_reply(HttpClient *client);

/* Says how many bytes of response the client has yet to read; 0 when it has read them. */
void http_client_note_unread(HttpClient *client, size_t bytes);
