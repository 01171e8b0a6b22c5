#include "ops/rescue/etcd/history.h"

#include "ops/rescue/etcd/ledger.h"
#include "wal/base/scope.h"

#include <inttypes.h>

/* About what the engine needs for a version and its commit, besides the value. */
#define VERSION_OVERHEAD_BYTES 96
/* A cut for memory is exact to one part in this many. */
#define MILESTONES 64

typedef struct Milestone {
    CommitId revision;
    uint64_t superseded_bytes;
} Milestone;

typedef struct Survey {
    History *history;
    CommitId wanted;
    CommitId last;    /* of the rows so far, those after `wanted` too */
    Ledger keys;      /* of Row: the last so far */
    Pointers deleted; /* the rows that leave the ledger when their revision ends */
    uint64_t superseded_bytes_max;
    uint64_t superseded_bytes;
    uint64_t next_milestone_bytes;
    Buffer milestones;
} Survey;

static void survey_free(Survey *survey)
{
    ledger_free(&survey->keys);
    pointers_free(&survey->deleted);
    buffer_free(&survey->milestones);
}

static void cut_before(History *history, CommitId oldest, HistoryCut cut)
{
    if (oldest > history->oldest) {
        history->oldest = oldest;
        history->cut = cut;
    }
}

/* A gap can be billions of revisions long, so it is not filled with empty commits. */
static void advance_to(History *history, CommitId revision)
{
    if (revision > history->newest + 1) {
        cut_before(history, revision - 1, CUT_FOR_ODD_WRITE);
    }
    history->newest = revision;
}

/* Whether a commit that wrote the row would give it these numbers. A key that is new to the ledger
 * has a row of zeros. */
static bool follows(const Row *row, const Row *before)
{
    if (row->revision == before->revision) {
        return false;
    }
    if (row->version == 0) {
        return before->version > 0;
    }
    return row->version == before->version + 1 &&
           (before->version == 0 || row->created == before->created);
}

static void note_superseded(Survey *survey, CommitId revision, uint64_t bytes)
{
    survey->superseded_bytes += bytes + VERSION_OVERHEAD_BYTES;
    if (survey->superseded_bytes >= survey->next_milestone_bytes) {
        Milestone milestone = {revision, survey->superseded_bytes};

        buffer_append(&survey->milestones, bytes_of(&milestone, sizeof milestone));
        survey->next_milestone_bytes =
            survey->superseded_bytes + survey->superseded_bytes_max / MILESTONES;
    }
}

static void cut_for_memory(const Survey *survey)
{
    const Milestone *milestones = (const Milestone *)(const void *)survey->milestones.data;
    size_t count = survey->milestones.size / sizeof *milestones;
    uint64_t kept_bytes = survey->superseded_bytes;

    for (size_t i = 0; i < count && kept_bytes > survey->superseded_bytes_max; i++) {
        cut_before(survey->history, milestones[i].revision, CUT_FOR_MEMORY);
        kept_bytes = survey->superseded_bytes - milestones[i].superseded_bytes;
    }
}

static void survey_write(Survey *survey, Bytes key, const Row *row)
{
    Row *before = ledger_record(&survey->keys, key);

    if (!follows(row, before)) {
        cut_before(survey->history, row->revision, CUT_FOR_ODD_WRITE);
    } else if (before->too_large) {
        cut_before(survey->history, row->revision, CUT_FOR_LIMITS);
    }
    if (before->version > 0) {
        note_superseded(survey, row->revision, before->size);
    }
    if (row->version == 0 && before->revision != row->revision) {
        pointers_add(&survey->deleted, before);
    }
    *before = *row;
}

static void forget_deleted(Survey *survey)
{
    for (size_t i = 0; i < survey->deleted.count; i++) {
        Row *row = survey->deleted.items[i];

        if (row->version == 0) {
            ledger_remove(&survey->keys, row);
        }
    }
    survey->deleted.count = 0;
}

static Status survey_row(void *context, Bytes key, const Row *row, Error *error)
{
    Survey *survey = context;

    (void)error;
    if (row->revision != survey->last) {
        forget_deleted(survey);
    }
    survey->last = row->revision;
    if (row->revision > survey->wanted) {
        return STATUS_OK;
    }
    advance_to(survey->history, row->revision);
    if (key.size > 0) {
        survey_write(survey, key, row);
    }
    return STATUS_OK;
}

Status history_find(const Bolt *bolt, const CommitId *at, uint64_t superseded_bytes_max,
                    History *history, Error *error)
{
    SCOPED(survey_free)
    Survey survey = {history, at != NULL ? *at : UINT64_MAX, .keys = {sizeof(Row)},
                     .superseded_bytes_max = superseded_bytes_max};
    CommitId compacted = 0;

    TRY(buckets_compacted(bolt, &compacted, error));
    *history = (History){compacted, 1, CUT_BY_ETCD};
    TRY(buckets_each_row(bolt, survey_row, &survey, error));

    /* Compaction may have removed every row of the last revisions, if they only deleted. */
    CommitId first = max_u64(compacted, 1);
    CommitId last = max_u64(survey.last, first);
    CommitId newest = at != NULL ? *at : last;
    if (newest < first || newest > last) {
        error_format(error, STATUS_USAGE,
                     "the snapshot holds revisions %" PRIu64 " to %" PRIu64 ", and not %" PRIu64,
                     first, last, newest);
        error_format_hint(error, "choose one of those, or another snapshot");
        return STATUS_USAGE;
    }
    advance_to(history, newest);
    cut_for_memory(&survey);
    return STATUS_OK;
}
