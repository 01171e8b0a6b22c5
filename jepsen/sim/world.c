#include "jepsen/sim/world.h"

#include "wal/base/memory.h"

#include <stdarg.h>
#include <stdio.h>

#define PATROL_US (10 * MILLISECOND_US)
/* Clocks are read in whole milliseconds, by two nodes. */
#define ROUNDING_US (3 * MILLISECOND_US)

static void (*end_failed_test)(void);

/* Faults end at set times. This notices when they have. */
static void patrol(World *world, const Event *event)
{
    EACH_MACHINE(machine, world)
    {
        machine_patrol(machine);
    }
    network_patrol(world);
    event_schedule(world, PATROL_US, *event);
}

World *world_create(uint64_t seed, const Plan *plan, Tally *tally, bool tracing)
{
    World *world = NEW(World);

    world->seed = seed;
    world->dice.seed = seed;
    world->plan = plan != NULL ? *plan : plan_draw(&world->dice);
    world->tally = tally;
    world->tracing = tracing;
    tally->runs++;
    model_init(&world->model);
    ledger_init(world);
    for (MemberId id = 1; id <= MACHINES_MAX; id++) {
        machine_init(world_machine(world, id), world, id);
    }
    for (MemberId id = 1; id <= world->plan.members; id++) {
        machine_install(world_machine(world, id));
    }
    event_schedule(world, 0, (Event){patrol});
    return world;
}

void world_destroy(World *world)
{
    EACH_MACHINE(machine, world)
    {
        machine_free(machine);
    }
    event_drop_all(world);
    clients_free(&world->clients);
    ledger_free(&world->ledger);
    rollback_free(&world->rollback);
    rounds_free(&world->rounds);
    model_free(&world->model);
    free(world);
}

Machine *world_machine(World *world, MemberId id)
{
    REQUIRE(world, id >= 1 && id <= MACHINES_MAX, "there is no node %u", id);
    return &world->machines[id - 1];
}

void world_run_for(World *world, Micros duration_us)
{
    for (Micros end_us = world->now_us + duration_us; world->now_us < end_us;) {
        event_run_next(world);
    }
}

void world_await(World *world, bool (*is_reached)(World *world, void *subject), void *subject,
                 const char *goal)
{
    world->shipped_bytes = 0;
    for (Micros end_us = world->now_us + PATIENCE_US; !is_reached(world, subject);) {
        uint64_t shipped_bytes = world->shipped_bytes;

        REQUIRE(world, world->now_us < end_us, "no progress: waited in vain for %s", goal);
        event_run_next(world);
        if (world->shipped_bytes > shipped_bytes) {
            end_us = world->now_us + PATIENCE_US;
        }
    }
}

bool world_may_have_passed(const World *world, Millis duration_ms, Micros since_us)
{
    return (world->now_us - since_us + ROUNDING_US) * (100 + world->plan.drift_percent) / 100 >=
           duration_ms * MILLISECOND_US;
}

void world_note(World *world, Bytes seen)
{
    world->fingerprint =
        XXH3_64bits_withSeed(seen.data, seen.size, world->fingerprint + world->now_us);
}

void world_note_trouble(World *world, Micros until_us)
{
    world->troubled_until_us = max_u64(world->troubled_until_us, until_us);
}

void world_print(const World *world, const char *format, ...)
{
    va_list arguments;

    printf("%3" PRIu64 ".%06" PRIu64 " ", world->now_us / SECOND_US, world->now_us % SECOND_US);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void world_fail(const World *world, const char *format, ...)
{
    va_list arguments;

    for (size_t i = 0; i < MACHINES_MAX && world->tracing; i++) {
        machine_print(&world->machines[i]);
    }
    fflush(stdout);
    fprintf(stderr, "seed %" PRIu64 ", at %" PRIu64 ".%06" PRIu64 " s: ", world->seed,
            world->now_us / SECOND_US, world->now_us % SECOND_US);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    if (end_failed_test != NULL) {
        end_failed_test();
    }
    _Exit(EXIT_FAILURE);
}

void world_on_failure(void (*end_test)(void))
{
    end_failed_test = end_test;
}
