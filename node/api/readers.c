#include "node/api/readers.h"

#include "node/api/reads.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <xxhash.h>

#define READERS_MAX 32768
#define BUCKETS 1024
/* Ids survive a round trip through a JavaScript number. */
#define ID_MASK ((UINT64_C(1) << 53) - 1)

typedef struct Reader {
    List by_age;
    struct Reader *next_in_bucket;
    uint64_t id;
    uint64_t owner; /* its author's id */
    Pin *pin;
    Millis begun_ms;
    Millis used_ms;
    char client[CLIENT_NAME_BYTES];
} Reader;

struct Readers {
    pthread_mutex_t mutex;
    uint64_t seed;
    uint64_t made;
    size_t count;
    List by_age;
    Reader *buckets[BUCKETS];
};

Readers *readers_create(uint64_t seed)
{
    Readers *readers = NEW(Readers);

    pthread_mutex_init(&readers->mutex, NULL);
    readers->seed = seed;
    list_init(&readers->by_age);
    return readers;
}

/* The link that points to the reader, or the empty one where it would go. */
static Reader **place_of(Readers *readers, uint64_t id)
{
    Reader **place = &readers->buckets[id % BUCKETS];

    while (*place != NULL && (*place)->id != id) {
        place = &(*place)->next_in_bucket;
    }
    return place;
}

static bool is_visible(const Reader *reader, const Request *request)
{
    return reader != NULL && (request->role == ROLE_ADMIN || reader->owner == request->author.id);
}

static void end_reader(Readers *readers, Reader *reader)
{
    *place_of(readers, reader->id) = reader->next_in_bucket;
    list_remove(&reader->by_age);
    readers->count--;
    pin_release(reader->pin);
    free(reader);
}

void readers_destroy(Readers *readers)
{
    LIST_EACH (node, &readers->by_age) {
        end_reader(readers, CONTAINER_OF(node, Reader, by_age));
    }
    pthread_mutex_destroy(&readers->mutex);
    free(readers);
}

/* Random, so that a pin from another node, or from before a restart, is not mistaken for one. */
static uint64_t unused_id(Readers *readers)
{
    for (;;) {
        readers->made++;
        uint64_t id = XXH3_64bits_withSeed(&readers->made, sizeof readers->made, readers->seed);

        id &= ID_MASK;
        if (id != 0 && *place_of(readers, id) == NULL) {
            return id;
        }
    }
}

/* Takes over the pin and returns the reader's id; 0 if there is no room. */
static uint64_t readers_add(Readers *readers, Pin *pin, const Answering *answering, Millis now)
{
    uint64_t id = 0;

    pthread_mutex_lock(&readers->mutex);
    if (readers->count < READERS_MAX) {
        Reader *reader = NEW(Reader);

        id = unused_id(readers);
        *reader = (Reader){.id = id, .pin = pin, .begun_ms = now, .used_ms = now};
        reader->owner = answering->request->author.id;
        (void)snprintf(reader->client, sizeof reader->client, "%s", answering->client);
        *place_of(readers, id) = reader;
        list_append(&readers->by_age, &reader->by_age);
        readers->count++;
    }
    pthread_mutex_unlock(&readers->mutex);
    return id;
}

Pin *readers_use(Readers *readers, const Request *request, uint64_t id, Millis now)
{
    Pin *pin = NULL;

    pthread_mutex_lock(&readers->mutex);
    Reader *reader = *place_of(readers, id);
    if (is_visible(reader, request)) {
        reader->used_ms = now;
        pin = pin_retain(reader->pin);
    }
    pthread_mutex_unlock(&readers->mutex);
    return pin;
}

Status readers_not_found(uint64_t id, Error *error)
{
    return FAIL(error, STATUS_NOT_FOUND,
                "this node holds no pin %" PRIu64
                "; it was released, has lapsed, or belongs to another node",
                id);
}

/* Another thread may have read the clock later than this one did. */
static Millis since(Millis then, Millis now)
{
    return now - min_u64(then, now);
}

ReaderStats readers_review(Readers *readers, Millis now, Millis timeout_ms)
{
    ReaderStats stats = {0};

    pthread_mutex_lock(&readers->mutex);
    LIST_EACH (node, &readers->by_age) {
        Reader *reader = CONTAINER_OF(node, Reader, by_age);

        if (since(reader->used_ms, now) > timeout_ms) {
            end_reader(readers, reader);
            stats.lapsed++;
        } else {
            stats.oldest_age_ms = max_u64(stats.oldest_age_ms, since(reader->begun_ms, now));
        }
    }
    stats.active = readers->count;
    pthread_mutex_unlock(&readers->mutex);
    return stats;
}

Status answer_begin(Answering *answering, Error *error)
{
    Pin *pin;

    TRY(pin_take(answering->view.engine, answering->view.commit, &pin, error));
    uint64_t id = readers_add(answering->readers, pin, answering, clock_now(answering->clock));
    if (id == 0) {
        pin_release(pin);
        return FAIL(
            error, STATUS_OVERLOADED,
            "this node holds %d pins, which is the limit; release some, or use another node",
            READERS_MAX);
    }
    answer_open(answering, 1);
    pack_uint_field(answering->reply, "pin", id);
    return STATUS_OK;
}

Status answer_release(Answering *answering, Error *error)
{
    Readers *readers = answering->readers;
    uint64_t id = field_number(&answering->request->fields, FIELD_PIN_ID, 0);

    pthread_mutex_lock(&readers->mutex);
    Reader *reader = *place_of(readers, id);
    bool found = is_visible(reader, answering->request);
    if (found) {
        end_reader(readers, reader);
    }
    pthread_mutex_unlock(&readers->mutex);
    if (!found) {
        return readers_not_found(id, error);
    }
    pack_map(answering->reply, 0);
    return STATUS_OK;
}

Status answer_readers(Answering *answering, Error *error)
{
    Readers *readers = answering->readers;
    Millis now = clock_now(answering->clock);
    Buffer *reply = answering->reply;

    (void)error;
    pack_map(reply, 1);
    pack_string(reply, "readers");
    size_t opened = pack_array_open(reply);
    size_t count = 0;
    pthread_mutex_lock(&readers->mutex);
    LIST_EACH (node, &readers->by_age) {
        const Reader *reader = CONTAINER_OF(node, Reader, by_age);

        if (!is_visible(reader, answering->request)) {
            continue;
        }
        count++;
        pack_map(reply, 5);
        pack_uint_field(reply, "pin", reader->id);
        pack_uint_field(reply, "view", pin_commit(reader->pin));
        pack_uint_field(reply, "age_ms", since(reader->begun_ms, now));
        pack_uint_field(reply, "idle_ms", since(reader->used_ms, now));
        pack_key_field(reply, "client", bytes_of_string(reader->client));
    }
    pthread_mutex_unlock(&readers->mutex);
    pack_close(reply, opened, count);
    return STATUS_OK;
}
