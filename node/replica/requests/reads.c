#include "node/replica/requests/reads.h"

#include "engine/view.h"

void reads_init(Reads *reads, Raft *raft, const Staging *staging)
{
    *reads = (Reads){raft, staging};
    queue_init(&reads->barriers, (QueueRules){ENDING_READ, .needs_leader = true});
    queue_init(&reads->confirmed, (QueueRules){ENDING_READ, .needs_leader = true});
    queue_init(&reads->behind,
               (QueueRules){ENDING_READ, .needs_leader = true, .ends_at_stop = true});
}

void reads_await_barrier(Reads *reads, Request *request)
{
    request->awaited.ticket = raft_read(reads->raft);
    queue_push(&reads->barriers, request);
}

void reads_await_commit(Reads *reads, Request *request)
{
    reads->lowest_behind = min_u64(reads->lowest_behind, request->awaited.commit);
    queue_push(&reads->behind, request);
}

void reads_confirm(Reads *reads, uint64_t ticket, LogIndex index)
{
    LIST_EACH (node, &reads->barriers.requests) {
        Request *request = request_in(node);

        if (request->awaited.ticket > ticket) {
            break;
        }
        request->awaited.entry = index;
        queue_push(&reads->confirmed, request);
    }
}

void reads_ask_again(Reads *reads)
{
    if (!queue_is_empty(&reads->barriers)) {
        raft_read(reads->raft);
    }
}

static void take_confirmed(Reads *reads, List *ready)
{
    LIST_EACH (node, &reads->confirmed.requests) {
        if (request_in(node)->awaited.entry > reads->staging->published) {
            break;
        }
        request_in(node)->reading.confirmed = true;
        list_remove(node);
        list_append(ready, node);
    }
}

static void take_caught_up(Reads *reads, CommitId published, List *ready)
{
    reads->lowest_behind = UINT64_MAX;
    LIST_EACH (node, &reads->behind.requests) {
        if (request_in(node)->awaited.commit <= published) {
            list_remove(node);
            list_append(ready, node);
        } else {
            reads->lowest_behind = min_u64(reads->lowest_behind, request_in(node)->awaited.commit);
        }
    }
}

void reads_resume_ready(Reads *reads)
{
    CommitId published = engine_published(reads->staging->engine);
    List ready;

    list_init(&ready);
    take_confirmed(reads, &ready);
    if (published >= reads->lowest_behind) {
        take_caught_up(reads, published, &ready);
    }
    calls_resume_all(&ready);
}
