/* The table of routes. Each turns an HTTP request into one operation, and its reply into a
 * response. */
#pragma once

#include "node/listeners/http/preconditions.h"
#include "node/listeners/http/request.h"
#include "node/listeners/http/response.h"

typedef enum HttpRouteKind {
    HTTP_ROUTE_OPERATION,
    HTTP_ROUTE_EVENTS, /* the operation opens a stream of server-sent events */
    HTTP_ROUTE_PROBE,  /* it needs no token, so its response tells nothing of the data */
    HTTP_ROUTE_FILE,   /* a part of the status page: no operation, and no data */
} HttpRouteKind;

typedef struct HttpRoute {
    const char *method;
    const char *path; /* a final * stands for the rest */
    const char *op;   /* NULL if the rest names it */
    /* Adds the operation's fields, beside those of the query. May be NULL. Any thread. */
    Status (*complete)(const HttpRequest *request, WireRequest *wire, Error *error);
    /* Gets replies that are not errors. NULL sends them as they are. Any thread. */
    void (*render)(const HttpRequest *request, Bytes reply, HttpResponse *response);
    ParameterSet parameters;
    HttpRouteKind kind;
    Preconditions preconditions;
} HttpRoute;

/* Sets `rest` to a part of the path. With no route, returns NULL and fills in the response. */
const HttpRoute *http_route_find(const char *method, Bytes path, Bytes *rest,
                                 HttpResponse *response);

/* The request's query and headers ask for nothing that the route would ignore, and it is not from a
 * page of another origin. The functions below rely on it. */
MUST_USE Status http_route_check(const HttpRoute *route, const HttpRequest *request, Error *error);
/* Whether its body is an operation's fields, of which `token` may be one. */
bool http_route_takes_fields(const HttpRoute *route);
/* Makes the read whose reply the request needs as its `current`. False if it needs none. */
bool http_route_look_ahead(const HttpRoute *route, const HttpRequest *request, WireRequest *wire);

/* These two may run on any thread, while the connection is suspended. */
MUST_USE Status http_route_translate(const HttpRoute *route, const HttpRequest *request,
                                     WireRequest *wire, Error *error);
void http_route_render(const HttpRoute *route, const HttpRequest *request, Bytes reply,
                       HttpResponse *response);
