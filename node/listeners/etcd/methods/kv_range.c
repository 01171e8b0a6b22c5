/* Range, and RangeStream, which gives the same keys in chunks as the client takes them. */
#include "node/api/confine.h"
#include "node/listeners/etcd/methods/kv.h"
#include "node/listeners/etcd/methods/range.h"
#include "node/listeners/etcd/rpc/gets.h"

#define CHUNK_BYTES (1 * MIB)
/* The number of `range_response` in a RangeStreamResponse. */
#define STREAM_FIELD_RESPONSE 1

typedef struct Ranging {
    Get get;
    const Etcd__RangeRequest *request;
    Response response;

    /* A stream's. */
    CommitId newest; /* when it began; 0 before */
    Buffer passed;   /* the last key sent */
    uint64_t sent;
    bool goes_on;
    bool idle; /* it has no read in flight */
} Ranging;

/* One try at a stream's next chunk. */
typedef struct Chunk {
    Composer composer;
    const Etcd__RangeRequest *request;
    uint64_t sent;
    Buffer passed;
    bool full;
    bool more; /* beyond the limit */
} Chunk;

static Ranging *ranging_of(const Request *request)
{
    return CONTAINER_OF(ask_of(request), Ranging, get.ask);
}

static Selection keys_of(const Etcd__RangeRequest *request)
{
    return keys_select(request->key, request->range_end);
}

static Status confine(const Request *request, Error *error)
{
    Selection keys = keys_of(ranging_of(request)->request);

    return confine_selection(request, &keys, error);
}

static ViewChoice view_for(const Etcd__RangeRequest *request)
{
    return request->serializable ? AT_LEAST(0) : LINEARIZABLE;
}

static bool open_source(Composer *composer, int64_t revision, Source *source)
{
    *source = (Source){composer->view, revision > 0 ? (CommitId)revision : composer->view->commit};
    composer->failure = revision > 0 ? keys_check_revision(composer->view, revision) : NULL;
    return composer->failure == NULL;
}

static void append_header(Composer *composer, CommitId revision)
{
    Etcd__Header header = rpc_header(composer->rpc, revision);

    message_append_field(&composer->response->encoded, FIELD_NUMBER_HEADER, &header.base);
}

static Status answer_range(Answering *answering, Error *error)
{
    Ranging *ranging = ranging_of(answering->request);
    Composer composer;
    Source source;

    (void)error;
    composer_begin(&composer, answering, &ranging->response);
    append_header(&composer, answering->view.commit);
    composer_end(&composer, answering,
                 open_source(&composer, ranging->request->revision, &source) &&
                     range_append(&composer, &source, ranging->request));
    return STATUS_OK;
}

static void on_range(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        response_send(&CONTAINER_OF(ask, Ranging, get.ask)->response, ask->rpc);
    }
}

static void receive_range(Rpc *rpc, const ProtobufCMessage *message)
{
    static const Operation of_key = {OWN_READ("Range", answer_range, confine), .brief = true};
    static const Operation of_range = {OWN_READ("Range", answer_range, confine)};
    const Etcd__RangeRequest *request = (const Etcd__RangeRequest *)message;
    const Failure *failure = range_check(request);
    Ranging *ranging = rpc->state;

    if (failure != NULL) {
        rpc_end(rpc, failure);
        return;
    }
    ranging->request = request;
    if (request->range_end.len == 0) {
        ask_get(&ranging->get, rpc, &of_key, keys_of(request).key, !request->serializable,
                on_range);
    } else {
        ask_read(&ranging->get.ask, rpc, &of_range, view_for(request), on_range);
    }
}

static bool add_to_chunk(void *context, const Entry *entry, Bytes position)
{
    Chunk *chunk = context;
    const Etcd__RangeRequest *request = chunk->request;

    (void)position;
    chunk->more = request->limit > 0 && chunk->sent == (uint64_t)request->limit;
    chunk->full = !chunk->more && chunk->composer.response->encoded.size >= CHUNK_BYTES;
    if (chunk->more || chunk->full) {
        return false;
    }
    chunk->sent++;
    chunk->passed.size = 0;
    buffer_append(&chunk->passed, entry->key);
    return composer_add_entry(&chunk->composer, entry, !request->keys_only, RANGE_FIELD_KVS);
}

