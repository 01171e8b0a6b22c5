#include "node/replica/recovery.h"

#include "engine/view.h"
#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "node/replica/log/consensus.h"

#include <inttypes.h>

static Status load_founders(const Context *context, Service *service, Bytes saved,
                            Founders *founders, Error *error)
{
    buffer_append(&founders->encoded, saved);
    if (saved.size == 0 && context->settings->solitary) {
        founders_choose_new(founders, context, context->settings->cluster);
    }
    if (founders_are_chosen(founders) && !founders_take_effect(founders, service)) {
        return FAIL(error, STATUS_DAMAGED, "the file \"identity\" does not describe a cluster");
    }
    return STATUS_OK;
}

static Status load_checkpoint(const Context *context, Store *store, Membership *membership,
                              Engine *engine, Error *error)
{
    CheckpointReader *reader;

    TRY(store_checkpoint_open(store, &reader, error));
    Status status = checkpoint_blocks_load(reader, membership, engine, &context->halted, error);
    checkpoint_close(reader);
    return status;
}

static Status replay_up_to(Staging *staging, LogIndex last, Error *error)
{
    size_t budget = SIZE_MAX;

    TRY(staging_work(staging, last, &budget, error));
    staging_publish(staging);
    /* Or memory would follow the length of the WAL, and not the data that is retained. */
    engine_sweep(staging->engine, &budget);
    return STATUS_OK;
}

/* Only committed entries are staged here, since a later batch may replace the others. */
static Status replay_batch(void *context, const Batch *batch, Error *error)
{
    Staging *staging = context;

    TRY(raft_restore(staging->raft, batch->entries, batch->committed, error));
    return replay_up_to(staging, raft_state(staging->raft).committed, error);
}

static Status replay_wal(Store *store, Staging *staging, Error *error)
{
    Recovery recovery = {0};

    TRY(store_recover(store, replay_batch, staging, &recovery, error));
    if (recovery.torn_tail[0] != '\0') {
        context_log(staging->context, LOG_LEVEL_WARNING, "%s", recovery.torn_tail);
    }
    return replay_up_to(staging, raft_state(staging->raft).last, error);
}

/* Other nodes would take this directory's cluster for theirs, and wait for ever to be let in. A
 * node that is joining a lone founder knows of one member too, until it has the log. */
static Status check_not_alone(const Context *context, const Membership *founders, const Raft *raft,
                              Error *error)
{
    if (founders->count == 1 && founders->members[0].incarnation == context->incarnation &&
        raft_membership(raft)->count == 1 && context->settings->cluster.count > 1) {
        error_format(error, STATUS_USAGE,
                     "%s holds another cluster than --cluster describes: one of a single node",
                     context->settings->data);
        error_format_hint(error,
                          "give this node an empty directory; or, if it has never had other "
                          "members and is not an old copy, start it with --peer alone and grow it "
                          "with \"tidemark member add\"");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static Status catch_up(Store *store, const Founders *founders, bool founded_now, Staging *staging,
                       Error *error)
{
    const Context *context = staging->context;
    const char *cluster = staging->service->name.text;

    TRY(replay_wal(store, staging, error));
    TRY(check_not_alone(context, &founders->members, staging->raft, error));
    if (founded_now) {
        TRY(store_save_founders(store, buffer_bytes(&founders->encoded), error));
        context_log(context, LOG_LEVEL_INFO, "cluster %s has formed, of this node alone", cluster);
    } else if (founders->cluster != 0) {
        context_log(context, LOG_LEVEL_INFO,
                    "recovered commit %" PRIu64 " of cluster %s, with views from %" PRIu64,
                    engine_published(staging->engine), cluster, engine_horizon(staging->engine));
    }
    return STATUS_OK;
}

static Status recover(Context *context, Service *service, const StoreState *state,
                      Founders *founders, Staging *staging, Recovered *recovered, Error *error)
{
    TRY(load_founders(context, service, state->founders, founders, error));

    bool founded_now = state->founders.size == 0 && founders->cluster != 0;
    bool has_checkpoint = state->checkpoint.index > 0;
    Membership membership = founders->members;
    Engine *engine = staging_create_engine(context);
    Status status = has_checkpoint
                        ? load_checkpoint(context, recovered->store, &membership, engine, error)
                        : STATUS_OK;
    if (status != STATUS_OK) {
        engine_destroy(engine);
        return status;
    }
    recovered->raft = consensus_create_raft(context, state->vote, state->checkpoint, &membership);
    staging_init(staging, context, service, recovered->raft, engine, state->checkpoint.index);
    if (has_checkpoint) {
        recovered->checkpoint = checkpoint_of_published(staging);
    }
    status = catch_up(recovered->store, founders, founded_now, staging, error);
    if (status != STATUS_OK) {
        staging_close(staging);
        raft_destroy(recovered->raft);
    }
    return status;
}

Status recovery_run(Context *context, Service *service, Founders *founders, Staging *staging,
                    Recovered *recovered, Error *error)
{
    StoreOptions options = {
        .member = context->settings->id,
        .random = context_random_id(context),
        .segment_bytes = context->settings->segment_bytes,
    };
    StoreState state;
    Store *store;

    TRY(store_open(context->host->disk, &options, &store, &state, error));
    context->incarnation = state.incarnation;
    *recovered = (Recovered){store, state.format};
    Status status = recover(context, service, &state, founders, staging, recovered, error);
    if (status != STATUS_OK) {
        store_close(store);
    }
    return status;
}
