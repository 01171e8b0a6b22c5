#include "node/listeners/executor.h"

#include "node/listeners/connection.h"
#include "node/runtime/base/workers.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#define PATIENT_THREADS 2
/* Larger replies to reads are refused while the listener is congested. */
#define SMALL_REPLY_BYTES (64 * KIB)

static const size_t READS_PER_TURN[PACE_COUNT] = {[PACE_QUICK] = 16, [PACE_PATIENT] = 1};

struct Executor {
    Inbox *inbox;
    Service *service;
    Workers *readers[PACE_COUNT];
    Buffer core_reply; /* the core thread's */
};

static Connection *connection_of(const Call *call)
{
    return ((const Ticket *)call->origin)->connection;
}

static void send_error(Connection *connection, uint64_t tag, const Error *error)
{
    Buffer reply = {0};

    pack_error(&reply, error, 0);
    connection->channel->reply(connection->context, tag, buffer_bytes(&reply));
    buffer_free(&reply);
}

static void send_read_reply(Connection *connection, uint64_t tag, const Buffer *reply)
{
    Error error;

    if (reply->size > SMALL_REPLY_BYTES && connection->channel->is_congested(connection->context)) {
        error_format(&error, STATUS_OVERLOADED,
                     "the node holds too many replies that clients have not read; "
                     "try again later, or with a lower limit");
        send_error(connection, tag, &error);
    } else {
        connection->channel->reply(connection->context, tag, buffer_bytes(reply));
    }
}

/* Under the lock. The reads of a closed connection run too, to be freed. */
static bool can_read(const Reads *reads)
{
    Connection *connection = reads->connection;

    return !list_is_empty(&reads->calls) &&
           (connection->closed || connection->channel->has_room(connection->context));
}

/* Under the lock: gives the connection's reads a turn, if they can use one. */
static void schedule_reads(Connection *connection)
{
    for (size_t pace = 0; pace < PACE_COUNT; pace++) {
        Reads *reads = &connection->reads[pace];

        if (!reads->scheduled && can_read(reads)) {
            reads->scheduled = true;
            connection_retain(connection);
            workers_add(connection->executor->readers[pace], &reads->turn);
        }
    }
}

static void queue_read(Call *call, Pace pace)
{
    Connection *connection = connection_of(call);

    /* Once it is queued, the call and its reference may go at any moment. */
    connection_retain(connection);
    pthread_mutex_lock(&connection->lock);
    list_append(&connection->reads[pace].calls, &call->queue);
    schedule_reads(connection);
    pthread_mutex_unlock(&connection->lock);
    connection_release(connection);
}

/* The caller holds a reference to the connection, and flushes it afterwards. */
static void run_read(Call *call, Pace pace, Buffer *reply)
{
    Connection *connection = connection_of(call);
    Executor *executor = connection->executor;
    List again;

    if (call->abandoned) {
        connection_retire(call);
        return;
    }
    switch (service_resume(executor->service, call, pace == PACE_PATIENT, reply)) {
    case SERVED_ANSWERED:
        send_read_reply(connection, call->tag, reply);
        connection_retire(call);
        break;
    case SERVED_WAITS:
        list_init(&again);
        list_append(&again, &call->queue);
        inbox_submit(executor->inbox, &again);
        break;
    case SERVED_SLOW:
        queue_read(call, PACE_PATIENT);
        break;
    }
    reply->size = 0;
}

static Call *take_read(Reads *reads)
{
    Call *call = NULL;

    pthread_mutex_lock(&reads->connection->lock);
    if (can_read(reads)) {
        call = CONTAINER_OF(reads->calls.next, Call, queue);
        list_remove(&call->queue);
    }
    pthread_mutex_unlock(&reads->connection->lock);
    return call;
}

static void take_turn(void *context, List *turn)
{
    Reads *reads = CONTAINER_OF(turn, Reads, turn);
    Connection *connection = reads->connection;
    Buffer reply = {0};

    (void)context;
    for (size_t count = 0; count < READS_PER_TURN[reads->pace]; count++) {
        Call *call = take_read(reads);

        if (call == NULL) {
            break;
        }
        run_read(call, reads->pace, &reply);
    }
    buffer_free(&reply);
    connection->channel->flush(connection->context);

    pthread_mutex_lock(&connection->lock);
    reads->scheduled = false;
    schedule_reads(connection);
    pthread_mutex_unlock(&connection->lock);
    connection_release(connection);
}

static void flush_now(Event *event)
{
    Connection *connection = CONTAINER_OF(event, Connection, flush);

    connection->flush_due = false;
    connection->channel->flush(connection->context);
    connection_release(connection);
}