/* The last chunk has the header, `more` and `count`. */
static bool fill_chunk(Chunk *chunk, const Ranging *ranging, CommitId newest)
{
    const Etcd__RangeRequest *request = chunk->request;
    WalkOptions options = {false, buffer_bytes(&ranging->passed), add_to_chunk, chunk};
    Etcd__RangeResponse rest = ETCD__RANGE_RESPONSE__INIT;
    Composer *composer = &chunk->composer;
    Source source;

    if (!open_source(composer, request->revision > 0 ? request->revision : (int64_t)newest,
                     &source)) {
        return false;
    }
    if (!request->count_only && source_scan(&source, keys_of(request), &options) != WALK_ENDED &&
        !chunk->more) {
        return chunk->full;
    }
    uint64_t count = chunk->sent;
    if ((request->count_only || chunk->more) &&
        !range_count(composer, &source, keys_of(request), &count)) {
        return false;
    }
    rest.more = chunk->more;
    rest.count = (int64_t)count;
    append_header(composer, newest);
    message_append(&composer->response->encoded, &rest.base);
    return true;
}

static Status answer_chunk(Answering *answering, Error *error)
{
    Ranging *ranging = ranging_of(answering->request);
    CommitId newest = ranging->newest != 0 ? ranging->newest : answering->view.commit;
    Chunk chunk = {.request = ranging->request, .sent = ranging->sent};

    (void)error;
    composer_begin(&chunk.composer, answering, &ranging->response);
    bool whole = fill_chunk(&chunk, ranging, newest);
    if (whole) {
        message_enclose(&ranging->response.encoded, 0, STREAM_FIELD_RESPONSE);
        ranging->newest = newest;
        ranging->sent = chunk.sent;
        ranging->goes_on = chunk.full;
        ranging->passed.size = 0;
        buffer_append(&ranging->passed, buffer_bytes(&chunk.passed));
    }
    composer_end(&chunk.composer, answering, whole);
    buffer_free(&chunk.passed);
    return STATUS_OK;
}

static const Operation READ_CHUNK = {OWN_READ("RangeStream", answer_chunk, confine)};

static void on_chunk(Ask *ask, const Failure *failure, Bytes reply)
{
    Ranging *ranging = CONTAINER_OF(ask, Ranging, get.ask);

    on_range(ask, failure, reply);
    if (ranging->goes_on) {
        ranging->idle = true;
        rpc_wake(ask->rpc);
    } else {
        rpc_end(ask->rpc, NULL);
    }
}

static void read_next_chunk(Rpc *rpc)
{
    Ranging *ranging = rpc->state;

    if (ranging->idle && rpc_has_room(rpc)) {
        ranging->idle = false;
        ask_read(&ranging->get.ask, rpc, &READ_CHUNK, AT_LEAST(ranging->newest), on_chunk);
    }
}

static const Failure *check_for_stream(const Etcd__RangeRequest *request)
{
    static const Failure sorted = {CODE_UNIMPLEMENTED,
                                   "RangeStream does not support custom sort orders"};
    static const Failure filtered = {CODE_UNIMPLEMENTED,
                                     "RangeStream does not support revision filters"};
    const Failure *failure = range_check(request);

    if (failure != NULL) {
        return failure;
    }
    if (request->sort_target != ETCD__RANGE_REQUEST__TARGET__KEY ||
        request->sort_order == ETCD__SORT_ORDER__DESCEND) {
        return &sorted;
    }
    return range_has_filters(request) ? &filtered : NULL;
}

static void receive_range_stream(Rpc *rpc, const ProtobufCMessage *message)
{
    const Etcd__RangeRequest *request = (const Etcd__RangeRequest *)message;
    const Failure *failure = check_for_stream(request);
    Ranging *ranging = rpc->state;

    if (failure != NULL) {
        rpc_end(rpc, failure);
        return;
    }
    ranging->request = request;
    ask_read(&ranging->get.ask, rpc, &READ_CHUNK, view_for(request), on_chunk);
}

static void release(Rpc *rpc)
{
    Ranging *ranging = rpc->state;

    response_free(&ranging->response, rpc);
    buffer_free(&ranging->passed);
}

const Method METHOD_RANGE = {
    &etcd__range_request__descriptor,
    &etcd__range_response__descriptor,
    .state_bytes = sizeof(Ranging),
    .receive = receive_range,
    .release = release,
};

const Method METHOD_RANGE_STREAM = {
    &etcd__range_request__descriptor,
    &etcd__range_stream_response__descriptor,
    .server_streams = true,
    .state_bytes = sizeof(Ranging),
    .receive = receive_range_stream,
    .woken = read_next_chunk,
    .release = release,
};
