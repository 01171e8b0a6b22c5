#include "node/listeners/etcd/transport/probes.h"

#include "node/json/json.h"
#include "node/listeners/etcd/methods/status.h"
#include "node/listeners/etcd/rpc/checks.h"
#include "node/listeners/etcd/transport/gateway_reply.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

#include <http_parser.h>

typedef enum Check {
    CHECK_SPACE,
    CHECK_CORRUPTION, /* it always passes, since a node that finds damage stops */
    CHECK_SERIALIZABLE,
    CHECK_LINEARIZABLE,
    CHECK_VOTER,
    CHECK_COUNT,
} Check;

#define BIT(check) (1U << (check))

static const char *const CHECK_NAMES[CHECK_COUNT] = {
    "NOSPACE", "data_corruption", "serializable_read", "linearizable_read", "non_learner",
};

static const struct {
    const char *path;
    ProbePlan plan;
} PROBES[] = {
    {"/health", {BIT(CHECK_SPACE) | BIT(CHECK_SERIALIZABLE) | BIT(CHECK_LINEARIZABLE), true}},
    {"/livez", {BIT(CHECK_SERIALIZABLE)}},
    {"/readyz",
     {BIT(CHECK_CORRUPTION) | BIT(CHECK_SERIALIZABLE) | BIT(CHECK_LINEARIZABLE) |
      BIT(CHECK_VOTER)}},
};

typedef struct Probe {
    Ask ask;
    ProbePlan plan;
    const Responder *responder;
    void *context;
    bool has_status;
    const char *faults[CHECK_COUNT]; /* NULL for a check that has passed */
} Probe;

/* The bit of the check that the text names after the prefix, or 0. */
static unsigned check_named(Bytes text, const char *prefix)
{
    for (Check check = 0; check < CHECK_COUNT; check++) {
        if (bytes_start_with(text, bytes_of_string(prefix)) &&
            bytes_equal(bytes_after(text, strlen(prefix)), bytes_of_string(CHECK_NAMES[check]))) {
            return BIT(check);
        }
    }
    return 0;
}

static void read_query(Bytes query, ProbePlan *plan)
{
    while (query.size > 0) {
        query = bytes_after(query, 1);
        const uint8_t *end = memchr(query.data, '&', query.size);
        Bytes pair = bytes_of(query.data, end != NULL ? (size_t)(end - query.data) : query.size);

        plan->checks &= ~check_named(pair, "exclude=");
        plan->verbose |= bytes_start_with(pair, bytes_of_string("verbose"));
        if (plan->in_json && bytes_equal(pair, bytes_of_string("serializable=true"))) {
            plan->checks &= ~BIT(CHECK_LINEARIZABLE);
        }
        query = bytes_after(query, pair.size);
    }
}

bool probe_plan(Bytes path, Bytes query, ProbePlan *plan)
{
    for (size_t i = 0; i < COUNT_OF(PROBES); i++) {
        Bytes root = bytes_of_string(PROBES[i].path);

        if (bytes_start_with(path, root)) {
            *plan = PROBES[i].plan;
            if (path.size > root.size) {
                plan->checks &= plan->in_json ? 0 : check_named(bytes_after(path, root.size), "/");
            }
            bool exists = plan->checks != 0;
            read_query(query, plan);
            return exists;
        }
    }
    return false;
}

static void write_json(Check failed, const char *fault, Buffer *out)
{
    Buffer reason = {0};

    if (failed == CHECK_SPACE) {
        buffer_printf(&reason, "ALARM NOSPACE");
    } else if (fault != NULL && strcmp(fault, FAILURE_NO_LEADER.text) == 0) {
        buffer_printf(&reason, "RAFT NO LEADER");
    } else if (fault != NULL) {
        buffer_printf(&reason, "RANGE ERROR:%s", fault);
    }
    buffer_printf(out, "{\"health\":\"%s\",\"reason\":", fault == NULL ? "true" : "false");
    json_write_string(buffer_bytes(&reason), out);
    buffer_printf(out, "}");
    buffer_free(&reason);
}

