#include "jepsen/sim/model/errands.h"

#include "wal/base/memory.h"

void errands_free(Errands *errands)
{
    for (uint64_t id = 1; id <= errands_count(errands); id++) {
        Errand *errand = errands_get(errands, id);

        buffer_free(&errand->cursor);
        free(errand);
    }
    buffer_free(&errands->all);
}

Errand *errands_add(Errands *errands, Errand errand)
{
    Errand *added = NEW(Errand);

    *added = errand;
    added->id = errands_count(errands) + 1;
    added->issued_us = errands->sim->now_us;
    buffer_append(&errands->all, bytes_of(&added, sizeof added));
    return added;
}

Errand *errands_get(const Errands *errands, uint64_t id)
{
    REQUIRE(errands->sim, id >= 1 && id <= errands_count(errands),
            "nobody has sent errand %" PRIu64, id);
    return ((Errand **)(void *)errands->all.data)[id - 1];
}

size_t errands_count(const Errands *errands)
{
    return errands->all.size / sizeof(Errand *);
}
