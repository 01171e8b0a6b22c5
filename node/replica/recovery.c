/* From a data directory to a replica that can serve what it had: the checkpoint, then the WAL. */
#include "engine/view.h"
#include "node/replica/contents.h"
#include "node/replica/parts.h"

#include <inttypes.h>

void recovery_add_hint(const Replica *replica, Error *error)
{
    if (error->status == STATUS_DAMAGED && error->hint[0] == '\0') {
        error_format_hint(error,
                          "nothing was changed; with a majority running, \"tidemark repair --data "
                          "%s\" refills this node from its peers",
                          replica->settings->data);
    }
}

static Status load_checkpoint(Replica *replica, Membership *membership, Error *error)
{
    CheckpointReader *reader;

    TRY(store_checkpoint_open(replica->store, &reader, error));
    replica->staging.staged = replica->staging.published = checkpoint_position(reader).index;
    Status status = contents_read(reader, membership, replica->engine, &replica->halted, error);
    checkpoint_close(reader);
    TRY(status);
    replica->checkpoints.durable = checkpoints_describe(replica);
    return STATUS_OK;
}

static Status replay_up_to(Replica *replica, LogIndex last, Error *error)
{
    size_t budget = SIZE_MAX;

    TRY(staging_work(replica, last, &budget, error));
    staging_publish(replica);
    /* Or memory would follow the length of the WAL, and not the data that is retained. */
    engine_sweep(replica->engine, &budget);
    return STATUS_OK;
}

/* Only committed entries are staged here, since a later batch may replace the others. */
static Status replay_batch(void *context, const Batch *batch, Error *error)
{
    Replica *replica = context;

    TRY(raft_restore(replica->raft, batch->entries, batch->committed, error));
    return replay_up_to(replica, raft_state(replica->raft).committed, error);
}

static Status replay_wal(Replica *replica, Error *error)
{
    Recovery recovery = {0};

    TRY(store_recover(replica->store, replay_batch, replica, &recovery, error));
    if (recovery.torn_tail[0] != '\0') {
        replica_log(replica, LOG_LEVEL_WARNING, "%s", recovery.torn_tail);
    }
    TRY(replay_up_to(replica, raft_state(replica->raft).last, error));
    replica->upgrade.announced = engine_published_format(replica->engine);
    replica->appender.noted = raft_state(replica->raft).committed;
    replica->appender.last_commit = engine_stats(replica->engine).staged;
    return STATUS_OK;
}

/* Other nodes would take this directory's cluster for theirs, and wait for ever to be let in. A
 * node that is joining a lone founder knows of one member too, until it has the log. */
static Status check_not_alone(const Replica *replica, Error *error)
{
    const Membership *founders = &replica->charter.founders;

    if (founders->count == 1 && founders->members[0].incarnation == replica->incarnation &&
        raft_membership(replica->raft)->count == 1 && replica->settings->cluster.count > 1) {
        error_format(error, STATUS_USAGE,
                     "%s holds another cluster than --cluster describes: one of a single node",
                     replica->settings->data);
        error_format_hint(error,
                          "give this node an empty directory; or, if it has never had other "
                          "members and is not an old copy, start it with --peer alone and grow it "
                          "with \"tidemark member add\"");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status recovery_run(Replica *replica, Error *error)
{
    const Host *host = replica->host;
    StoreOptions options = {
        .member = replica->settings->id,
        .random = max_u64(host->random(host->context), 1),
        .segment_bytes = replica->settings->segment_bytes,
    };
    StoreState state;

    TRY(store_open(host->disk, &options, &replica->store, &state, error));
    replica->incarnation = state.incarnation;
    replica->appender.format = state.format;
    TRY(charter_open(replica, state.founders, error));

    Membership membership = replica->charter.founders;
    if (state.checkpoint.index > 0) {
        TRY(load_checkpoint(replica, &membership, error));
    }
    consensus_start(replica, state.vote, state.checkpoint, &membership);
    TRY(replay_wal(replica, error));
    TRY(check_not_alone(replica, error));
    if (state.founders.size == 0 && replica->charter.cluster != 0) {
        TRY(charter_save(replica, error));
        replica_log(replica, LOG_LEVEL_INFO, "cluster %s has formed, of this node alone",
                    replica->service.name.text);
    } else if (replica->charter.cluster != 0) {
        replica_log(replica, LOG_LEVEL_INFO,
                    "recovered commit %" PRIu64 " of cluster %s, with views from %" PRIu64,
                    engine_published(replica->engine), replica->service.name.text,
                    engine_horizon(replica->engine));
    }
    return STATUS_OK;
}
