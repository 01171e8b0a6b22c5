#include "node/api/request.h"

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