static void flush_at_end_of_turn(Connection *connection)
{
    if (!connection->flush_due) {
        connection->flush_due = true;
        connection->flush.run = flush_now;
        connection_retain(connection);
        inbox_defer(connection->executor->inbox, &connection->flush);
    }
}

static void answer_call(Call *call, Bytes reply)
{
    Connection *connection = connection_of(call);

    connection->channel->reply(connection->context, call->tag, reply);
    flush_at_end_of_turn(connection);
    connection_retire(call);
}

static void resume_call(Call *call)
{
    Connection *connection = connection_of(call);
    Buffer *reply = &connection->executor->core_reply;

    if (call->brief && connection->channel->has_room(connection->context)) {
        flush_at_end_of_turn(connection);
        run_read(call, PACE_QUICK, reply);
        buffer_clear(reply);
    } else {
        queue_read(call, PACE_QUICK);
    }
}

static void start_call(Connection *connection, uint64_t tag, Call *call, Served served)
{
    static const Listener listener = {.answer = answer_call, .resume = resume_call};
    Error error;

    call->listener = &listener;
    call->tag = tag;
    if (connection_admit(connection, call, &error) != STATUS_OK) {
        call_free(call);
        send_error(connection, tag, &error);
    } else if (served == SERVED_WAITS) {
        list_append(&connection->unsubmitted, &call->queue);
    } else {
        queue_read(call, PACE_PATIENT);
    }
}

Executor *executor_create(Inbox *inbox, Service *service)
{
    Executor *executor = NEW(Executor);

    executor->inbox = inbox;
    executor->service = service;
    executor->readers[PACE_QUICK] = workers_start("read", 1, take_turn, NULL);
    executor->readers[PACE_PATIENT] = workers_start("long read", PATIENT_THREADS, take_turn, NULL);
    return executor;
}

void executor_destroy(Executor *executor)
{
    for (size_t pace = 0; pace < PACE_COUNT; pace++) {
        workers_stop(executor->readers[pace]);
    }
    buffer_free(&executor->core_reply);
    free(executor);
}

void connection_identify(Connection *connection, const char *common_name)
{
    ASSERT(connection->common_name == NULL);
    if (common_name != NULL && common_name[0] != '\0') {
        connection->common_name = memory_copy_string(common_name);
        connection->caller.common_name = connection->common_name;
    }
}

Status connection_authenticate(Connection *connection, Bytes map, Error *error)
{
    return service_authenticate(connection->executor->service, &connection->caller, map, error);
}

void connection_ask(Connection *connection, uint64_t tag, const Question *question, bool trusted,
                    Bytes request)
{
    Caller caller = connection->caller;
    Call *call = NULL;

    caller.trusted = trusted;
    Served served = service_ask(connection->executor->service, &caller, question, request,
                                &connection->reply, &call);
    if (served == SERVED_ANSWERED) {
        send_read_reply(connection, tag, &connection->reply);
    } else {
        start_call(connection, tag, call, served);
    }
    connection->reply.size = 0;
    if (served != SERVED_ANSWERED || !connection->channel->has_room(connection->context)) {
        connection_throttle(connection);
    }
}

void connection_serve(Connection *connection, uint64_t tag, Bytes request)
{
    connection_ask(connection, tag, NULL, false, request);
}

void connection_serve_trusted(Connection *connection, uint64_t tag, Bytes request)
{
    connection_ask(connection, tag, NULL, true, request);
}

void connection_refuse(Connection *connection, uint64_t tag, const Error *error)
{
    send_error(connection, tag, error);
    connection_throttle(connection);
}

void connection_end_run(Connection *connection)
{
    if (!list_is_empty(&connection->unsubmitted)) {
        inbox_submit(connection->executor->inbox, &connection->unsubmitted);
    }
    connection->channel->flush(connection->context);
    if (connection->reply.capacity > SMALL_REPLY_BYTES) {
        buffer_free(&connection->reply);
    }
}

void connection_close(Connection *connection)
{
    ASSERT(list_is_empty(&connection->unsubmitted));
    pthread_mutex_lock(&connection->lock);
    connection_note_closed(connection);
    schedule_reads(connection);
    pthread_mutex_unlock(&connection->lock);
    connection_release(connection);
}

const char *connection_cluster(const Connection *connection)
{
    return service_cluster(connection->executor->service);
}

void connection_drained(Connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    schedule_reads(connection);
    connection_note_drained(connection);
    pthread_mutex_unlock(&connection->lock);
}