static void write_lines(const Probe *probe, bool healthy, Buffer *out)
{
    for (Check check = 0; check < CHECK_COUNT && (probe->plan.verbose || !healthy); check++) {
        if ((probe->plan.checks & BIT(check)) == 0) {
            continue;
        }
        if (probe->faults[check] == NULL) {
            buffer_printf(out, "[+]%s ok\n", CHECK_NAMES[check]);
        } else {
            buffer_printf(out, "[-]%s failed: %s\n", CHECK_NAMES[check], probe->faults[check]);
        }
    }
    buffer_printf(out, healthy ? "ok\n" : "\n");
}

/* A failure of the RPC is that of the reads that it had yet to make. */
static void respond(void *context, const Failure *failure)
{
    Probe *probe = context;
    Check failed = 0;
    Buffer body = {0};

    if (failure != NULL) {
        probe->faults[CHECK_LINEARIZABLE] = failure->text;
        for (Check check = CHECK_SERIALIZABLE; check < CHECK_COUNT && !probe->has_status; check++) {
            probe->faults[check] = failure->text;
        }
    }
    while (failed < CHECK_COUNT &&
           (probe->faults[failed] == NULL || (probe->plan.checks & BIT(failed)) == 0)) {
        failed++;
    }
    bool healthy = failed == CHECK_COUNT;
    if (probe->plan.in_json) {
        write_json(failed, healthy ? NULL : probe->faults[failed], &body);
    } else {
        write_lines(probe, healthy, &body);
    }
    gateway_respond(probe->responder, probe->context,
                    healthy ? HTTP_STATUS_OK : HTTP_STATUS_SERVICE_UNAVAILABLE,
                    probe->plan.in_json ? CONTENT_JSON : CONTENT_TEXT, &body);
}

static void on_read(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    rpc_end(ask->rpc, failure);
}

/* That the core thread answers at all stands for a serializable read. */
static void on_status(Ask *ask, const Failure *failure, Bytes status)
{
    Probe *probe = CONTAINER_OF(ask, Probe, ask);

    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
        return;
    }
    probe->has_status = true;
    probe->faults[CHECK_SPACE] = status_is_at_quota(status) ? FAILURE_NO_SPACE.text : NULL;
    probe->faults[CHECK_VOTER] = status_is_learner(status) ? "not supported for learner" : NULL;
    if ((probe->plan.checks & BIT(CHECK_LINEARIZABLE)) == 0) {
        rpc_end(ask->rpc, NULL);
    } else if (lookup_number(status, "leader") == 0) {
        rpc_end(ask->rpc, &FAILURE_NO_LEADER);
    } else {
        ask_read_trusted(ask, ask->rpc, &READ_NOTHING, LINEARIZABLE, on_read);
    }
}

static Probe *probe_of(const Rpc *rpc)
{
    return *(Probe **)rpc->state;
}

static void release(Rpc *rpc)
{
    free(probe_of(rpc));
}

static void begin(Rpc *rpc, const ProtobufCMessage *request)
{
    (void)request;
    ask_trusted(&probe_of(rpc)->ask, rpc, "status", (Bytes){0}, on_status);
}

Rpc *probe_open(Client *client, ProbePlan plan, const RpcOptions *options,
                const Responder *responder, void *context)
{
    static const Method method = {.request = &etcd__empty__descriptor,
                                  .state_bytes = sizeof(Probe *),
                                  .receive = begin,
                                  .release = release};
    static const Carrier carrier = {.finish = respond};
    Probe *probe = NEW(Probe);

    /* How full the node is, is not for strangers. */
    if (client_authenticate(client, options->token) != NULL) {
        plan.checks &= ~BIT(CHECK_SPACE);
    }
    *probe = (Probe){.plan = plan, .responder = responder, .context = context};
    Rpc *rpc = rpc_open(client, &method, options, &carrier, probe);
    *(Probe **)rpc->state = probe;
    rpc_receive(rpc, (Bytes){0});
    return rpc;
}
