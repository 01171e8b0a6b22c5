/* Txn, and Put and DeleteRange, which are txns of one operation. One that only reads is answered at
 * a view. Any other goes to the leader, and its response is then made from this node's views. */
#include "node/api/confine.h"
#include "node/api/txn.h"
#include "node/listeners/etcd/methods/kv.h"
#include "node/listeners/etcd/methods/txn_plan.h"
#include "node/listeners/etcd/methods/txn_response.h"
#include "node/listeners/etcd/rpc/write.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* Enough for the framing of a small request, so that its buffers need not grow. */
#define SPARE_BYTES 64

typedef struct Transacting {
    WriteAsk write;
    const Etcd__TxnRequest *request;
    bool bare;
    Plan plan;
    Pin *pin; /* keeps the views that the response is made from */
    Outcome outcome;
    Response response;
} Transacting;

/* A request of one operation. */
typedef struct Wrapper {
    Etcd__TxnRequest txn;
    Etcd__RequestOp op;
    Etcd__RequestOp *ops;
} Wrapper;

static Transacting *transacting_of(Ask *ask)
{
    return CONTAINER_OF(ask, Transacting, write.ask);
}

static Status confine(const Request *request, Error *error)
{
    return confine_branches(request, &transacting_of(ask_of(request))->plan.txn, error);
}

static bool respond(Transacting *transacting, Composer *composer)
{
    return txn_respond(composer, transacting->request, &transacting->plan.txn, transacting->outcome,
                       transacting->bare);
}

static Status answer(Answering *answering, Error *error)
{
    Transacting *transacting = transacting_of(ask_of(answering->request));
    Composer composer;

    (void)error;
    if (!transacting->outcome.decided) {
        transacting->outcome.commit = answering->view.commit;
    }
    composer_begin(&composer, answering, &transacting->response);
    composer_end(&composer, answering, respond(transacting, &composer));
    return STATUS_OK;
}

static const Operation READ_TXN = {OWN_READ("Txn", answer, confine)};

/* The RPC may last for as long as its client leaves the response untaken. */
static void unpin(Transacting *transacting)
{
    if (transacting->pin != NULL) {
        pin_release(transacting->pin);
        transacting->pin = NULL;
    }
}

/* Once keys have changed, any other failure would tell the client that they have not. */
static void on_read(Ask *ask, const Failure *failure, Bytes reply)
{
    Transacting *transacting = transacting_of(ask);
    const Outcome *outcome = &transacting->outcome;

    (void)reply;
    unpin(transacting);
    if (failure == NULL) {
        response_send(&transacting->response, ask->rpc);
    } else if (outcome->changed || (outcome->decided && failure == &FAILURE_COMPACTED)) {
        rpc_end(ask->rpc, &FAILURE_TIMED_OUT);
    } else {
        rpc_end(ask->rpc, failure);
    }
}

static Outcome outcome_of(Bytes reply, Arena *arena)
{
    Outcome outcome = {.decided = true, .commit = reply_number(reply, "commit")};
    Bytes value;
    size_t count = 0;

    outcome.changed = !unpack_field(reply, bytes_of_string("unchanged"), &value);
    if (unpack_field(reply, bytes_of_string("taken"), &value) && unpack_array(&value, &count)) {
        outcome.taken =
            bytes_of(memcpy(arena_allocate(arena, value.size), value.data, value.size), value.size);
    }
    return outcome;
}

static void on_decided(Ask *ask, const Failure *failure, Bytes reply)
{
    Transacting *transacting = transacting_of(ask);
    Rpc *rpc = ask->rpc;
    Composer without_view = {rpc, &transacting->response};

    if (failure != NULL) {
        unpin(transacting);
        rpc_end(rpc, failure);
        return;
    }
    transacting->outcome = outcome_of(reply, &rpc->arena);
    if (respond(transacting, &without_view)) {
        unpin(transacting);
        response_send(&transacting->response, rpc);
        return;
    }
    response_free(&transacting->response, rpc);
    ask_read_trusted(ask, rpc, &READ_TXN, AT_LEAST(transacting->outcome.commit), on_read);
}

static void propose(Transacting *transacting, Rpc *rpc)
{
    Buffer packed = {0};
    Buffer fields = {0};

    buffer_reserve(&packed, rpc->request_bytes + SPARE_BYTES);
    txn_pack(&packed, &transacting->plan.txn);
    buffer_reserve(&fields, packed.size + SPARE_BYTES);
    pack_map(&fields, 1);
    pack_string(&fields, "txn");
    pack_bin(&fields, buffer_bytes(&packed));
    buffer_free(&packed);
    transacting->pin = transacting->plan.reads ? service_pin_newest(rpc->shared->service) : NULL;
    ask_write(&transacting->write, rpc, "txn", buffer_bytes(&fields), on_decided);
    buffer_free(&fields);
}

static void begin(Rpc *rpc, const Etcd__TxnRequest *request, bool bare)
{
    const EtcdSettings *settings = &rpc->shared->configuration->etcd;
    Transacting *transacting = rpc->state;
    const Plan *plan = &transacting->plan;
    const Failure *failure =
        txn_plan(request, settings->max_txn_ops, &rpc->arena, &transacting->plan);

    transacting->request = request;
    transacting->bare = bare;
    if (failure != NULL) {
        rpc_end(rpc, failure);
    } else if (!plan->writes) {
        ask_read(&transacting->write.ask, rpc, &READ_TXN,
                 plan->serializable ? AT_LEAST(0) : LINEARIZABLE, on_read);
    } else if (rpc->request_bytes > settings->max_request_bytes) {
        rpc_end(rpc, &FAILURE_REQUEST_TOO_LARGE);
    } else {
        propose(transacting, rpc);
    }
}

static void begin_bare(Rpc *rpc, Etcd__RequestOp op)
{
    Wrapper *wrapper = arena_allocate(&rpc->arena, sizeof *wrapper);

    wrapper->op = op;
    wrapper->ops = &wrapper->op;
    wrapper->txn.success = &wrapper->ops;
    wrapper->txn.n_success = 1;
    begin(rpc, &wrapper->txn, true);
}

static void receive_txn(Rpc *rpc, const ProtobufCMessage *request)
{
    begin(rpc, (const Etcd__TxnRequest *)request, false);
}

static void receive_put(Rpc *rpc, const ProtobufCMessage *request)
{
    begin_bare(rpc, (Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_PUT,
                                      .request_put = (Etcd__PutRequest *)request});
}

static void receive_delete(Rpc *rpc, const ProtobufCMessage *request)
{
    begin_bare(rpc, (Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_DELETE_RANGE,
                                      .request_delete_range = (Etcd__DeleteRangeRequest *)request});
}

static void release(Rpc *rpc)
{
    Transacting *transacting = rpc->state;

    unpin(transacting);
    response_free(&transacting->response, rpc);
}

const Method METHOD_TXN = {&etcd__txn_request__descriptor, &etcd__txn_response__descriptor,
                           .state_bytes = sizeof(Transacting), .receive = receive_txn,
                           .release = release};

const Method METHOD_PUT = {&etcd__put_request__descriptor, &etcd__put_response__descriptor,
                           .state_bytes = sizeof(Transacting), .receive = receive_put,
                           .release = release};

const Method METHOD_DELETE_RANGE = {
    &etcd__delete_range_request__descriptor, &etcd__delete_range_response__descriptor,
    .state_bytes = sizeof(Transacting), .receive = receive_delete, .release = release};
