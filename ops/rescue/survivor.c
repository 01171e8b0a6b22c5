#include "ops/rescue/survivor.h"

#include "engine/image.h"
#include "engine/view.h"
#include "node/replica/cluster/founders.h"
#include "wal/directory.h"
#include "wal/inspect.h"

#include <inttypes.h>

typedef struct Replay {
    Survivor *survivor;
    Engine *engine;
    LogIndex base; /* the checkpoint's */
    LogIndex committed;
    LogIndex last;
    uint64_t blocks;
    bool loaded; /* the checkpoint is through */
} Replay;

/* Apart from the inspection, which would say nothing of the identity if the vote were damaged. */
static void read_identity(Disk *disk, Survivor *survivor)
{
    Directory directory = {0};
    Membership founders;
    uint64_t cluster;
    Error again;
    Status status = directory_read(disk, &directory, &again);

    (void)status; /* The inspection meets the same failure. */
    survivor->id = directory.identity.member;
    if (founders_decode(buffer_bytes(&directory.founders), &cluster, &founders)) {
        survivor->cluster = cluster;
        survivor->members = founders;
    }
    buffer_free(&directory.founders);
}

static void take_state(void *context, MemberId member, const StoreState *state)
{
    Replay *replay = context;

    (void)member;
    replay->base = replay->committed = replay->last = state->checkpoint.index;
}

static Status take_members(Replay *replay, Bytes encoded, Error *error)
{
    Membership members;

    if (!membership_decode(&encoded, &members)) {
        return FAIL(error, STATUS_DAMAGED, "a list of the members is malformed");
    }
    replay->survivor->members = members;
    return STATUS_OK;
}

static Status take_block(void *context, Bytes block, Error *error)
{
    Replay *replay = context;

    if (replay->blocks++ == 0) {
        return take_members(replay, block, error);
    }
    return replay->engine != NULL ? image_load_block(replay->engine, block, error) : STATUS_OK;
}

static Status end_checkpoint(Replay *replay, Error *error)
{
    bool due = replay->engine != NULL && replay->base > 0 && !replay->loaded;

    replay->loaded = true;
    return due ? image_load_end(replay->engine, error) : STATUS_OK;
}

static Status take_entry(Replay *replay, const LogEntry *entry, Error *error)
{
    size_t budget = SIZE_MAX;
    bool finished = false;

    replay->last++;
    if (entry->kind == LOG_MEMBERSHIP) {
        return take_members(replay, entry->data, error);
    }
    if (entry->kind == LOG_RECORD && replay->engine != NULL) {
        TRY(engine_begin_record(replay->engine, entry->data, error));
        TRY(engine_work(replay->engine, &budget, &finished, error));
        engine_seal(replay->engine, replay->last);
    }
    return STATUS_OK;
}

static Status take_batch(void *context, const InspectedBatch *inspected, Error *error)
{
    Replay *replay = context;
    LogSlice slice = inspected->batch.entries;
    LogIndex first = max_u64(slice.first, replay->base + 1);
    size_t budget = SIZE_MAX;

    TRY(end_checkpoint(replay, error));
    if (!inspected->replayed) {
        return STATUS_OK;
    }
    if (first <= replay->committed || first > replay->last + 1) {
        return FAIL(error, STATUS_DAMAGED, "%s is damaged: a misplaced batch at offset %" PRIu64,
                    inspected->path, inspected->offset);
    }
    replay->last = first - 1;
    if (replay->engine != NULL) {
        engine_discard(replay->engine, first);
    }
    for (size_t i = first - slice.first; i < slice.count; i++) {
        TRY(take_entry(replay, &slice.entries[i], error));
    }
    replay->committed = max_u64(replay->committed, inspected->batch.committed);
    if (replay->engine != NULL) {
        engine_publish(replay->engine, replay->committed);
        engine_sweep(replay->engine, &budget);
    }
    return STATUS_OK;
}

Status survivor_read(Disk *disk, Engine *engine, Survivor *survivor, Error *error)
{
    Replay replay = {survivor, engine};
    Inspector inspector = {&replay, take_state, NULL, take_block, take_batch};
    Recovery recovery;

    *survivor = (Survivor){0};
    read_identity(disk, survivor);
    TRY(inspect_directory(disk, &inspector, &recovery, error));
    TRY(end_checkpoint(&replay, error));
    if (engine != NULL) {
        survivor->committed = engine_published(engine);
        engine_publish(engine, replay.last);
    }
    return STATUS_OK;
}
