#include "node/server/trimmer.h"

#include "node/runtime/base/workers.h"
#include "wal/base/memory.h"

#include <malloc.h>
#include <stdatomic.h>

/* A trim holds up every thread that allocates meanwhile, so it is kept for a lull after many. */
#define CROWD_CONNECTIONS 256

struct Trimmer {
    Workers *worker;
    List turn;
    atomic_bool trimming;
    uint64_t ended_at_sweep;
    uint64_t ended_at_trim;
};

static void trim(void *trimmer, List *turn)
{
    (void)turn;
    malloc_trim(0);
    ((Trimmer *)trimmer)->trimming = false;
}

Trimmer *trimmer_start(void)
{
    Trimmer *trimmer = NEW(Trimmer);

    trimmer->worker = workers_start("trim", 1, trim, trimmer);
    return trimmer;
}

void trimmer_sweep(Trimmer *trimmer, uint64_t connections_ended)
{
    bool lull = connections_ended == trimmer->ended_at_sweep;

    trimmer->ended_at_sweep = connections_ended;
    if (lull && connections_ended - trimmer->ended_at_trim >= CROWD_CONNECTIONS &&
        !trimmer->trimming) {
        trimmer->ended_at_trim = connections_ended;
        trimmer->trimming = true;
        workers_add(trimmer->worker, &trimmer->turn);
    }
}

void trimmer_stop(Trimmer *trimmer)
{
    workers_stop(trimmer->worker);
    free(trimmer);
}
