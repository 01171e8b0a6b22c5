#include "node/client/tests/checks.h"

#include "node/json/json.h"

#include <time.h>

#define SCRATCH_COUNT 64
#define SCRATCH_BYTES 2048

void check_status(TideStatus found, TideStatus expected, const char *words, const char *file,
                  int line)
{
    const TideError *error = tide_last_error();

    if (found != expected ||
        (found != TIDE_OK && (error->status != found || strstr(error->message, words) == NULL))) {
        print_error("expected %s \"%s\", but got %s; the last error is %s: %s\n",
                    tide_status_name(expected), words, tide_status_name(found),
                    tide_status_name(error->status), error->message);
        _fail(file, line);
    }
}

void insist(TideStatus status)
{
    if (status != TIDE_OK) {
        fprintf(stderr, "a thread got %s: %s\n", tide_status_name(status),
                tide_last_error()->message);
        abort();
    }
}

Millis now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (Millis)now.tv_sec * 1000 + (Millis)now.tv_nsec / 1000000;
}

static char *scratch(void)
{
    static _Thread_local char ring[SCRATCH_COUNT][SCRATCH_BYTES];
    static _Thread_local size_t used;

    return ring[used++ % SCRATCH_COUNT];
}

/* Frees the buffer. A NUL follows the copy. */
static char *to_scratch(Buffer *buffer)
{
    char *copy = scratch();

    *buffer_extend(buffer, 1) = '\0';
    ASSERT(buffer->size <= SCRATCH_BYTES);
    memcpy(copy, buffer->data, buffer->size);
    buffer_free(buffer);
    return copy;
}

const char *text(const char *format, ...)
{
    char *result = scratch();
    va_list arguments;

    va_start(arguments, format);
    int size = vsnprintf(result, SCRATCH_BYTES, format, arguments);
    va_end(arguments);
    ASSERT(size < SCRATCH_BYTES);
    return result;
}

TideValue json(const char *source)
{
    Buffer quoted = {0};
    Buffer encoded = {0};
    Error error;

    for (; *source != '\0'; source++) {
        *buffer_extend(&quoted, 1) = *source == '\'' ? '"' : *source;
    }
    Status status = json_to_msgpack(buffer_bytes(&quoted), &encoded, &error);
    ASSERT(status == STATUS_OK);
    buffer_free(&quoted);

    size_t size = encoded.size;
    return tide_encoded(to_scratch(&encoded), size);
}

static void append_json(Buffer *out, TideValue value)
{
    Buffer encoded = {0};
    Buffer written = {0};
    Error error;

    buffer_append(&encoded, bytes_of(value.head, value.head_size));
    buffer_append(&encoded, bytes_of(value.data, value.size));
    if (json_from_msgpack(buffer_bytes(&encoded), &written, &error) != STATUS_OK) {
        buffer_printf(out, "%s", encoded.size == 0 ? "absent" : "malformed");
    }
    for (size_t i = 0; i < written.size; i++) {
        if (written.data[i] != ' ') {
            *buffer_extend(out, 1) = written.data[i] == '"' ? '\'' : written.data[i];
        }
    }
    buffer_free(&encoded);
    buffer_free(&written);
}

const char *json_text(TideValue value)
{
    Buffer out = {0};

    append_json(&out, value);
    return to_scratch(&out);
}

int64_t integer_of(TideValue value)
{
    int64_t number;
    bool is_integer = tide_as_int(value, &number);

    ASSERT(is_integer);
    return number;
}

static const char *take_value(TideEntry *entry)
{
    const char *value = entry != NULL ? json_text(entry->value) : "absent";

    tide_entry_free(entry);
    return value;
}

const char *get(TideClient *client, const char *key)
{
    TideEntry *entry;

    assert_ok(tide_get(client, tide_text(key), NULL, &entry));
    return take_value(entry);
}

const char *get_in(TideTransaction *transaction, const char *key)
{
    TideEntry *entry;

    assert_ok(tide_transaction_get(transaction, tide_text(key), &entry));
    return take_value(entry);
}

const char *listed(TideIterator *iterator)
{
    Buffer out = {0};
    const TideEntry *entry;
    TideStatus status;

    while ((status = tide_next(iterator, &entry)) == TIDE_OK && entry != NULL) {
        buffer_printf(&out, "%s%.*s", out.size > 0 ? " " : "", (int)entry->key.size,
                      (const char *)entry->key.data);
        if (entry->value.size > 0) {
            buffer_printf(&out, "=");
            append_json(&out, entry->value);
        }
    }
    assert_ok(status);
    tide_iterator_free(iterator);
    return to_scratch(&out);
}

const char *scan(TideClient *client, TideRange range, const TideReadOptions *options)
{
    TideIterator *iterator;

    assert_ok(tide_scan(client, range, options, &iterator));
    return listed(iterator);
}

const char *scan_in(TideTransaction *transaction, TideRange range, const TideReadOptions *options)
{
    TideIterator *iterator;

    assert_ok(tide_transaction_scan(transaction, range, options, &iterator));
    return listed(iterator);
}

const char *query(TideClient *client, TideQuery query, const TideReadOptions *options)
{
    TideIterator *iterator;

    assert_ok(tide_query(client, query, options, &iterator));
    return listed(iterator);
}

const char *query_in(TideTransaction *transaction, TideQuery query, const TideReadOptions *options)
{
    TideIterator *iterator;

    assert_ok(tide_transaction_query(transaction, query, options, &iterator));
    return listed(iterator);
}

uint64_t put(TideClient *client, const char *key, const char *value)
{
    uint64_t commit;

    assert_ok(tide_put(client, tide_text(key), json(value), NULL, &commit));
    return commit;
}

void put_in(TideTransaction *transaction, const char *key, const char *value)
{
    assert_ok(tide_transaction_put(transaction, tide_text(key), json(value)));
}

TideTransaction *begin(TideClient *client, TideIsolation isolation)
{
    TideTransaction *transaction;

    assert_ok(tide_begin(client, TIDE_TRANSACTION(.isolation = isolation), &transaction));
    return transaction;
}

uint64_t newest_commit(TideClient *client)
{
    return (uint64_t)integer_of(call_for(client, "{'op':'get','key':'any'}", "view"));
}

TideValue call_for(TideClient *client, const char *request, const char *field)
{
    TideValue reply;
    Buffer copy = {0};

    assert_ok(tide_call(client, json(request), NULL, &reply));

    TideValue value = tide_field(reply, field);
    buffer_append(&copy, bytes_of(value.data, value.size));
    tide_reply_free(reply);
    return tide_encoded(to_scratch(&copy), value.size);
}

void start_threads(pthread_t *threads, size_t count, void *(*run)(void *), void *context)
{
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(pthread_create(&threads[i], NULL, run, context), 0);
    }
}

void join_threads(const pthread_t *threads, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    }
}
