/* Short ways to say values and to check them. JSON here is written with single quotes and no
 * spaces. Texts and values are scratch: each lasts for a few dozen more on its thread. Only the
 * main thread may assert. */
#pragma once

#include "node/client/tidemark.h"
#include "wal/base/bytes.h"

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#define PATIENCE_MS 60000

#define AWAIT(condition)                                                       \
    for (Millis until_ms = now_ms() + PATIENCE_MS; !(condition); usleep(2000)) \
    assert_true(now_ms() < until_ms)

#define assert_ok(call) check_status((call), TIDE_OK, "", __FILE__, __LINE__)
/* The thread's last error has that status too, and a message that holds `words`. */
#define assert_refused(call, status, words) \
    check_status((call), (status), (words), __FILE__, __LINE__)
#define assert_json(value, expected) assert_string_equal(json_text(value), (expected))

void check_status(TideStatus found, TideStatus expected, const char *words, const char *file,
                  int line);
/* For other threads: a failure ends the process. */
void insist(TideStatus status);

Millis now_ms(void);

const char *text(const char *format, ...) PRINTF_LIKE(1, 2);
#define KEY(...) tide_text(text(__VA_ARGS__))
#define PREFIX(prefix) tide_prefix(tide_text(prefix))
#define BETWEEN(from, to) tide_between(tide_text(from), tide_text(to))

TideValue json(const char *source);
/* "absent" for no value. */
const char *json_text(TideValue value);
int64_t integer_of(TideValue value);

/* These give JSON, or "absent". */
const char *get(TideClient *client, const char *key);
const char *get_in(TideTransaction *transaction, const char *key);

/* These give "a=1 b={'n':2}"; a key with no value stands alone. `listed` frees the iterator. */
const char *listed(TideIterator *iterator);
const char *scan(TideClient *client, TideRange range, const TideReadOptions *options);
const char *scan_in(TideTransaction *transaction, TideRange range, const TideReadOptions *options);
const char *query(TideClient *client, TideQuery query, const TideReadOptions *options);
const char *query_in(TideTransaction *transaction, TideQuery query, const TideReadOptions *options);

/* Returns the commit. */
uint64_t put(TideClient *client, const char *key, const char *value);
void put_in(TideTransaction *transaction, const char *key, const char *value);
TideTransaction *begin(TideClient *client, TideIsolation isolation);
uint64_t newest_commit(TideClient *client);

/* One field of the reply. */
TideValue call_for(TideClient *client, const char *request, const char *field);

void start_threads(pthread_t *threads, size_t count, void *(*run)(void *), void *context);
void join_threads(const pthread_t *threads, size_t count);
