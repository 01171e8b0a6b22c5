/* The one table of operations behind every listener. */
#pragma once

#include "engine/view.h"
#include "node/api/request.h"

/* Who answers. */
typedef enum Route {
    ROUTE_READ,  /* the receiving thread, at a view */
    ROUTE_LOCAL, /* the receiving thread, with no view */
    /* This node's core thread: */
    ROUTE_STATUS,
    ROUTE_CHECKPOINT,
    ROUTE_VERIFY,
    ROUTE_BACKUP_READ,
    /* The leader's core thread: */
    ROUTE_WRITE,
    ROUTE_VACUUM,
    ROUTE_MEMBER_ADD,
    ROUTE_MEMBER_PROMOTE,
    ROUTE_MEMBER_UPDATE,
    ROUTE_MEMBER_REMOVE,
    ROUTE_TRANSFER,
} Route;

/* One try at answering a read. Unless `served` is left as SERVED_ANSWERED and the status is good,
 * what was appended to the reply is dropped. */
typedef struct Answering {
    Service *service;
    Request *request;
    const char *client;
    View view;
    Buffer *reply;
    Served served;
    bool resolved_name; /* the view is that of a named pin */
} Answering;

struct Operation {
    Shape shape;
    Route route;
    /* Checks and works out what the fields alone do not say. May be NULL. */
    Status (*prepare)(Request *request, Error *error);
    /* For ROUTE_READ and ROUTE_LOCAL. */
    Status (*answer)(Answering *answering, Error *error);
    ProposalKind proposal;
    bool brief;
    uint8_t role; /* the least Role that a token needs; admin if it is left out */
    /* Holds a request against its token's prefixes. Without one, such tokens are refused. */
    Status (*confine)(const Request *request, Error *error);
};

MUST_USE Status operation_find(Bytes name, const Operation **operation, Error *error);

static inline bool operation_goes_to_leader(const Operation *operation)
{
    return operation->route >= ROUTE_WRITE;
}
