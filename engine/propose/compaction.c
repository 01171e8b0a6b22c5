#include "engine/propose/compaction.h"

#include <inttypes.h>

static bool check_between(Proposer *proposer, CommitId revision, CommitId least)
{
    CommitId newest = proposer->staged->commit;

    if (revision > newest) {
        REFUSE_WITH_CAUSE(proposer, CAUSE_FUTURE, STATUS_BAD_REQUEST,
                          "revision %" PRIu64 " is above the newest, %" PRIu64
                          "; give one that this cluster has served",
                          revision, newest);
    } else if (revision < least) {
        REFUSE_WITH_CAUSE(proposer, CAUSE_COMPACTED, STATUS_SNAPSHOT_TOO_OLD,
                          "revision %" PRIu64 " has been compacted; give one from %" PRIu64 " on",
                          revision, least);
    }
    return !change_failed(proposer->change);
}

/* Before the first compaction etcd takes revision 0 too, which changes nothing. */
void propose_compact(Proposer *proposer, CommitId revision)
{
    CommitId mark = proposer->staged->compacted;

    if (check_between(proposer, revision, mark == 0 ? 0 : mark + 1)) {
        proposer->change->header.compacted = revision;
        proposer_answer(proposer, proposer->staged->commit);
        proposer_log_header(proposer, revision == 0 ? RECORD_ANSWER : RECORD_COMPACTION);
    }
}

/* Whoever reads at a revision may watch from it, and that needs the view before. */
bool propose_check_revision(Proposer *proposer, CommitId revision)
{
    const Mark *staged = proposer->staged;

    return check_between(proposer, revision, max_u64(staged->compacted, staged->horizon + 1));
}
