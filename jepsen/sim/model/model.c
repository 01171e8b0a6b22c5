#include "jepsen/sim/model/model.h"

void model_init(Model *model, Sim *sim)
{
    *model = (Model){.sim = sim, .format = FORMAT_FIRST, .leases = {sim}};
    buffer_append(&model->snapshots, bytes_of(&(Snapshot){0}, sizeof(Snapshot)));
}

void model_free(Model *model)
{
    buffer_free(&model->snapshots);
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
