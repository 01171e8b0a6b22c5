#include "node/replica/cluster/evidence.h"

#include "engine/view.h"

Evidence evidence_for(const Leadership *leadership, const Engine *engine, const Contact *to)
{
    Evidence evidence = {raft_known_commit(leadership->raft)};

    if (to != NULL && leadership_is_ours(leadership)) {
        evidence.sample = min_u64(to->published, engine_published(engine));
        evidence.stamp = engine_commit_stamp(engine, evidence.sample);
    }
    return evidence;
}

/* Terms alone miss a history that reused a term's number, or that parted below a checkpoint. */
void evidence_weigh(const Evidence *evidence, bool from_leader, Raft *raft, const Engine *engine)
{
    uint64_t own = from_leader ? engine_commit_stamp(engine, evidence->sample) : 0;

    raft_learn_commit(raft, evidence->committed);
    if (own != 0 && evidence->stamp != 0 && own != evidence->stamp) {
        raft_contradict(raft);
    }
}
