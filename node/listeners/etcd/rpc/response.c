#include "node/listeners/etcd/rpc/response.h"

/* A response up to this is never refused. */
#define SMALL_BYTES (64 * KIB)
#define MESSAGE_BYTES_MAX ((size_t)INT32_MAX)

const Failure *response_account(Response *response, const Rpc *rpc, size_t work_bytes)
{
    static const Failure too_large = {
        CODE_RESOURCE_EXHAUSTED,
        "tidemark: the response would be over 2 GiB; read the range in pages, with a limit"};
    const Budget *budget = &rpc->shared->replies;
    size_t bytes = response->encoded.size + work_bytes;

    if (bytes <= response->charged_bytes) {
        return NULL;
    }
    if (bytes > MESSAGE_BYTES_MAX) {
        return &too_large;
    }
    /* One response may be larger than the whole budget, as it cannot be split. */
    if (bytes > SMALL_BYTES && budget->bytes - response->charged_bytes >= budget->bytes_max) {
        return &FAILURE_TOO_MANY_REQUESTS;
    }
    bytes += min_u64(bytes, SMALL_BYTES) / 2;
    client_charge(rpc->client, bytes - response->charged_bytes);
    response->charged_bytes = bytes;
    return NULL;
}

void response_send(Response *response, Rpc *rpc)
{
    rpc_send(rpc, &response->encoded);
    response_free(response, rpc);
}

void response_free(Response *response, const Rpc *rpc)
{
    if (response->charged_bytes > 0) {
        client_discharge(rpc->client, response->charged_bytes);
    }
    buffer_free(&response->encoded);
    response->charged_bytes = 0;
}
