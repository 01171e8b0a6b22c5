#include "node/listeners/etcd/methods/status.h"

#include "node/listeners/etcd/rpc/checks.h"
#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

static void on_status(Ask *ask, const Failure *failure, Bytes status);

static void on_first_commit(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)failure, (void)reply;
    ask_operation(ask, ask->rpc, "status", (Bytes){0}, on_status);
}

/* Revision 0 is shown only by a new cluster that has no leader. */
static void on_status(Ask *ask, const Failure *failure, Bytes status)
{
    StatusAsk *asking = CONTAINER_OF(ask, StatusAsk, ask);

    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else if (lookup_number(status, "commit") == 0 && lookup_number(status, "leader") != 0 &&
               !asking->awaited_first_commit) {
        asking->awaited_first_commit = true;
        ask_read(ask, ask->rpc, &READ_NOTHING_AFTER_FIRST_COMMIT, AT_LEAST(0), on_first_commit);
    } else {
        asking->done(ask->rpc, status);
    }
}

void status_ask(StatusAsk *asking, Rpc *rpc, StatusDone *done)
{
    asking->done = done;
    ask_operation(&asking->ask, rpc, "status", (Bytes){0}, on_status);
}

bool status_is_at_quota(Bytes status)
{
    Bytes stats = lookup_field(status, "stats");

    return lookup_number(stats, "memory_bytes") >= lookup_number(stats, "max_memory");
}

bool status_is_learner(Bytes status)
{
    return bytes_equal(lookup_bytes(status, "role"), bytes_of_string("learner"));
}

Bytes status_members(Bytes status)
{
    Bytes members = lookup_field(status, "members");
    size_t count;
    bool is_array = unpack_array(&members, &count);

    ASSERT(is_array);
    return members;
}
