/* gRPC's health service. As in etcd, it knows only the server as a whole, which serves for as long
 * as it answers, and it needs no token. */
#include "node/listeners/etcd/methods/cluster.h"

static bool names_server(const ProtobufCMessage *request)
{
    return ((const Etcd__HealthRequest *)request)->service[0] == '\0';
}

static void send_health(Rpc *rpc, const ProtobufCMessage *request)
{
    Etcd__HealthResponse response = ETCD__HEALTH_RESPONSE__INIT;

    response.status = names_server(request) ? ETCD__HEALTH_RESPONSE__STATUS__SERVING
                                            : ETCD__HEALTH_RESPONSE__STATUS__SERVICE_UNKNOWN;
    rpc_send_message(rpc, &response.base);
}

static void check(Rpc *rpc, const ProtobufCMessage *request)
{
    static const Failure unknown = {CODE_NOT_FOUND, "unknown service"};

    if (names_server(request)) {
        send_health(rpc, request);
    } else {
        rpc_end(rpc, &unknown);
    }
}

const Method METHOD_HEALTH_CHECK = {&etcd__health_request__descriptor,
                                    &etcd__health_response__descriptor, .receive = check};
const Method METHOD_HEALTH_WATCH = {&etcd__health_request__descriptor,
                                    &etcd__health_response__descriptor, .server_streams = true,
                                    .receive = send_health};
