#include "node/runtime/peers/rivals.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"

#include <stdio.h>

/* The first sweep only starts the count. In one second a process may end and its successor start,
 * but both speak in two seconds running only if they run side by side. */
#define SWEEPS_FOR_PROOF 3
/* A rival stays out while the holder restarts, or it would be taken for the holder, wiped. */
#define HOLDER_ABSENCE_MS 60000

void rivals_init(Rivals *rivals, MemberId self)
{
    *rivals = (Rivals){.self = self};
    pthread_mutex_init(&rivals->lock, NULL);
}

void rivals_destroy(Rivals *rivals)
{
    pthread_mutex_destroy(&rivals->lock);
}

bool rivals_is_displaced(const Peers *peers, PeerProcess process)
{
    Holder holder = peers_holder(peers, process.id);

    return holder.connected && holder.run != process.run;
}

bool rivals_observe(const Peers *peers, PeerProcess process, bool spoke, Suspicion *suspicion)
{
    uint64_t echoes = peers_holder(peers, process.id).echoes;
    bool both_spoke = spoke && echoes != suspicion->echoes;

    suspicion->sweeps =
        both_spoke && rivals_is_displaced(peers, process) ? suspicion->sweeps + 1 : 0;
    suspicion->echoes = echoes;
    return suspicion->sweeps >= SWEEPS_FOR_PROOF;
}

void rivals_note(Rivals *rivals, Peers *peers, PeerProcess process, const char *origin)
{
    Holder holder = peers_holder(peers, process.id);
    Rival rival = {process, .held_ms = process_monotonic_ms()};

    (void)snprintf(rival.address, sizeof rival.address, "%s", holder.address);
    pthread_mutex_lock(&rivals->lock);
    rivals->all[rivals->noted++ % RIVALS_MAX] = rival;
    pthread_mutex_unlock(&rivals->lock);
    log_write(LOG_LEVEL_ERROR,
              "two nodes have the id %u: the one at %s, and one %s, which is refused; "
              "stop that one, or give it an id and a data directory of its own",
              process.id, holder.address, origin);
    peers_tell_of_rival(peers, process.id, origin);
}

static bool has_lapsed(Rival *rival, Holder holder, Millis now_ms)
{
    if (holder.connected) {
        rival->held_ms = now_ms;
    }
    return (holder.connected && holder.run == rival->process.run) ||
           strcmp(holder.address, rival->address) != 0 ||
           now_ms - rival->held_ms > HOLDER_ABSENCE_MS;
}

void rivals_sweep(Rivals *rivals, const Peers *peers)
{
    Millis now_ms = process_monotonic_ms();

    pthread_mutex_lock(&rivals->lock);
    for (Rival *rival = rivals->all; rival < rivals->all + RIVALS_MAX; rival++) {
        MemberId id = rival->process.id;

        if (id != 0 && has_lapsed(rival, peers_holder(peers, id), now_ms)) {
            *rival = (Rival){0};
        }
    }
    pthread_mutex_unlock(&rivals->lock);
}

Status rivals_check(Rivals *rivals, PeerProcess process, Error *error)
{
    Status status = STATUS_OK;

    pthread_mutex_lock(&rivals->lock);
    for (const Rival *rival = rivals->all; rival < rivals->all + RIVALS_MAX; rival++) {
        if (rival->process.id == process.id && rival->process.run == process.run) {
            status = FAIL(error, STATUS_BAD_REQUEST,
                          "two nodes have the id %u: node %u knows the one at %s, and refuses the "
                          "other; stop that one, or give it an id and a data directory of its own",
                          process.id, rivals->self, rival->address);
        }
    }
    pthread_mutex_unlock(&rivals->lock);
    return status;
}
