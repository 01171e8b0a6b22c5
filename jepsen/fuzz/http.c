/* How the HTTP listener reads paths, queries, headers and bodies, and renders the replies. */
#include "jepsen/fuzz/http_library.h"
#include "jepsen/fuzz/rig.h"
#include "jepsen/fuzz/target.h"
#include "node/listeners/guard.h"
#include "node/listeners/http/head.h"
#include "node/listeners/http/routes.h"
#include "wal/base/text.h"

#include <stdlib.h>

/* As the tags in the corpus have it. */
#define CLUSTER "0123456789abcdef"

static Status translate(RigNode *node, const HttpRoute *route, HttpRequest *request,
                        WireRequest *wire, Error *error)
{
    Framing framing;

    TRY(http_head_check_headers(request, &framing, error));
    TRY(guard_host(request->host, error));
    TRY(http_route_check(route, request, error));
    if (http_route_look_ahead(route, request, wire)) {
        rig_ask(node, wire_request_map(wire));
        request->current = preconditions_current_of(buffer_bytes(&node->reply));
    }
    return http_route_translate(route, request, wire, error);
}

/* Leaves the response empty if the operation still waits. */
static void serve(RigNode *node, const HttpRoute *route, HttpRequest *request,
                  HttpResponse *response)
{
    WireRequest wire = {0};
    Error error;

    if (route->kind == HTTP_ROUTE_FILE) {
        http_route_render(route, request, (Bytes){0}, response);
    } else if (translate(node, route, request, &wire, &error) != STATUS_OK) {
        http_response_of_error(response, &error);
    } else {
        target_check_value(wire_request_map(&wire));
        rig_ask(node, wire_request_map(&wire));
        if (node->calls == 0) {
            http_route_render(route, request, buffer_bytes(&node->reply), response);
        }
    }
    buffer_free(&wire.bytes);
}

static void check_response(const HttpResponse *response)
{
    ASSERT(response->code != 0 && response->code != MHD_HTTP_INTERNAL_SERVER_ERROR);
    ASSERT(strcmp(response->type, "application/octet-stream") == 0 ||
           text_is_utf8(buffer_bytes(&response->body)));
}

/* Each piece is a request, and they come in turn, as on one connection. */
void fuzz_http(Bytes input)
{
    Rig *rig = rig_open(1, NULL);
    RigNode *node = &rig->nodes[0];
    Buffer text = {0};

    while (node->calls == 0 && target_next_piece(&input, &text)) {
        HttpResponse response = {0};
        Buffer path = {0};
        SplitRequest split;

        http_library_split(buffer_bytes(&text), &split);
        split.request.cluster = CLUSTER;
        http_unescape(http_head_locate(&split.request, split.path), &path);
        const HttpRoute *route = http_route_find(split.request.method, buffer_bytes(&path),
                                                 &split.request.rest, &response);
        if (route != NULL) {
            serve(node, route, &split.request, &response);
        }
        if (node->calls == 0) {
            check_response(&response);
        }
        buffer_free(&response.body);
        buffer_free(&path);
        free(split.head);
    }
    ASSERT(replica_failure(node->replica) == NULL);
    buffer_free(&text);
    rig_close(rig, NULL);
}
