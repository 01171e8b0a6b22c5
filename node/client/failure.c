#include "node/client/failure.h"

#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <stdarg.h>
#include <stdio.h>

_Static_assert((int)TIDE_BAD_REQUEST == (int)STATUS_BAD_REQUEST &&
                   (int)TIDE_UNKNOWN_OUTCOME == (int)STATUS_UNKNOWN_OUTCOME,
               "a Status of the wire protocol is also a TideStatus");

static pthread_key_t last_key;
static pthread_once_t last_key_once = PTHREAD_ONCE_INIT;

const char *tide_status_name(TideStatus status)
{
    return (unsigned)status < TIDE_OTHER_ERROR ? status_name((Status)status) : "other_error";
}

TideStatus status_from_name(Bytes name)
{
    TideStatus status = TIDE_BAD_REQUEST;

    while (status < TIDE_OTHER_ERROR && !bytes_are(name, tide_status_name(status))) {
        status++;
    }
    return status;
}

bool status_is_passing(TideStatus status)
{
    return status == TIDE_UNAVAILABLE || status == TIDE_NOT_CAUGHT_UP ||
           status == TIDE_OVERLOADED || status == TIDE_UNKNOWN_OUTCOME;
}

void failure_set(Failure *failure, Bytes reply)
{
    Bytes message = lookup_bytes(reply, "message");
    Buffer storage = {0};

    buffer_append(&storage, reply);
    buffer_append(&storage, message);
    *buffer_extend(&storage, 1) = '\0';
    buffer_free(&failure->storage);
    failure->storage = storage;

    Bytes copy = bytes_of(storage.data, reply.size);
    failure->error = (TideError){
        .status = status_from_name(lookup_bytes(copy, "error")),
        .message = (const char *)storage.data + reply.size,
        .key = bytes_to_public(lookup_bytes(copy, "key")),
        .reply = value_of(copy),
    };
}

static void free_last(void *last)
{
    buffer_free(&((Failure *)last)->storage);
    free(last);
}

static void create_last_key(void)
{
    int code = pthread_key_create(&last_key, free_last);

    ASSERT(code == 0);
}

static Failure *last_failure(void)
{
    pthread_once(&last_key_once, create_last_key);
    Failure *last = pthread_getspecific(last_key);

    if (last == NULL) {
        last = NEW(Failure);
        last->error.message = "";
        pthread_setspecific(last_key, last);
    }
    return last;
}

const TideError *tide_last_error(void)
{
    return &last_failure()->error;
}

void failure_record(Bytes reply)
{
    failure_set(last_failure(), reply);
}

void failure_record_key(const Error *error, Bytes key)
{
    Buffer reply = {0};

    pack_error(&reply, error, key.size > 0);
    if (key.size > 0) {
        pack_key_field(&reply, "key", key);
    }
    failure_restore(&reply);
}

void failure_record_error(const Error *error)
{
    failure_record_key(error, (Bytes){0});
}

void failure_format(TideStatus status, const char *format, ...)
{
    Error error = {.status = (Status)status};
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(error.message, sizeof error.message, format, arguments);
    va_end(arguments);
    failure_record_error(&error);
}

Buffer failure_save(void)
{
    Buffer saved = {0};

    value_append(&saved, tide_last_error()->reply);
    return saved;
}

void failure_restore(Buffer *saved)
{
    failure_record(buffer_bytes(saved));
    buffer_free(saved);
}
