#include "node/replica/requests/chores.h"

#include "engine/view.h"

/* Leases are ended one after another while fewer entries than this are unpublished. */
#define EXPIRY_ENTRIES_MAX 4096
/* The share of a term, and of a lease's remaining time, that a change of leader may lose. */
#define TIME_LOST_DIVISOR 4

void chores_init(Chores *chores, const Context *context, const Leadership *leadership,
                 const Upgrade *upgrade, const Staging *staging)
{
    *chores = (Chores){context, leadership, upgrade, staging};
}

/* Each leader goes on from the last record's time, so the time without a leader is not counted and
 * nothing expires early. */
Millis chores_cluster_time(Chores *chores)
{
    Millis now_ms = chores->context->now_ms;

    if (chores->clock_term != chores->leadership->led_term) {
        chores->clock_term = chores->leadership->led_term;
        chores->clock_base_ms = engine_stats(chores->staging->engine).cluster_ms;
        chores->clock_start_ms = now_ms;
    }
    return chores->clock_base_ms + (now_ms - chores->clock_start_ms);
}

/* Expiries take turns with requests. Of other chores, only one is unpublished at a time. */
static bool engine_needs_turn(const Chores *chores, Millis cluster_ms, bool requests_wait)
{
    const Staging *staging = chores->staging;

    if (chores->last <= staging->published) {
        return engine_has_chore(staging->engine, cluster_ms);
    }
    return !(chores->went_last && requests_wait) &&
           staging->staged - staging->published < EXPIRY_ENTRIES_MAX &&
           engine_next_deadline(staging->engine) < cluster_ms;
}

/* etcd's clients take revision 0 for none, and watch from the newest, which needs the view before
 * it. Vacuum leaves that view, so this is for a cluster that is new, or new to that API, or
 * that needs the memory. */
static bool lacks_past(const Chores *chores)
{
    const Engine *engine = chores->staging->engine;

    return engine_published(engine) == max_u64(engine_horizon(engine), chores->passed) &&
           engine_stats(engine).staged == engine_published(engine) &&
           contacts_serve_etcd(chores->leadership->contacts);
}

void chores_pass_commit(Chores *chores)
{
    CommitInfo info;
    Error error;
    View view;
    Status status = view_open(chores->staging->engine, VIEW_NEWEST, &view, &error);

    ASSERT(status == STATUS_OK);
    if (view_commit_info(&view, view.commit, &info) && !info.is_empty) {
        chores->passed = view.commit;
    }
    view_close(&view);
}

static Proposal empty_commit(void)
{
    static const uint8_t key[1];
    static const Write nothing = {WRITE_DELETE_RANGE, .range = {{key, 1}, {key, 1}}};

    return (Proposal){PROPOSE_COMMIT, .transaction = {&nothing, 1}};
}

/* A raise goes first, so a new cluster has it before any write. */
const Proposal *chores_take_urgent(Chores *chores, Millis cluster_ms, bool requests_wait)
{
    Format format = upgrade_due(chores->upgrade, chores->staging->engine);

    if (format != 0) {
        chores->proposal = (Proposal){PROPOSE_FORMAT, .format = format};
    } else if (lacks_past(chores)) {
        chores->proposal = empty_commit();
    } else if (engine_needs_turn(chores, cluster_ms, requests_wait)) {
        chores->proposal = (Proposal){PROPOSE_CHORE};
    } else {
        return NULL;
    }
    return &chores->proposal;
}

/* The next leader goes on from the last record's time, so while leases run an idle one logs it.
 * Often early in its term, in case terms are short, and often as a deadline nears. */
static bool time_is_due(const Chores *chores, Millis cluster_ms)
{
    const Engine *engine = chores->staging->engine;
    Millis deadline_ms = engine_next_deadline(engine);

    if (deadline_ms == UINT64_MAX || deadline_ms < cluster_ms) {
        return false;
    }
    Millis logged_ms = engine_stats(engine).cluster_ms;
    Millis stake_ms = min_u64(cluster_ms - chores->clock_base_ms, deadline_ms - logged_ms);

    return cluster_ms - logged_ms >=
           max_u64(stake_ms / TIME_LOST_DIVISOR, chores->context->settings->heartbeat_ms);
}

const Proposal *chores_take_idle(Chores *chores, Millis cluster_ms)
{
    if (time_is_due(chores, cluster_ms)) {
        chores->proposal = (Proposal){PROPOSE_TIME};
        return &chores->proposal;
    }
    return NULL;
}

void chores_note_decision(Chores *chores, const Proposal *proposal)
{
    chores->went_last = proposal == &chores->proposal;
    if (chores->went_last) {
        chores->last = chores->staging->staged;
    }
}

void chores_note_truncation(Chores *chores, LogIndex index)
{
    chores->last = min_u64(chores->last, index - 1);
}
