#include "node/listeners/etcd/rpc/write.h"

#include "node/listeners/etcd/rpc/checks.h"
#include "node/listeners/etcd/rpc/client_state.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* An attempt that waits for a leader takes its time. This bounds those that fail at once. */
#define ATTEMPTS_MAX 16
/* Room for the fields of an attempt. */
#define ATTEMPT_BYTES 64

static WriteAsk *write_of(Ask *ask)
{
    return CONTAINER_OF(ask, WriteAsk, ask);
}

uint64_t reply_number(Bytes reply, const char *name)
{
    uint64_t number = 0;
    Bytes value;

    return unpack_field(reply, bytes_of_string(name), &value) && unpack_uint(&value, &number)
               ? number
               : 0;
}

static void finish(WriteAsk *write, const Failure *failure, Bytes reply)
{
    AskDone *done = write->done;
    Buffer kept = write->kept;

    *write = (WriteAsk){.ask = write->ask};
    done(&write->ask, failure, reply);
    buffer_free(&kept);
}

static void forget_reply(Ask *ask)
{
    buffer_free(&write_of(ask)->kept);
}

static void on_caught_up(Ask *ask, const Failure *failure, Bytes reply)
{
    WriteAsk *write = write_of(ask);

    (void)reply;
    finish(write, failure != NULL ? &FAILURE_TIMED_OUT : NULL, buffer_bytes(&write->kept));
}

/* A follower hears the leader's reply before it hears that the commit may be published. */
static void catch_up(WriteAsk *write, Bytes reply)
{
    Rpc *rpc = write->ask.rpc;
    CommitId commit = reply_number(reply, "commit");

    if (service_published(rpc->shared->service) >= commit) {
        finish(write, NULL, reply);
        return;
    }
    buffer_clear(&write->kept);
    buffer_append(&write->kept, reply);
    ask_read_trusted(&write->ask, rpc, &READ_NOTHING, AT_LEAST(commit), on_caught_up);
    write->ask.abandon = forget_reply;
}

static void close_attempt(Ask *ask)
{
    attempts_close(&ask->rpc->shared->attempts, &write_of(ask)->attempt);
}

static void give_up(Ask *ask)
{
    close_attempt(ask);
    buffer_free(&write_of(ask)->kept);
}

static void on_reply(Ask *ask, const Failure *failure, Bytes reply);

static void send_attempt(WriteAsk *write, Rpc *rpc, Millis now_ms)
{
    write->attempts++;
    ask_within(&write->ask, rpc, write->name, buffer_bytes(&write->kept),
               write->give_up_ms - now_ms, on_reply);
    write->ask.abandon = give_up;
}

/* The leader logs any other answer with the session, so every attempt would get the same. */
static bool speaks_only_of_attempt(Status status)
{
    return status == STATUS_UNAVAILABLE || status == STATUS_OVERLOADED ||
           status == STATUS_UNAUTHORIZED || status == STATUS_FORBIDDEN;
}

static bool send_again(WriteAsk *write)
{
    Rpc *rpc = write->ask.rpc;
    Millis now_ms = client_now(rpc->client);
    bool may = write->attempts < ATTEMPTS_MAX && now_ms < write->give_up_ms;

    if (may) {
        send_attempt(write, rpc, now_ms);
    }
    return may;
}

static void on_reply(Ask *ask, const Failure *failure, Bytes reply)
{
    WriteAsk *write = write_of(ask);
    Status status = ask->status;

    write->in_doubt |= status == STATUS_UNKNOWN_OUTCOME;
    if ((status == STATUS_UNKNOWN_OUTCOME || status == STATUS_UNAVAILABLE) && send_again(write)) {
        return;
    }
    close_attempt(ask);
    if (failure == NULL) {
        catch_up(write, reply);
    } else if (write->in_doubt && speaks_only_of_attempt(status)) {
        ask->status = STATUS_UNKNOWN_OUTCOME;
        finish(write, &FAILURE_TIMED_OUT, reply);
    } else {
        finish(write, failure, reply);
    }
}

void ask_write(WriteAsk *write, Rpc *rpc, const char *name, Bytes fields, AskDone *done)
{
    size_t count = 0;
    bool is_map = unpack_map(&fields, &count);

    ASSERT(is_map);
    if (rpc->ended) {
        return;
    }
    Millis now_ms = client_now(rpc->client);
    *write = (WriteAsk){.done = done, .name = name, .give_up_ms = now_ms + ask_patience_ms(rpc)};
    Attempt attempt = attempts_open(&rpc->shared->attempts, &write->attempt);

    buffer_reserve(&write->kept, fields.size + ATTEMPT_BYTES);
    pack_map(&write->kept, count + 3);
    buffer_append(&write->kept, fields);
    pack_string(&write->kept, "session");
    pack_bin(&write->kept, attempt.session);
    pack_uint_field(&write->kept, "seq", attempt.sequence);
    pack_uint_field(&write->kept, "done", attempt.done);
    send_attempt(write, rpc, now_ms);
}
