#include "jepsen/sim/checks/rounds.h"

#include "jepsen/sim/probe.h"

static void note_request(Asker *asker, const RaftMessage *request, Micros now_us)
{
    if (asker->run != request->run) {
        asker->run = request->run;
        asker->asked_us.size = 0;
    }
    while (asker->asked_us.size / sizeof(Micros) <= request->ticket) {
        buffer_append(&asker->asked_us, bytes_of(&now_us, sizeof now_us));
    }
}

static void check_answer(const Rounds *rounds, const Machine *leader, const Machine *to,
                         const RaftMessage *answer)
{
    const Asker *asker = &rounds->askers[to->id - 1];
    const Membership *membership = raft_membership(probe_raft(leader->replica));
    size_t confirmers = 0;

    if (asker->run != answer->run) {
        return;
    }
    ASSERT(answer->ticket < asker->asked_us.size / sizeof(Micros));
    Micros asked_us = ((const Micros *)(void *)asker->asked_us.data)[answer->ticket];
    for (size_t i = 0; i < membership->count; i++) {
        MemberId id = membership->members[i].id;

        confirmers += membership->members[i].voter &&
                      (id == leader->id || rounds->replied_us[id - 1][leader->id - 1] >= asked_us);
    }
    REQUIRE(leader->sim, 2 * confirmers > membership_voters(membership),
            "node %u answers node %u's ReadIndex, though no majority has confirmed it since that "
            "was asked for",
            leader->id, to->id);
}

void rounds_note_message(Rounds *rounds, const Parcel *parcel)
{
    Micros now_us = parcel->from->sim->now_us;
    size_t from = parcel->from->id - 1;

    if (parcel->raft.kind == RAFT_READ_INDEX) {
        note_request(&rounds->askers[from], &parcel->raft, now_us);
    } else if (parcel->raft.kind == RAFT_APPEND_REPLY) {
        rounds->replied_us[from][parcel->to->id - 1] = now_us;
    } else if (parcel->raft.kind == RAFT_READ_INDEX_REPLY) {
        check_answer(rounds, parcel->from, parcel->to, &parcel->raft);
    }
}

void rounds_free(Rounds *rounds)
{
    for (size_t i = 0; i < MACHINES_MAX; i++) {
        buffer_free(&rounds->askers[i].asked_us);
    }
}
