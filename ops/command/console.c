#include "ops/command/console.h"

#include <inttypes.h>
#include <stdlib.h>

#define PATIENT_TIMEOUT_MS 600000

_Static_assert((int)TIDE_UNKNOWN_OUTCOME == (int)STATUS_UNKNOWN_OUTCOME,
               "the library numbers the errors of the wire protocol as Status does");

void console_dev_endpoints(uint64_t nodes, uint64_t port, Buffer *out)
{
    for (uint64_t i = 0; i < nodes; i++) {
        buffer_printf(out, "%s127.0.0.1:%" PRIu64, i > 0 ? "," : "", port + i * DEV_PORT_STEP);
    }
}

Status console_open_client(Console *console, const char *endpoints, TideClient **client,
                           Error *error)
{
    const TideClientOptions *options =
        TIDE_CLIENT(.endpoints = endpoints, .timeout_ms = console->timeout_ms,
                    .under_way_max = CALLS_UNDER_WAY_MAX, .token = console->token,
                    .ca = console->ca, .client_cert = console->client_cert,
                    .client_key = console->client_key, .cluster_id = console->cluster_id);

    if (tide_open(options, client) != TIDE_OK) {
        return FAIL(error, STATUS_USAGE, "%s", tide_last_error()->message);
    }
    return STATUS_OK;
}

Status console_connect(Console *console, const char *endpoints, Error *error)
{
    const char *variable = getenv("TIDEMARK_ENDPOINTS");

    if (endpoints != NULL && endpoints[0] == '\0') {
        return FAIL(error, STATUS_USAGE, "--endpoints is empty");
    }
    if (endpoints != NULL || (variable != NULL && variable[0] != '\0')) {
        buffer_printf(&console->endpoints, "%s", endpoints != NULL ? endpoints : variable);
    } else {
        console_dev_endpoints(DEV_NODES_DEFAULT, DEV_PORT_DEFAULT, &console->endpoints);
    }
    return console_open_client(console, (char *)console->endpoints.data, &console->client, error);
}

void console_free(Console *console)
{
    tide_close(console->client);
    buffer_free(&console->endpoints);
    buffer_free(&console->reply);
    buffer_free(&console->refusal);
}

Status console_fail(Console *console, const TideError *failure, Error *error)
{
    Status status =
        failure->status > TIDE_UNKNOWN_OUTCOME ? STATUS_BAD_REQUEST : (Status)failure->status;

    buffer_clear(&console->refusal);
    buffer_append(&console->refusal, value_encoding(&failure->reply));
    return FAIL(error, status, "%s", failure->message);
}

Status console_check(Console *console, TideStatus status, Error *error)
{
    return status == TIDE_OK ? STATUS_OK : console_fail(console, tide_last_error(), error);
}

Status console_call(Console *console, Map *request, TideValue *reply, Error *error)
{
    TideStatus status = tide_call(console->client, map_value(request), NULL, reply);

    map_free(request);
    buffer_clear(&console->reply);
    buffer_append(&console->reply, value_encoding(reply));
    tide_reply_free(*reply);
    *reply = value_in(&console->reply);
    return console_check(console, status, error);
}

void console_be_patient(const Console *console, Map *request)
{
    if (console->timeout_ms == 0) {
        map_add_number(request, "timeout_ms", PATIENT_TIMEOUT_MS);
    }
}
