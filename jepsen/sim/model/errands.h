/* Every errand that has been issued, by id. */
#pragma once

#include "jepsen/sim/base/sim.h"

typedef struct Errands {
    Sim *sim;
    Buffer all; /* of Errand * */
} Errands;

void errands_free(Errands *errands);

/* Gives the errand its id. It lasts until errands_free. */
Errand *errands_add(Errands *errands, Errand errand);
/* Fails if there is none. */
Errand *errands_get(const Errands *errands, uint64_t id);
size_t errands_count(const Errands *errands);
