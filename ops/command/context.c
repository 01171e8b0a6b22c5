#include "ops/command/context.h"

#include <inttypes.h>
#include <stdlib.h>

#define PATIENT_TIMEOUT_MS 600000

_Static_assert((int)TIDE_UNKNOWN_OUTCOME == (int)STATUS_UNKNOWN_OUTCOME,
               "the library numbers the errors of the wire protocol as Status does");

void context_dev_endpoints(uint64_t nodes, uint64_t port, Buffer *out)
{
    for (uint64_t i = 0; i < nodes; i++) {
        buffer_printf(out, "%s127.0.0.1:%" PRIu64, i > 0 ? "," : "", port + i * DEV_PORT_STEP);
    }
}

Status context_open_client(Context *context, const char *endpoints, TideClient **client,
                           Error *error)
{
    const TideClientOptions *options =
        TIDE_CLIENT(.endpoints = endpoints, .timeout_ms = context->timeout_ms,
                    .under_way_max = CALLS_UNDER_WAY_MAX, .token = context->token,
                    .ca = context->ca, .cluster_id = context->cluster_id);

    if (tide_open(options, client) != TIDE_OK) {
        return FAIL(error, STATUS_USAGE, "%s", tide_last_error()->message);
    }
    return STATUS_OK;
}

Status context_connect(Context *context, const char *endpoints, Error *error)
{
    const char *variable = getenv("TIDEMARK_ENDPOINTS");

    if (endpoints != NULL && endpoints[0] == '\0') {
        return FAIL(error, STATUS_USAGE, "--endpoints is empty");
    }
    if (endpoints != NULL || (variable != NULL && variable[0] != '\0')) {
        buffer_printf(&context->endpoints, "%s", endpoints != NULL ? endpoints : variable);
    } else {
        context_dev_endpoints(DEV_NODES_DEFAULT, DEV_PORT_DEFAULT, &context->endpoints);
    }
    return context_open_client(context, (char *)context->endpoints.data, &context->client, error);
}

void context_free(Context *context)
{
    tide_close(context->client);
    buffer_free(&context->endpoints);
    buffer_free(&context->reply);
    buffer_free(&context->refusal);
}

Status context_fail(Context *context, const TideError *failure, Error *error)
{
    Status status =
        failure->status > TIDE_UNKNOWN_OUTCOME ? STATUS_BAD_REQUEST : (Status)failure->status;

    buffer_clear(&context->refusal);
    buffer_append(&context->refusal, value_encoding(&failure->reply));
    return FAIL(error, status, "%s", failure->message);
}

Status context_check(Context *context, TideStatus status, Error *error)
{
    return status == TIDE_OK ? STATUS_OK : context_fail(context, tide_last_error(), error);
}

Status context_call(Context *context, Map *request, TideValue *reply, Error *error)
{
    TideStatus status = tide_call(context->client, map_value(request), NULL, reply);

    map_free(request);
    buffer_clear(&context->reply);
    buffer_append(&context->reply, value_encoding(reply));
    tide_reply_free(*reply);
    *reply = value_in(&context->reply);
    return context_check(context, status, error);
}

void context_be_patient(const Context *context, Map *request)
{
    if (context->timeout_ms == 0) {
        map_add_number(request, "timeout_ms", PATIENT_TIMEOUT_MS);
    }
}
