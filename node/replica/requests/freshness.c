#include "node/replica/requests/freshness.h"

/* In election timeouts: how long a confirmation counts, from when it was asked for. */
#define FRESH_ELECTIONS 2
#define ROUNDS_PER_ELECTION 2

void freshness_init(Freshness *freshness, Context *context, Raft *raft, const Staging *staging,
                    const Reads *reads, const Feeds *feeds)
{
    *freshness = (Freshness){context, raft, staging, reads, feeds};
}

static Millis interval_of(const Freshness *freshness)
{
    return freshness->context->settings->election_ms / ROUNDS_PER_ELECTION;
}

static Millis life_of(const Freshness *freshness)
{
    return FRESH_ELECTIONS * freshness->context->settings->election_ms;
}

void freshness_note_feed(Freshness *freshness, Request *request)
{
    Millis timeout_ms = field_number(&request->fields, FIELD_TIMEOUT_MS, TIMEOUT_MS_DEFAULT);

    if (request->reading.round != 0) {
        return;
    }
    request->reading.round = freshness->begun + 1;
    if (timeout_ms < 2 * interval_of(freshness)) {
        freshness->due_ms = freshness->context->now_ms;
    }
}

bool freshness_is_confirmed(const Freshness *freshness, const Request *request)
{
    Millis now_ms = freshness->context->now_ms;

    if (request->reading.confirmed && now_ms < request->arrival_ms + life_of(freshness)) {
        return true;
    }
    return freshness->confirmed >= request->reading.round &&
           now_ms < freshness->confirmed_ms + life_of(freshness);
}

Millis freshness_deadline(const Freshness *freshness, const Request *request)
{
    return max_u64(request->arrival_ms, freshness->confirmed_ms) + life_of(freshness);
}

static bool is_wanted(const Freshness *freshness)
{
    return freshness->feeds->index.count > 0 || !queue_is_empty(&freshness->reads->behind);
}

void freshness_ask(Freshness *freshness)
{
    Millis now_ms = freshness->context->now_ms;

    if (freshness->confirmed == freshness->begun && now_ms >= freshness->due_ms &&
        is_wanted(freshness)) {
        freshness->begun++;
        freshness->ticket = raft_read(freshness->raft);
        freshness->begun_ms = now_ms;
        freshness->due_ms = now_ms + interval_of(freshness);
    }
}

void freshness_confirm(Freshness *freshness, uint64_t ticket, LogIndex index)
{
    if (freshness->ticket != 0 && freshness->ticket <= ticket) {
        freshness->ticket = 0;
        freshness->index = index;
    }
}

void freshness_finish(Freshness *freshness)
{
    if (freshness->confirmed < freshness->begun && freshness->ticket == 0 &&
        freshness->staging->published >= freshness->index) {
        freshness->confirmed = freshness->begun;
        freshness->confirmed_ms = freshness->begun_ms;
        if (is_wanted(freshness)) {
            context_wake_at(freshness->context, freshness->due_ms);
        }
    }
}

void freshness_ask_again(Freshness *freshness)
{
    if (freshness->ticket != 0) {
        freshness->ticket = raft_read(freshness->raft);
    }
}
