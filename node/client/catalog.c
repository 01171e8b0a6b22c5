/* Making and dropping indexes, named pins and leases. */
#include "node/client/call.h"
#include "node/client/failure.h"

static Call *make_named(OperationId operation, const char *name)
{
    Call *call = call_new(operation, 0);

    fields_string(&call->fields, "name", name);
    return call;
}

static bool cluster_answers(TideClient *client)
{
    return call_run_for_reply(client, call_new(OPERATION_INDEX_LIST, 0), NULL) == TIDE_OK;
}

/* A build may outlast any one call, and asking again for the same index joins it. */
TideStatus tide_index_create(TideClient *client, const char *name, TideBytes prefix,
                             const char *field, bool unique, uint64_t *commit)
{
    Buffer doubt = {0};
    TideStatus status;

    do {
        Call *call = make_named(OPERATION_INDEX_CREATE, name);

        fields_key(&call->fields, "prefix", prefix);
        fields_string(&call->fields, "field", field);
        fields_flag(&call->fields, "unique", unique);
        status = call_run_for_commit(client, call, commit);
        if (status == TIDE_UNKNOWN_OUTCOME && doubt.size == 0) {
            doubt = failure_save();
        }
    } while (status == TIDE_UNKNOWN_OUTCOME && cluster_answers(client));

    if (doubt.size > 0 && status != TIDE_OK && status != TIDE_UNIQUE_VIOLATION) {
        failure_record(buffer_bytes(&doubt));
        status = TIDE_UNKNOWN_OUTCOME;
    }
    buffer_free(&doubt);
    return status;
}

TideStatus tide_index_drop(TideClient *client, const char *name, uint64_t *commit)
{
    return call_run_for_commit(client, make_named(OPERATION_INDEX_DROP, name), commit);
}

static TideStatus run_for_number(TideClient *client, Call *call, const char *field,
                                 uint64_t *number)
{
    TideValue reply;
    TideStatus status = call_run_for_reply(client, call, &reply);

    give_number(number, reply_number(value_bytes(reply), field));
    tide_reply_free(reply);
    return status;
}

TideStatus tide_pin_create(TideClient *client, const char *name, const uint64_t *at, uint64_t *view)
{
    Call *call = make_named(OPERATION_PIN_CREATE, name);

    if (at != NULL) {
        fields_number(&call->fields, "at", *at);
    }
    return run_for_number(client, call, "view", view);
}

TideStatus tide_pin_drop(TideClient *client, const char *name)
{
    return call_run_for_commit(client, make_named(OPERATION_PIN_DROP, name), NULL);
}

TideStatus tide_lease_grant(TideClient *client, uint64_t ttl_ms, uint64_t *lease)
{
    Call *call = call_new(OPERATION_LEASE_GRANT, 0);

    fields_number(&call->fields, "ttl_ms", ttl_ms);
    return run_for_number(client, call, "lease", lease);
}

static TideStatus run_on_lease(TideClient *client, OperationId operation, uint64_t lease,
                               uint64_t *commit)
{
    Call *call = call_new(operation, 0);

    fields_number(&call->fields, "lease", lease);
    return call_run_for_commit(client, call, commit);
}

TideStatus tide_lease_renew(TideClient *client, uint64_t lease)
{
    return run_on_lease(client, OPERATION_LEASE_RENEW, lease, NULL);
}

TideStatus tide_lease_revoke(TideClient *client, uint64_t lease, uint64_t *commit)
{
    return run_on_lease(client, OPERATION_LEASE_REVOKE, lease, commit);
}
