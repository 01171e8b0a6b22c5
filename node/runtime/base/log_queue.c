/* Two batches take turns: lines join one while the writer empties the other. The descriptor stays
 * blocking, as O_NONBLOCK would reach every process that shares it. */
#include "node/runtime/base/log_queue.h"

#include "node/runtime/base/process.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#define BATCH_BYTES (512 * KIB)
#define LAST_WORDS_BYTES (16 * KIB)
#define FLUSH_SECONDS_MAX 2

typedef struct Batch {
    uint8_t text[BATCH_BYTES + LAST_WORDS_BYTES];
    size_t size;
    uint64_t dropped; /* lines that would have followed the text */
} Batch;

static Batch batches[2];

static struct {
    LogGapNote *note; /* NULL while there is no writer */
    _Atomic uint64_t dropped;

    pthread_mutex_t lock; /* guards the rest, and the batch that is filling */
    pthread_cond_t has_lines;
    pthread_cond_t has_written;
    uint64_t taken; /* batches, so far */
    uint64_t written;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER,
           .has_lines = PTHREAD_COND_INITIALIZER,
           .has_written = PTHREAD_COND_INITIALIZER};

static Batch *filling(void)
{
    return &batches[queue.taken % COUNT_OF(batches)];
}

/* Returns what could not be written. */
static Bytes write_all(Bytes text)
{
    while (text.size > 0) {
        ssize_t size = write(STDERR_FILENO, text.data, text.size);

        if (size > 0) {
            text = bytes_after(text, (size_t)size);
        } else if (size < 0 && errno == EAGAIN) {
            /* Another process has made the descriptor non-blocking. */
            (void)poll(&(struct pollfd){STDERR_FILENO, POLLOUT}, 1, -1);
        } else if (size == 0 || errno != EINTR) {
            break;
        }
    }
    return text;
}

/* As many whole lines as a pipe takes at once, so that those of several nodes do not mix. */
static Bytes first_lines(Bytes text)
{
    const uint8_t *end = memrchr(text.data, '\n', min_u64(text.size, PIPE_BUF));

    end = end != NULL ? end : memchr(text.data, '\n', text.size);
    return end != NULL ? bytes_of(text.data, (size_t)(end - text.data) + 1) : text;
}

/* Returns how many lines were lost. */
static uint64_t write_lines(Bytes text)
{
    uint64_t lost = 0;

    while (text.size > 0) {
        Bytes lines = first_lines(text);
        Bytes unwritten = write_all(lines);

        for (size_t i = 0; i < unwritten.size; i++) {
            lost += unwritten.data[i] == '\n';
        }
        text = bytes_after(text, lines.size);
    }
    queue.dropped += lost;
    return lost;
}

/* Returns the count that is still to be told. */
static uint64_t tell_of_gap(uint64_t count)
{
    Buffer line = {0};

    if (count == 0) {
        return 0;
    }
    queue.note(count, &line);
    bool told = write_all(buffer_bytes(&line)).size == 0;
    buffer_free(&line);
    return told ? 0 : count;
}

static Batch *take_batch(void)
{
    pthread_mutex_lock(&queue.lock);
    while (filling()->size == 0) {
        pthread_cond_wait(&queue.has_lines, &queue.lock);
    }
    Batch *batch = filling();
    queue.taken++;
    pthread_mutex_unlock(&queue.lock);
    return batch;
}

static void finish_batch(Batch *batch)
{
    pthread_mutex_lock(&queue.lock);
    batch->size = batch->dropped = 0;
    queue.written++;
    pthread_cond_broadcast(&queue.has_written);
    pthread_mutex_unlock(&queue.lock);
}

static void *write_batches(void *unused)
{
    for (uint64_t untold = 0;;) {
        Batch *batch = take_batch();

        untold = tell_of_gap(untold);
        untold += write_lines(bytes_of(batch->text, batch->size));
        untold = tell_of_gap(untold + batch->dropped);
        finish_batch(batch);
    }
    return unused;
}

void log_queue_start(LogGapNote *note)
{
    sigset_t all;
    sigset_t before;

    queue.note = note;
    /* The writer takes none of the process's signals, and a closed pipe is an error to it. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_detach(process_start_thread("log", write_batches, NULL));
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static void add(Bytes line, bool last)
{
    if (queue.note == NULL) {
        write_lines(line);
        return;
    }
    pthread_mutex_lock(&queue.lock);
    Batch *batch = filling();
    /* After one line is dropped, so are shorter ones: a batch has one gap, at its end. */
    size_t limit = last ? sizeof batch->text : batch->dropped == 0 ? BATCH_BYTES : 0;

    if (batch->size + line.size <= limit) {
        memcpy(batch->text + batch->size, line.data, line.size);
        batch->size += line.size;
        pthread_cond_signal(&queue.has_lines);
    } else {
        batch->dropped++;
        queue.dropped++;
    }
    pthread_mutex_unlock(&queue.lock);
}

void log_queue_add(Bytes line)
{
    add(line, false);
}

void log_queue_add_last(Bytes line)
{
    add(line, true);
}

void log_queue_flush(void)
{
    struct timespec deadline;
    int result = 0;

    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += FLUSH_SECONDS_MAX;
    pthread_mutex_lock(&queue.lock);
    uint64_t goal = queue.taken + (filling()->size > 0);
    while (queue.written < goal && result == 0) {
        result =
            pthread_cond_clockwait(&queue.has_written, &queue.lock, CLOCK_MONOTONIC, &deadline);
    }
    pthread_mutex_unlock(&queue.lock);
}

uint64_t log_queue_dropped(void)
{
    return queue.dropped;
}
