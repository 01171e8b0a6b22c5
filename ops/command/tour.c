#include "ops/command/tour.h"

#include "ops/command/output.h"
#include "wal/base/memory.h"

typedef struct Tour {
    NodeVisitor *visit;
    void *state;
    MemberId wanted; /* 0 for all */
    Buffer met;      /* the uint64_t ids */
    Buffer cluster;  /* its id and a NUL; no data if it has not formed */
    bool finished;
} Tour;

static bool has_met(const Tour *tour, uint64_t id)
{
    for (size_t at = 0; at < tour->met.size; at += sizeof id) {
        if (load_u64(tour->met.data + at) == id) {
            return true;
        }
    }
    return false;
}

static Status visit_endpoint(Console *node, const char *endpoint, Tour *tour, Error *error)
{
    TideValue status;

    TRY(console_connect(node, endpoint, error));
    Map request = map_request("status");
    TRY(console_call(node, &request, &status, error));

    uint64_t id = field_number(status, "id");
    if (has_met(tour, id)) {
        return STATUS_OK;
    }
    store_u64(buffer_extend(&tour->met, sizeof id), id);
    /* The default endpoints may outnumber the members. */
    tour->finished = id == tour->wanted ||
                     tour->met.size / sizeof id == tide_items(tide_field(status, "members")).count;
    if (tour->wanted != 0 && id != tour->wanted) {
        return STATUS_OK;
    }
    return tour->visit(node, id, tour->state, error);
}

/* A client of one endpoint would follow that node's cluster, and a stray node has a member's id. */
static Status find_cluster(Console *console, Tour *tour, Error *error)
{
    Map request = map_request("status");
    TideValue status;

    TRY(console_call(console, &request, &status, error));

    Bytes id = field_text(status, "cluster");
    if (id.size == 0 && console->cluster_id != NULL) {
        id = bytes_of_string(console->cluster_id);
    }
    if (id.size > 0) {
        buffer_printf(&tour->cluster, "%.*s", (int)id.size, (const char *)id.data);
    }
    return STATUS_OK;
}

static Status travel(Console *console, Tour *tour, Error *error)
{
    TRY(find_cluster(console, tour, error));

    char *endpoints = memory_copy_string((char *)console->endpoints.data);
    char *rest = NULL;
    Status status = STATUS_OK;

    for (const char *endpoint = strtok_r(endpoints, ", ", &rest);
         endpoint != NULL && !tour->finished; endpoint = strtok_r(NULL, ", ", &rest)) {
        Console node = {console->program,
                        console->json,
                        .timeout_ms = console->timeout_ms,
                        .token = console->token,
                        .ca = console->ca,
                        .client_cert = console->client_cert,
                        .client_key = console->client_key,
                        .cluster_id = (const char *)tour->cluster.data};
        Error failure = {0};
        Status visited = visit_endpoint(&node, endpoint, tour, &failure);

        if (visited != STATUS_OK && status != STATUS_OK && tour->wanted == 0) {
            output_error(console, error);
        }
        if (visited != STATUS_OK || has_met(tour, tour->wanted)) {
            status = visited;
            *error = failure;
            buffer_clear(&console->refusal);
            buffer_append(&console->refusal, buffer_bytes(&node.refusal));
        }
        console_free(&node);
    }
    free(endpoints);
    return status;
}

Status tour_all(Console *console, NodeVisitor *visit, void *state, Error *error)
{
    Tour tour = {visit, state};
    Status status = travel(console, &tour, error);

    buffer_free(&tour.met);
    buffer_free(&tour.cluster);
    return status;
}

Status tour_one(Console *console, MemberId id, NodeVisitor *visit, void *state, Error *error)
{
    Tour tour = {visit, state, id};
    Status status = travel(console, &tour, error);

    if (status == STATUS_OK && !has_met(&tour, id)) {
        status = FAIL(error, STATUS_NOT_FOUND, "node %u is not among the endpoints", id);
    }
    buffer_free(&tour.met);
    buffer_free(&tour.cluster);
    return status;
}
