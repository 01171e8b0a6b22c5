/* Reads that wait for a ReadIndex, or for a commit that this node has not published. */
#include "engine/view.h"
#include "node/replica/parts.h"

void waits_submit(Replica *replica, Request *request)
{
    Waits *waits = &replica->waits;

    if (request->reading.has_after) {
        freshness_note_feed(replica, request);
    }
    switch (request->reading.need) {
    case NEED_BARRIER:
        request->awaited.ticket = raft_read(replica->raft);
        list_append(&waits->barriers, &request->call.queue);
        break;
    case NEED_COMMIT:
        waits->lowest_behind = min_u64(waits->lowest_behind, request->awaited.commit);
        list_append(&waits->behind, &request->call.queue);
        break;
    case NEED_CHANGE:
        watchers_add(replica, request);
        break;
    case NEED_CHECKPOINT:
        checkpoints_submit(replica, request);
        break;
    }
}

void waits_confirm(Replica *replica, uint64_t ticket, LogIndex index)
{
    LIST_EACH (node, &replica->waits.barriers) {
        if (request_in(node)->awaited.ticket > ticket) {
            break;
        }
        request_in(node)->awaited.entry = index;
        list_remove(node);
        list_append(&replica->waits.confirmed, node);
    }
}

static void take_caught_up(Waits *waits, CommitId published, List *ready)
{
    waits->lowest_behind = UINT64_MAX;
    LIST_EACH (node, &waits->behind) {
        if (request_in(node)->awaited.commit <= published) {
            list_remove(node);
            list_append(ready, node);
        } else {
            waits->lowest_behind = min_u64(waits->lowest_behind, request_in(node)->awaited.commit);
        }
    }
}

void waits_step(Replica *replica)
{
    Waits *waits = &replica->waits;
    CommitId published = engine_published(replica->engine);
    List ready;

    list_init(&ready);
    LIST_EACH (node, &waits->confirmed) {
        if (request_in(node)->awaited.entry > replica->staging.published) {
            break;
        }
        request_in(node)->reading.confirmed = true;
        list_remove(node);
        list_append(&ready, node);
    }
    if (published >= waits->lowest_behind) {
        take_caught_up(waits, published, &ready);
    }
    calls_resume_all(&ready);
}
