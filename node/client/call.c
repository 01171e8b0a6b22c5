#include "node/client/call.h"

#include "node/client/failure.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* Holds most requests and their stamp without growing. */
#define CALL_BYTES_FIRST 480

const Operation operations[OPERATION_COUNT] = {
    [OPERATION_GET] = {"get", CALL_READ, PATIENCE_SHARE, REPLY_VIEW | REPLY_ENTRY},
    [OPERATION_SCAN] = {"scan", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_QUERY] = {"query", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_HISTORY] = {"history", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_DIGEST] = {"digest", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_LOG] = {"log", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_INDEX_LIST] = {"index_list", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_PIN_LIST] = {"pin_list", CALL_READ, PATIENCE_SHARE, REPLY_VIEW},
    [OPERATION_BEGIN] = {"begin", CALL_READ, PATIENCE_SHARE, REPLY_VIEW | REPLY_PIN},
    [OPERATION_CHANGES] = {"changes", CALL_READ, PATIENCE_WATCH, REPLY_VIEW},
    [OPERATION_PUT] = {"put", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_DELETE] = {"delete", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_COMMIT] = {"commit", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_INDEX_CREATE] = {"index_create", CALL_WRITE, PATIENCE_ALL, REPLY_COMMIT},
    [OPERATION_INDEX_DROP] = {"index_drop", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_PIN_CREATE] = {"pin_create", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT | REPLY_VIEW},
    [OPERATION_PIN_DROP] = {"pin_drop", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_LEASE_GRANT] = {"lease_grant", CALL_WRITE, PATIENCE_SHARE, REPLY_LEASE},
    [OPERATION_LEASE_RENEW] = {"lease_renew", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_LEASE_REVOKE] = {"lease_revoke", CALL_WRITE, PATIENCE_SHARE, REPLY_COMMIT},
    [OPERATION_STATUS] = {"status", CALL_STATUS, PATIENCE_SHARE},
    [OPERATION_RELEASE] = {"release", CALL_READ, PATIENCE_SHARE},
    [OPERATION_READERS] = {"readers", CALL_READ, PATIENCE_SHARE},
    [OPERATION_VACUUM] = {"vacuum", CALL_READ, PATIENCE_ALL},
    [OPERATION_CHECKPOINT] = {"checkpoint", CALL_READ, PATIENCE_ALL},
    [OPERATION_VERIFY] = {"verify", CALL_READ, PATIENCE_ALL},
    [OPERATION_BACKUP] = {"backup", CALL_READ, PATIENCE_ALL},
    [OPERATION_BACKUP_READ] = {"backup_read", CALL_READ, PATIENCE_ALL},
};

static Call *call_allocate(Operation operation, uint64_t timeout_ms)
{
    Call *call = memory_allocate(sizeof *call);

    *call = (Call){.operation = operation, .timeout_ms = timeout_ms};
    list_init(&call->in_queue);
    list_init(&call->in_session);
    buffer_reserve(&call->fields.encoded, CALL_BYTES_FIRST);
    pack_map_open(&call->fields.encoded);
    return call;
}

Call *call_new(OperationId operation, uint64_t timeout_ms)
{
    Call *call = call_allocate(operations[operation], timeout_ms);

    fields_string(&call->fields, "op", call->operation.name);
    return call;
}

static Operation operation_of(Bytes name, TideCallKind kind)
{
    Operation operation = {"", CALL_ONCE, PATIENCE_ALL};

    for (size_t i = 0; i < OPERATION_COUNT; i++) {
        if (bytes_are(name, operations[i].name)) {
            operation = operations[i];
            break;
        }
    }
    if (kind == TIDE_CALL_WRITE) {
        operation.kind = CALL_WRITE;
    } else if (kind == TIDE_CALL_READ && operation.kind == CALL_ONCE) {
        operation.kind = CALL_READ;
    }
    return operation;
}

/* Each attempt gets a `timeout_ms` of its own, so the request's becomes that of the call. */
static bool copy_field(Call *call, Bytes *in)
{
    const uint8_t *start = in->data;
    Bytes name;
    Bytes value;
    uint64_t timeout_ms;

    if (!unpack_bytes(in, &name) || !unpack_value(in, &value)) {
        return false;
    }
    if (bytes_are(name, "timeout_ms") && unpack_uint(&value, &timeout_ms)) {
        call->timeout_ms = call->timeout_ms != 0 ? call->timeout_ms : max_u64(timeout_ms, 1);
        return true;
    }
    call->own_session |= bytes_are(name, "session");
    call->own_cluster |= bytes_are(name, "cluster");
    call->own_token |= bytes_are(name, "token");
    buffer_append(&call->fields.encoded, bytes_of(start, (size_t)(in->data - start)));
    call->fields.count++;
    return true;
}

TideStatus call_from_request(TideValue request, const TideCallOptions *options, Call **call)
{
    TideCallOptions chosen;
    Bytes in = value_bytes(request);
    Bytes name = lookup_bytes(in, "op");
    size_t count = 0;

    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));
    *call = call_allocate(operation_of(name, chosen.kind), chosen.timeout_ms);

    bool good = request.head_size == 0 && name.size > 0 && unpack_map(&in, &count);
    for (size_t i = 0; good && i < count; i++) {
        good = copy_field(*call, &in);
    }
    if (!good || in.size > 0) {
        call_free(*call);
        return REFUSE(TIDE_BAD_REQUEST,
                      "the request is not one MessagePack map with an \"op\"; build it with "
                      "tide_pack_map, and give it as many fields as its count says");
    }
    return TIDE_OK;
}

Bytes call_stamp(Call *call, const Stamp *stamp)
{
    Buffer *body = &call->fields.encoded;
    size_t unstamped = body->size;
    size_t count = call->fields.count + 1;

    pack_uint_field(body, "timeout_ms", stamp->timeout_ms);
    if (stamp->cluster.size > 0 && !call->own_cluster) {
        pack_string(body, "cluster");
        buffer_append(body, stamp->cluster);
        count++;
    }
    if (stamp->token.size > 0 && !call->own_token) {
        pack_string(body, "token");
        buffer_append(body, stamp->token);
        count++;
    }
    if (call->sequence != 0) {
        pack_string(body, "session");
        buffer_append(body, stamp->session);
        pack_uint_field(body, "seq", call->sequence);
        pack_uint_field(body, "done", stamp->done);
        count += 3;
    }
    pack_close(body, 0, count);

    Bytes stamped = buffer_bytes(body);
    body->size = unstamped;
    return stamped;
}

void call_free(Call *call)
{
    free(call->fields.encoded.data);
    free(call->refusal.data);
    free(call->unconfirmed.data);
    free(call);
}
