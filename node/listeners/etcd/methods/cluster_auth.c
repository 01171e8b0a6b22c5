/* Authenticate. The password is a token, and comes back as the token; the name is not looked at. */
#include "node/api/service.h"
#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/rpc/ask.h"
#include "wal/base/lookup.h"

typedef struct Login {
    Ask ask;
    char *token;
} Login;

static void on_status(Ask *ask, const Failure *failure, Bytes status)
{
    Etcd__AuthenticateResponse response = ETCD__AUTHENTICATE_RESPONSE__INIT;
    Etcd__Header header = rpc_header(ask->rpc, lookup_number(status, "commit"));

    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
        return;
    }
    response.header = &header;
    response.token = CONTAINER_OF(ask, Login, ask)->token;
    rpc_send_message(ask->rpc, &response.base);
}

static void receive(Rpc *rpc, const ProtobufCMessage *message)
{
    static const Failure failed = {
        CODE_INVALID_ARGUMENT, "etcdserver: authentication failed, invalid user ID or password"};
    Login *login = rpc->state;

    login->token = ((const Etcd__AuthenticateRequest *)message)->password;
    if (!service_needs_tokens(rpc->shared->service)) {
        rpc_end(rpc, &FAILURE_AUTH_NOT_ENABLED);
    } else if (login->token[0] == '\0' || /* or a client certificate would stand in for it */
               client_authenticate(rpc->client, bytes_of_string(login->token)) != NULL) {
        rpc_end(rpc, &failed);
    } else {
        ask_trusted(&login->ask, rpc, "status", (Bytes){0}, on_status);
    }
}

const Method METHOD_AUTHENTICATE = {&etcd__authenticate_request__descriptor,
                                    &etcd__authenticate_response__descriptor,
                                    .state_bytes = sizeof(Login), .receive = receive};
