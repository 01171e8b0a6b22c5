/* Compact raises a mark that only this listener enforces. It removes nothing. */
#include "node/listeners/etcd/methods/kv.h"
#include "node/listeners/etcd/rpc/write.h"
#include "wal/base/pack.h"

typedef struct Compacting {
    WriteAsk write;
    CommitId newest;
} Compacting;

static Status note_newest(Answering *answering, Error *error)
{
    (void)error;
    CONTAINER_OF(ask_of(answering->request), Compacting, write.ask)->newest =
        answering->view.commit;
    return STATUS_OK;
}

static void on_published(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, &FAILURE_TIMED_OUT);
    } else {
        rpc_send_header(ask->rpc, CONTAINER_OF(ask, Compacting, write.ask)->newest);
    }
}

/* The mark has no commit id to wait for, so a linearizable read shows that it holds here too. */
static void on_marked(Ask *ask, const Failure *failure, Bytes reply)
{
    static const Operation read = {OWN_READ("Compact", note_newest, NULL), .brief = true};

    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        ask_read_trusted(ask, ask->rpc, &read, LINEARIZABLE, on_published);
    }
}

static void receive(Rpc *rpc, const ProtobufCMessage *message)
{
    int64_t revision = ((const Etcd__CompactionRequest *)message)->revision;
    Compacting *compacting = rpc->state;
    Buffer fields = {0};

    if (revision < 0) {
        rpc_end(rpc, &FAILURE_COMPACTED);
        return;
    }
    pack_map(&fields, 1);
    pack_uint_field(&fields, "to", (uint64_t)revision);
    ask_write(&compacting->write, rpc, "compact", buffer_bytes(&fields), on_marked);
    buffer_free(&fields);
}

const Method METHOD_COMPACT = {&etcd__compaction_request__descriptor,
                               &etcd__header_only__descriptor, .state_bytes = sizeof(Compacting),
                               .receive = receive};
