#include "jepsen/sim/base/sim.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Clocks are read in whole milliseconds, by two nodes. */
#define ROUNDING_US (3 * MILLISECOND_US)

static void (*end_failed_test)(void);

void sim_init(Sim *sim, uint64_t seed, const Plan *plan, Tally *tally, bool tracing)
{
    *sim = (Sim){.seed = seed, .dice = {seed}, .tally = tally, .tracing = tracing};
    sim->plan = plan != NULL ? *plan : plan_draw(&sim->dice);
    tally->runs++;
}

void sim_free(Sim *sim)
{
    agenda_free(&sim->agenda);
}

void sim_schedule(Sim *sim, Micros delay_us, Event event)
{
    agenda_add(&sim->agenda, sim->now_us + delay_us, event);
}

void sim_run_next(Sim *sim)
{
    Event event = agenda_take_earliest(&sim->agenda);

    sim->now_us = max_u64(sim->now_us, event.due_us);
    if (!event_is_void(&event)) {
        event.happen(&event);
    }
    buffer_free(&event.payload);
}

bool sim_may_have_passed(const Sim *sim, Millis duration_ms, Micros since_us)
{
    return (sim->now_us - since_us + ROUNDING_US) * (100 + sim->plan.drift_percent) / 100 >=
           duration_ms * MILLISECOND_US;
}

void sim_add_to_fingerprint(Sim *sim, Bytes seen)
{
    sim->fingerprint = XXH3_64bits_withSeed(seen.data, seen.size, sim->fingerprint + sim->now_us);
}

void sim_note_trouble(Sim *sim, Micros until_us)
{
    sim->troubled_until_us = max_u64(sim->troubled_until_us, until_us);
}

void sim_print(const Sim *sim, const char *format, ...)
{
    va_list arguments;

    printf("%3" PRIu64 ".%06" PRIu64 " ", sim->now_us / SECOND_US, sim->now_us % SECOND_US);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void sim_fail(const Sim *sim, const char *format, ...)
{
    va_list arguments;

    if (sim->tracing && sim->epilogue.happen != NULL) {
        sim->epilogue.happen(&sim->epilogue);
    }
    fflush(stdout);
    fprintf(stderr, "seed %" PRIu64 ", at %" PRIu64 ".%06" PRIu64 " s: ", sim->seed,
            sim->now_us / SECOND_US, sim->now_us % SECOND_US);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    if (end_failed_test != NULL) {
        end_failed_test();
    }
    _Exit(EXIT_FAILURE);
}

void sim_on_failure(void (*end_test)(void))
{
    end_failed_test = end_test;
}
