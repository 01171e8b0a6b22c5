/* What every part of the library needs: public types as inner ones, options, time and threads. */
#pragma once

#include "node/client/tidemark.h"
#include "wal/base/bytes.h"

#include <pthread.h>

static inline Bytes bytes_from_public(TideBytes bytes)
{
    return bytes_of(bytes.data, bytes.size);
}

static inline TideBytes bytes_to_public(Bytes bytes)
{
    return (TideBytes){bytes.data, bytes.size};
}

static inline TideValue value_of(Bytes encoded)
{
    return (TideValue){.data = encoded.data, .size = encoded.size};
}

/* The encoding of a value that has no head. */
static inline Bytes value_bytes(TideValue value)
{
    return bytes_of(value.data, value.size);
}

static inline bool value_is_given(TideValue value)
{
    return value.head_size > 0 || value.size > 0;
}

static inline void value_append(Buffer *out, TideValue value)
{
    buffer_append(out, bytes_of(value.head, min_u64(value.head_size, sizeof value.head)));
    buffer_append(out, value_bytes(value));
}

static inline bool bytes_are(Bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of_string(text));
}

static inline void buffer_assign(Buffer *buffer, Bytes bytes)
{
    buffer->size = 0;
    buffer_append(buffer, bytes);
}

/* Replaces `out` with the least bound above `key`. */
void key_successor(Bytes key, Buffer *out);

/* For the results that a caller may decline. */
static inline void give_number(uint64_t *place, uint64_t number)
{
    if (place != NULL) {
        *place = number;
    }
}

/* Fills `copy` from the options of a program that may be built against another release. */
MUST_USE TideStatus options_copy(void *copy, size_t size, const void *options);

/* The option, or if it is NULL the variable. NULL for an empty text. */
const char *option_or_variable(const char *given, const char *variable);

/* Goes on while the machine is suspended, as the cluster's time does. */
Millis clock_now_ms(void);
/* Never overflows, however large the span. */
Millis time_after_ms(Millis time_ms, uint64_t span_ms);
/* 0 once the time has come. */
Millis time_until_ms(Millis time_ms, Millis now_ms);
void clock_sleep_ms(Millis span_ms);

/* For a condition that is waited on with condition_wait_until. */
void condition_init(pthread_cond_t *condition);
/* May return early: call it in a loop. */
void condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, Millis time_ms);

/* Starts a thread that takes none of the program's signals. */
MUST_USE TideStatus thread_start(pthread_t *thread, void *(*run)(void *), void *argument);

/* Differs in a forked child from what it was, before the fork, in the parent. */
unsigned process_generation(void);

uint64_t random_u64(void);
