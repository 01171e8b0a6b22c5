#include "node/api/request.h"

#include "node/api/operations.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"

struct Scratch {
    Scratch *next;
    uint64_t space[];
};

void *request_allocate(Request *request, size_t size)
{
    Scratch *scratch = memory_allocate(sizeof *scratch + size);

    scratch->next = request->scratch;
    request->scratch = scratch;
    request->call.bytes += sizeof *scratch + size;
    return scratch->space;
}

static Status parse_body(Request *request, Error *error)
{
    Bytes in = bytes_of(request->encoded, request->size);

    TRY(fields_parse(&in, &request->operation->shape, &request->fields, error));
    if (in.size > 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "%zu bytes follow the request's map", in.size);
    }
    return request->operation->prepare == NULL ? STATUS_OK
                                               : request->operation->prepare(request, error);
}

Status request_parse(Bytes encoded, Request **parsed, Error *error)
{
    const Operation *operation;
    Bytes op;

    if (encoded.size > REQUEST_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the request has %zu bytes, and the limit is 16 MiB",
                    encoded.size);
    }
    TRY(fields_peek_op(encoded, &op, error));
    TRY(operation_find(op, &operation, error));

    Request *request = memory_allocate(sizeof *request + encoded.size);
    memset(request, 0, sizeof *request);
    list_init(&request->call.queue);
    request->call.bytes = sizeof *request + encoded.size;
    request->call.brief = operation->brief;
    request->operation = operation;
    request->size = encoded.size;
    memcpy(request->encoded, encoded.data, encoded.size);

    Status status = parse_body(request, error);
    if (status != STATUS_OK) {
        call_free(&request->call);
        return status;
    }
    *parsed = request;
    return STATUS_OK;
}

void call_free(Call *call)
{
    Request *request = request_of(call);

    while (request->scratch != NULL) {
        Scratch *scratch = request->scratch;

        request->scratch = scratch->next;
        free(scratch);
    }
    if (operation_goes_to_leader(request->operation)) {
        buffer_free(&request->writing.answer);
    }
    free(request);
}
