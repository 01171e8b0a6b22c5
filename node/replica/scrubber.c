/* Reads the node's files for rot, a slice at a time. */
#include "node/replica/parts.h"

/* 8 MiB a second. */
#define SLICE_BYTES MIB
#define PAUSE_MS 125

static Status read_slice(Task *task, Error *error)
{
    Replica *replica = task->replica;

    return store_scrub(replica->store, &CONTAINER_OF(task, Scrubber, task)->scrub,
                       min_u64(SLICE_BYTES, replica->settings->segment_bytes / 2), error);
}

static void slice_read(Replica *replica, Task *task)
{
    Scrubber *scrubber = &replica->scrubber;

    if (task->status == STATUS_DAMAGED && !replica->stopping.stopped) {
        inquiries_report_damage(replica, &task->error);
        return;
    }
    if (task->status != STATUS_OK) {
        replica_fail(replica, &task->error);
        return;
    }
    scrubber->ended_ms = replica->now_ms;
    if (scrubber->scrub.stage == SCRUB_FINISHED) {
        scrubber->scrub = (Scrub){0};
        scrubber->passing = false;
        scrubber->passes++;
    }
    scrubber_tick(replica);
}

uint64_t scrubber_hurry(Replica *replica)
{
    Scrubber *scrubber = &replica->scrubber;

    scrubber->wanted = scrubber->passes + (scrubber->passing ? 2 : 1);
    return scrubber->wanted;
}

/* Recovery has read everything, so it counts as a pass. */
static bool is_due(const Replica *replica)
{
    const Scrubber *scrubber = &replica->scrubber;
    Millis interval_ms = replica->settings->verify.scrub_interval_ms;
    Millis rested_ms = replica->now_ms - max_u64(scrubber->ended_ms, replica->started_ms);

    return scrubber->passes < scrubber->wanted ||
           (interval_ms != 0 && rested_ms >= (scrubber->passing ? PAUSE_MS : interval_ms));
}

void scrubber_tick(Replica *replica)
{
    Scrubber *scrubber = &replica->scrubber;

    if (!scrubber->task.running && !replica->stopping.requested && !replica->stopping.stopped &&
        replica->inquiries.stop_ms == 0 && is_due(replica)) {
        scrubber->passing = true;
        task_start(replica, &scrubber->task, LANE_VERIFY, read_slice, slice_read);
    }
}
