#include "engine/propose/proposer.h"

#include "wal/base/pack.h"

#include <inttypes.h>

void proposer_init(Proposer *proposer, Change *change)
{
    *proposer = (Proposer){
        .change = change, .keyspace = change->keyspace, .staged = &change->database->staged};
}

void proposer_free(Proposer *proposer)
{
    buffer_free(&proposer->record);
    buffer_free(&proposer->answer);
    buffer_free(&proposer->key);
    buffer_free(&proposer->value);
}

void proposer_clear(Proposer *proposer)
{
    buffer_clear(&proposer->record);
    buffer_clear(&proposer->answer);
    buffer_clear(&proposer->value);
}

void proposer_open_record(Proposer *proposer, RecordKind kind)
{
    proposer->change->header.kind = kind;
    proposer->record.size = 0;
    record_pack_header(&proposer->record, &proposer->change->header);
}

void proposer_add_step(Proposer *proposer, Step step)
{
    if (proposer->record.size == 0) {
        proposer_open_record(proposer, RECORD_COMMIT);
    }
    record_pack_step(&proposer->record, &step);
}

void proposer_add_set(Proposer *proposer, Space space, Bytes key)
{
    Bytes value = buffer_bytes(&proposer->value);

    proposer_add_step(proposer, (Step){STEP_SET, space, key, .value = value});
    proposer->value.size = 0;
}

void proposer_close_record(Proposer *proposer)
{
    Buffer *record = &proposer->record;
    Step end = {.kind = STEP_END, .value = buffer_bytes(&proposer->answer)};

    record_pack_step(record, &end);
    proposer->change->answer = bytes_after(buffer_bytes(record), record->size - end.value.size);
}

void proposer_log_header(Proposer *proposer, RecordKind kind)
{
    proposer_open_record(proposer, kind);
    proposer_close_record(proposer);
}

void proposer_answer(Proposer *proposer, CommitId commit)
{
    pack_map(&proposer->answer, 1);
    pack_uint_field(&proposer->answer, "commit", commit);
}

void proposer_answer_with(Proposer *proposer, CommitId commit, const char *name, uint64_t number)
{
    pack_map(&proposer->answer, 2);
    pack_uint_field(&proposer->answer, "commit", commit);
    pack_uint_field(&proposer->answer, name, number);
}

Buffer *proposer_refuse(Proposer *proposer, size_t more_fields)
{
    ASSERT(change_failed(proposer->change));
    proposer->answer.size = 0;
    pack_error(&proposer->answer, &proposer->change->error, more_fields);
    return &proposer->answer;
}

void proposer_refuse_for_space(Proposer *proposer)
{
    change_fail_for_space(proposer->change);
    proposer_refuse(proposer, 0);
}

bool proposer_check_view(Proposer *proposer, const char *field, CommitId view)
{
    const Mark *staged = proposer->staged;

    if (view < staged->horizon) {
        Buffer *refusal = REFUSE(proposer, 1, STATUS_SNAPSHOT_TOO_OLD,
                                 "\"%s\" is %" PRIu64 ", below the horizon %" PRIu64
                                 "; start again from a newer view",
                                 field, view, staged->horizon);
        pack_uint_field(refusal, "horizon", staged->horizon);
    } else if (view > staged->commit) {
        REFUSE(proposer, 0, STATUS_BAD_REQUEST,
               "\"%s\" is %" PRIu64 ", but the newest commit is %" PRIu64
               "; give a view that this cluster has served",
               field, view, staged->commit);
    }
    return !change_failed(proposer->change);
}

bool proposer_check_room(Proposer *proposer, const char *things, size_t count, size_t limit)
{
    if (count >= limit) {
        REFUSE(proposer, 0, STATUS_TOO_LARGE, "a cluster has at most %zu %s; drop one first", limit,
               things);
    } else if (proposer->full) {
        proposer_refuse_for_space(proposer);
    }
    return !change_failed(proposer->change);
}

bool proposer_check_record_size(Proposer *proposer)
{
    if (proposer->record.size > RECORD_BYTES_MAX) {
        REFUSE(proposer, 0, STATUS_TOO_LARGE,
               "the values that this commit writes come to more than %zu MiB; split it",
               RECORD_BYTES_MAX / MIB);
        return false;
    }
    return true;
}

bool proposer_check_format(Proposer *proposer)
{
    const Proposal *proposal = proposer->proposal;
    Format least = proposal_least_format(proposal->kind);

    if (proposer->staged->format >= least) {
        return true;
    }
    REFUSE_WITH_CAUSE(
        proposer, CAUSE_FORMAT, STATUS_BAD_REQUEST,
        "etcd's API needs format %" PRIu64 ", and the cluster stays at format %" PRIu64
        "%s; run this release on every member, without upgrade.hold",
        least, proposer->staged->format, proposal->hindrances != NULL ? proposal->hindrances : "");
    return false;
}
