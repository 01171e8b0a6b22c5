#include "jepsen/sim/model/model.h"

typedef struct Compaction {
    LogIndex index;
    CommitId mark;
} Compaction;

void model_init(Model *model, Sim *sim)
{
    *model = (Model){.sim = sim, .format = FORMAT_FIRST, .leases = {sim}};
    buffer_append(&model->snapshots, bytes_of(&(Snapshot){0}, sizeof(Snapshot)));
}

void model_free(Model *model)
{
    buffer_free(&model->snapshots);
    buffer_free(&model->compactions);
    leases_free(&model->leases);
}

CommitId model_newest(const Model *model)
{
    return model->snapshots.size / sizeof(Snapshot) - 1;
}

Snapshot *model_at(const Model *model, CommitId commit)
{
    ASSERT(commit <= model_newest(model));
    return (Snapshot *)(void *)model->snapshots.data + commit;
}

void model_add(Model *model, const Snapshot *next)
{
    buffer_append(&model->snapshots, bytes_of(next, sizeof *next));
    model_at(model, next->commit)->committed_us = model->sim->now_us;
    sim_count(model->sim, "log: commit");
}

CommitId model_compacted(const Model *model, LogIndex index)
{
    const Compaction *all = (const Compaction *)(const void *)model->compactions.data;
    size_t count = model->compactions.size / sizeof *all;

    while (count > 0 && all[count - 1].index > index) {
        count--;
    }
    return count > 0 ? all[count - 1].mark : 0;
}

void model_compact(Model *model, LogIndex index, CommitId mark)
{
    Compaction compaction = {index, mark};

    buffer_append(&model->compactions, bytes_of(&compaction, sizeof compaction));
    sim_count(model->sim, "log: compaction");
}
