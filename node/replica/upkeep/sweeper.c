#include "node/replica/upkeep/sweeper.h"

#define SLICE_VERSIONS 1024
/* After a pass that used up its budget, and while a grace period runs. */
#define PAUSE_MS 5
#define READERS_REVIEW_MS 1000

void sweeper_init(Sweeper *sweeper, Context *context, const Staging *staging, Readers *readers)
{
    *sweeper = (Sweeper){context, staging, readers};
}

void sweeper_step(Sweeper *sweeper)
{
    Context *context = sweeper->context;
    const VacuumSettings *settings = &context->settings->vacuum;
    SweepPass *pass = &sweeper->pass;

    if (context->now_ms < pass->due_ms) {
        return;
    }
    size_t allowed = min_u64(SLICE_VERSIONS, settings->max_versions_per_pass - pass->versions);
    size_t budget = allowed;
    uint64_t began_us = context_now_us(context);
    bool more = engine_sweep(sweeper->staging->engine, &budget);

    pass->versions += allowed - budget;
    pass->elapsed_us += context_now_us(context) - began_us;
    if (!more) {
        *pass = (SweepPass){.due_ms = context->tick_ms};
    } else if (budget > 0 || pass->versions >= settings->max_versions_per_pass ||
               pass->elapsed_us / 1000 >= settings->max_millis_per_pass) {
        *pass = (SweepPass){.due_ms = context->now_ms + PAUSE_MS};
    }
    context_wake_at(context, pass->due_ms);
}

void sweeper_tick(Sweeper *sweeper)
{
    const Context *context = sweeper->context;
    Millis timeout_ms = context->settings->vacuum.reader_timeout_ms;

    if (context->now_ms < sweeper->readers_ms) {
        return;
    }
    sweeper->readers_ms = context->now_ms + min_u64(READERS_REVIEW_MS, timeout_ms / 4);
    size_t lapsed = readers_review(sweeper->readers, context->now_ms, timeout_ms).lapsed;
    if (lapsed > 0) {
        context_log(context, LOG_LEVEL_WARNING,
                    "%zu pins went unused for vacuum.reader_timeout, and have lapsed", lapsed);
    }
}
