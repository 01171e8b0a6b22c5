/* A node that is cut off, or whose disk takes nothing more, has no news either. So while feeds
 * wait, it confirms by a ReadIndex now and then that it has every commit. One round serves all
 * feeds. */
#include "node/replica/parts.h"

/* In election timeouts: how long a confirmation counts, from when it was asked for. */
#define FRESH_ELECTIONS 2
#define ROUNDS_PER_ELECTION 2

static Millis interval_of(const Replica *replica)
{
    return replica->settings->election_ms / ROUNDS_PER_ELECTION;
}

static Millis life_of(const Replica *replica)
{
    return FRESH_ELECTIONS * replica->settings->election_ms;
}

void freshness_note_feed(Replica *replica, Request *request)
{
    Freshness *freshness = &replica->freshness;
    Millis timeout_ms = field_number(&request->fields, FIELD_TIMEOUT_MS, TIMEOUT_MS_DEFAULT);

    if (request->reading.round != 0) {
        return;
    }
    request->reading.round = freshness->begun + 1;
    if (timeout_ms < 2 * interval_of(replica)) {
        freshness->due_ms = replica->now_ms;
    }
}

void freshness_confirm(Replica *replica, uint64_t ticket, LogIndex index)
{
    Freshness *freshness = &replica->freshness;

    if (freshness->ticket != 0 && freshness->ticket <= ticket) {
        freshness->ticket = 0;
        freshness->index = index;
    }
}

bool freshness_is_confirmed(const Replica *replica, const Request *request)
{
    const Freshness *freshness = &replica->freshness;

    if (request->reading.confirmed && replica->now_ms < request->arrival_ms + life_of(replica)) {
        return true;
    }
    return freshness->confirmed >= request->reading.round &&
           replica->now_ms < freshness->confirmed_ms + life_of(replica);
}

Millis freshness_deadline(const Replica *replica, const Request *request)
{
    return max_u64(request->arrival_ms, replica->freshness.confirmed_ms) + life_of(replica);
}

static bool is_wanted(const Replica *replica)
{
    return replica->watchers.count > 0 || !list_is_empty(&replica->waits.behind);
}

void freshness_ask(Replica *replica)
{
    Freshness *freshness = &replica->freshness;

    if (freshness->confirmed == freshness->begun && replica->now_ms >= freshness->due_ms &&
        is_wanted(replica)) {
        freshness->begun++;
        freshness->ticket = raft_read(replica->raft);
        freshness->begun_ms = replica->now_ms;
        freshness->due_ms = replica->now_ms + interval_of(replica);
    }
}

void freshness_step(Replica *replica)
{
    Freshness *freshness = &replica->freshness;

    if (freshness->confirmed < freshness->begun && freshness->ticket == 0 &&
        replica->staging.published >= freshness->index) {
        freshness->confirmed = freshness->begun;
        freshness->confirmed_ms = freshness->begun_ms;
        if (is_wanted(replica)) {
            replica_wake_at(replica, freshness->due_ms);
        }
    }
}
