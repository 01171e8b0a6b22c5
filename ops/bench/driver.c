#include "ops/bench/driver.h"

#include "node/runtime/base/process.h"
#include "wal/base/memory.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>

#define SECOND_NS UINT64_C(1000000000)
#define MILLISECOND_NS UINT64_C(1000000)

static atomic_bool interrupted;

static void note_interrupt(int number)
{
    (void)number;
    interrupted = true;
}

static uint64_t clock_ns(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND_NS + (uint64_t)now.tv_nsec;
}

uint64_t slot_random(Slot *slot, uint64_t bound)
{
    /* A linear congruential generator, of which only the high bits are good. */
    slot->random = slot->random * 6364136223846793005U + 1442695040888963407U;
    return (uint64_t)(((__uint128_t)slot->random * bound) >> 64);
}

static void count_failure(Run *run, TideStatus status, const char *message)
{
    if (status == TIDE_CONFLICT) {
        run->conflicts++;
    } else if (run->errors++ == 0) {
        run->first_status = status;
        (void)snprintf(run->first_message, sizeof run->first_message, "%s", message);
    }
}

static bool take_turn(Slot *slot, uint64_t now_ns)
{
    Run *run = slot->run;

    if (interrupted || now_ns >= run->deadline_ns) {
        return false;
    }
    if (run->plan.operations == 0) {
        return true;
    }
    /* Against a cluster that is down, each of the remaining operations would wait in vain. */
    slot->number = run->started++;
    return slot->number < run->plan.operations && run->errors == 0;
}

/* False, with the slot idle, once the run is over. */
static bool slot_begin(Slot *slot, uint64_t now_ns)
{
    if (take_turn(slot, now_ns)) {
        slot->began_ns = now_ns;
        TideStatus status = slot->run->plan.start(slot);

        if (status == TIDE_OK) {
            return true;
        }
        count_failure(slot->run, status, tide_last_error()->message);
    }
    sem_post(&slot->idle);
    return false;
}

static void slot_go_on(Slot *slot, uint64_t now_ns)
{
    if (slot->run->plan.rate == 0) {
        slot_begin(slot, now_ns);
    } else {
        sem_post(&slot->idle);
    }
}

void slot_fail(Slot *slot, TideStatus status, const char *message)
{
    count_failure(slot->run, status, message);
    slot_go_on(slot, clock_ns(CLOCK_MONOTONIC));
}

void slot_end(void *context, const TideResult *result)
{
    Slot *slot = context;

    if (result->status != TIDE_OK) {
        slot_fail(slot, result->status, result->error->message);
        return;
    }
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    histogram_add(&slot->run->latencies_ns, now_ns - slot->began_ns);
    slot_go_on(slot, now_ns);
}

static void slot_await(Slot *slot)
{
    while (sem_wait(&slot->idle) != 0) {
        ASSERT(errno == EINTR);
    }
}

static void start_at_full_speed(Slot *slots, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        slot_await(&slots[i]);
        slot_begin(&slots[i], clock_ns(CLOCK_MONOTONIC));
    }
}

/* An operation is timed from when it was due, so a stall counts against all that it held up. */
static void start_at_rate(Slot *slots, size_t count, uint64_t rate, uint64_t began_ns)
{
    ASSERT(count > 0);
    for (uint64_t i = 0;; i++) {
        Slot *slot = &slots[i % count];
        uint64_t due_ns = began_ns + i / rate * SECOND_NS + i % rate * SECOND_NS / rate;
        struct timespec due = {(time_t)(due_ns / SECOND_NS), (long)(due_ns % SECOND_NS)};

        while (clock_ns(CLOCK_MONOTONIC) < due_ns) {
            clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        }
        slot_await(slot);
        /* A run that has fallen behind still ends on time. */
        if (clock_ns(CLOCK_MONOTONIC) >= slot->run->deadline_ns) {
            sem_post(&slot->idle);
            return;
        }
        if (!slot_begin(slot, due_ns)) {
            return;
        }
    }
}

static void measure(Run *run, Slot *slots, size_t count)
{
    struct sigaction action = {.sa_handler = note_interrupt, .sa_flags = SA_RESETHAND};
    uint64_t processor_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    uint64_t began_ns = clock_ns(CLOCK_MONOTONIC);

    sigaction(SIGINT, &action, NULL);
    run->deadline_ns =
        run->plan.duration_ms == 0 ? UINT64_MAX : began_ns + run->plan.duration_ms * MILLISECOND_NS;
    if (run->plan.rate == 0) {
        start_at_full_speed(slots, count);
    } else {
        start_at_rate(slots, count, run->plan.rate, began_ns);
    }
    for (size_t i = 0; i < count; i++) {
        slot_await(&slots[i]);
    }
    run->elapsed_ns = clock_ns(CLOCK_MONOTONIC) - began_ns;
    run->processor_ns = clock_ns(CLOCK_PROCESS_CPUTIME_ID) - processor_ns;
}

static void use_slots(Run *run, TideClient **clients)
{
    size_t count = run->plan.connections * run->plan.depth;
    Slot *slots = memory_zeroed(count, sizeof *slots);

    for (size_t i = 0; i < count; i++) {
        slots[i] = (Slot){run, clients[i % run->plan.connections], .random = process_random(),
                          .batch = tide_batch_new(), .packer = tide_packer_new()};
        sem_init(&slots[i].idle, 0, 1);
    }
    measure(run, slots, count);
    for (size_t i = 0; i < count; i++) {
        sem_destroy(&slots[i].idle);
        tide_batch_free(slots[i].batch);
        tide_packer_free(slots[i].packer);
    }
    free(slots);
}

/* Waits for an answer, so that connecting is not part of the first operation's time. */
static Status connect_client(Console *console, TideClient **client, Error *error)
{
    TideValue reply;

    TRY(console_open_client(console, (const char *)console->endpoints.data, client, error));
    TRY(console_check(console, tide_node_status(*client, &reply), error));
    tide_reply_free(reply);
    return STATUS_OK;
}

Status driver_run(Console *console, Run *run, Error *error)
{
    TideClient **clients = memory_zeroed(run->plan.connections, sizeof *clients);
    Status status = STATUS_OK;

    process_raise_file_limit();
    for (size_t i = 0; status == STATUS_OK && i < run->plan.connections; i++) {
        status = connect_client(console, &clients[i], error);
    }
    if (status == STATUS_OK) {
        use_slots(run, clients);
    }
    for (size_t i = 0; i < run->plan.connections; i++) {
        tide_close(clients[i]);
    }
    free(clients);
    return status;
}
