/* Making and dropping indexes and named pins. */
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

TideStatus tide_pin_create(TideClient *client, const char *name, const uint64_t *at, uint64_t *view)
{
    Call *call = make_named(OPERATION_PIN_CREATE, name);
    Answer answer;

    if (at != NULL) {
        fields_number(&call->fields, "at", *at);
    }
    TideStatus status = call_run(client, call, &answer);

    give_number(view, status == TIDE_OK ? answer.view : 0);
    buffer_free(&answer.map);
    return status;
}

TideStatus tide_pin_drop(TideClient *client, const char *name)
{
    return call_run_for_commit(client, make_named(OPERATION_PIN_DROP, name), NULL);
}
