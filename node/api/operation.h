/* What an operation is: one row of the table in operations.c. */
#pragma once

#include "engine/proposal.h"
#include "node/api/fields.h"

typedef struct Answering Answering;
typedef struct Request Request;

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

typedef struct Operation {
    Shape shape;
    Route route;
    /* Checks and works out what the fields alone do not say. May be NULL. */
    Status (*prepare)(Request *request, Error *error);
    /* For ROUTE_READ and ROUTE_LOCAL. */
    Status (*answer)(Answering *answering, Error *error);
    ProposalKind proposal;
    bool brief;
    bool needs_past; /* a read of the newest view waits until that is above the horizon */
    bool internal;   /* only a listener or a follower can ask for it, and no client by its name */
    uint8_t role;    /* the least Role that a token needs; admin if it is left out */
    /* Holds a request against its token's prefixes. Without one, such tokens are refused. */
    Status (*confine)(const Request *request, Error *error);
} Operation;

static inline bool operation_goes_to_leader(const Operation *operation)
{
    return operation->route >= ROUTE_WRITE;
}
