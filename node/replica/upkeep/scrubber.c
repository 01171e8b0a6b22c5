#include "node/replica/upkeep/scrubber.h"

/* 8 MiB a second. */
#define SLICE_BYTES MIB
#define PAUSE_MS 125

void scrubber_init(Scrubber *scrubber, Context *context, Store *store, Verdict *verdict)
{
    *scrubber = (Scrubber){context, store, verdict};
}

static Status read_slice(Task *task, Error *error)
{
    Scrubber *scrubber = CONTAINER_OF(task, Scrubber, reading);

    return store_scrub(scrubber->store, &scrubber->scrub,
                       min_u64(SLICE_BYTES, task->context->settings->segment_bytes / 2), error);
}

static void slice_read(Task *task)
{
    Scrubber *scrubber = CONTAINER_OF(task, Scrubber, reading);
    Context *context = scrubber->context;

    if (task->status == STATUS_DAMAGED && !context->stopped) {
        verdict_stop_soon(scrubber->verdict, &task->error);
        scrubber->damaged = true;
        return;
    }
    if (task->status != STATUS_OK) {
        context_fail(context, &task->error);
        return;
    }
    scrubber->ended_ms = context->now_ms;
    if (scrubber->scrub.stage == SCRUB_FINISHED) {
        scrubber->scrub = (Scrub){0};
        scrubber->passing = false;
        context->counters.scrubs = ++scrubber->passes;
    }
    scrubber_tick(scrubber);
}

bool scrubber_take_damage(Scrubber *scrubber)
{
    bool damaged = scrubber->damaged;

    scrubber->damaged = false;
    return damaged;
}

uint64_t scrubber_hurry(Scrubber *scrubber)
{
    scrubber->wanted = scrubber->passes + (scrubber->passing ? 2 : 1);
    return scrubber->wanted;
}

bool scrubber_has_passed(const Scrubber *scrubber, uint64_t ticket)
{
    return scrubber->passes >= ticket;
}

/* Recovery has read everything, so it counts as a pass. */
static bool is_due(const Scrubber *scrubber)
{
    const Context *context = scrubber->context;
    Millis interval_ms = context->settings->verify.scrub_interval_ms;
    Millis rested_ms = context->now_ms - max_u64(scrubber->ended_ms, context->started_ms);

    return !scrubber_has_passed(scrubber, scrubber->wanted) ||
           (interval_ms != 0 && rested_ms >= (scrubber->passing ? PAUSE_MS : interval_ms));
}

void scrubber_tick(Scrubber *scrubber)
{
    if (!scrubber->reading.running && !context_is_ending(scrubber->context) &&
        !verdict_is_stopping(scrubber->verdict) && is_due(scrubber)) {
        scrubber->passing = true;
        task_start(scrubber->context, &scrubber->reading, LANE_VERIFY, read_slice, slice_read);
    }
}
