#include "ops/files/loader.h"

/* Large enough to share a sync, and small enough not to hold up other writers. */
#define BATCH_RECORDS_MAX 1000
#define BATCH_BYTES MIB
/* Giving up leaves an import in pieces, so it sits out a slow disk or several elections. */
#define BATCH_TIMEOUT_MS 30000

void loader_init(Loader *loader, Console *console)
{
    *loader = (Loader){.console = console, .batch = tide_batch_new()};
    pthread_mutex_init(&loader->lock, NULL);
    pthread_cond_init(&loader->landing, NULL);
}

static void land(void *context, const TideResult *result)
{
    Flight *flight = context;
    Loader *loader = flight->loader;

    flight->status = result->status;
    if (result->status == TIDE_OK) {
        flight->span.commit = result->commit;
    } else {
        buffer_printf(&flight->message, "%s", result->error->message);
        buffer_append(&flight->key, bytes_from_tide(result->error->key));
        buffer_append(&flight->reply, value_encoding(&result->error->reply));
    }
    pthread_mutex_lock(&loader->lock);
    flight->landed = true;
    pthread_cond_signal(&loader->landing);
    pthread_mutex_unlock(&loader->lock);
}

static void note_span(Loader *loader, Span span)
{
    Span *previous = loader->span_count == 0 ? NULL : &loader->spans[loader->span_count - 1];

    if (previous != NULL && previous->last + 1 == span.first &&
        (previous->commit == 0) == (span.commit == 0)) {
        previous->last = span.last;
        previous->last_line = span.last_line;
        previous->commit = max_u64(previous->commit, span.commit);
    } else {
        ASSERT(loader->span_count < COUNT_OF(loader->spans));
        loader->spans[loader->span_count++] = span;
    }
}

/* Settles, oldest first, the batches that have landed, and waits until at most `most` have not. */
static void settle_down_to(Loader *loader, uint64_t most)
{
    pthread_mutex_lock(&loader->lock);
    while (loader->settled < loader->sent) {
        const Flight *oldest = &loader->flights[loader->settled % BATCHES_UNDER_WAY_MAX];

        if (!oldest->landed && loader->sent - loader->settled <= most) {
            break;
        }
        while (!oldest->landed) {
            pthread_cond_wait(&loader->landing, &loader->lock);
        }
        if (oldest->status == TIDE_OK || oldest->status == TIDE_UNKNOWN_OUTCOME) {
            note_span(loader, oldest->span);
        }
        if (oldest->status != TIDE_OK && loader->failure == NULL) {
            loader->failure = oldest;
        }
        loader->settled++;
    }
    pthread_mutex_unlock(&loader->lock);
}

void loader_flush(Loader *loader)
{
    /* Batches in flight together may commit in any order, so one that overwrites goes alone. */
    settle_down_to(loader, loader->filling_overwrites ? 0 : BATCHES_UNDER_WAY_MAX - 1);
    if (loader->failure != NULL || loader->filling_count == 0) {
        return;
    }
    const Console *console = loader->console;
    Millis timeout_ms = console->timeout_ms != 0 ? console->timeout_ms : BATCH_TIMEOUT_MS;
    Flight *flight = &loader->flights[loader->sent++ % BATCHES_UNDER_WAY_MAX];

    *flight = (Flight){loader, loader->filling};
    TideStatus status = tide_commit_async(console->client, loader->batch,
                                          TIDE_WRITE(.timeout_ms = timeout_ms), land, flight);
    if (status != TIDE_OK) {
        land(flight, &(TideResult){status, tide_last_error()});
    }
    tide_batch_clear(loader->batch);
    loader->filling = (Span){.first = loader->filling.last + 1};
    loader->filling_count = loader->filling_bytes = 0;
    loader->filling_overwrites = false;
}

bool loader_add(Loader *loader, const Record *record, bool overwrites)
{
    /* A span starts where the last one ended, and so takes in records that were passed over. */
    if (loader->filling_count++ == 0) {
        loader->filling.first = max_u64(loader->filling.first, 1);
        loader->filling.first_line = record->line;
    }
    tide_batch_put(loader->batch, bytes_to_tide(record->key),
                   tide_encoded(record->value.data, record->value.size));
    loader->filling.last = record->number;
    loader->filling.last_line = record->line;
    loader->filling_bytes += record->key.size + record->value.size;
    loader->filling_overwrites |= overwrites;
    if (loader->filling_count == BATCH_RECORDS_MAX || loader->filling_bytes >= BATCH_BYTES) {
        loader_flush(loader);
    }
    return loader->failure == NULL;
}

void loader_settle(Loader *loader)
{
    settle_down_to(loader, 0);
}

void loader_free(Loader *loader)
{
    ASSERT(loader->settled == loader->sent);
    for (size_t i = 0; i < BATCHES_UNDER_WAY_MAX; i++) {
        buffer_free(&loader->flights[i].message);
        buffer_free(&loader->flights[i].key);
        buffer_free(&loader->flights[i].reply);
    }
    tide_batch_free(loader->batch);
    pthread_cond_destroy(&loader->landing);
    pthread_mutex_destroy(&loader->lock);
}
