/* What every part is given: time, events, chance, the plan, the trace, failure and the tally. Time
 * moves from event to event, and all chance comes from one seed. */
#pragma once

#include "jepsen/sim/base/agenda.h"
#include "jepsen/sim/base/plan.h"
#include "jepsen/sim/base/tally.h"

#include <inttypes.h>

typedef struct Sim {
    uint64_t seed;
    Dice dice;
    Plan plan;
    Tally *tally;
    bool tracing;
    uint64_t fingerprint; /* of every message and reply, and its time */

    Micros now_us;
    Agenda agenda;
    Event epilogue;           /* if set, it ends the trace of a run that fails */
    Micros troubled_until_us; /* from here on, no fault that has begun is in force */
    bool healed;              /* no more faults begin by chance */
} Sim;

/* With no plan, the seed draws one. */
void sim_init(Sim *sim, uint64_t seed, const Plan *plan, Tally *tally, bool tracing);
void sim_free(Sim *sim);

void sim_schedule(Sim *sim, Micros delay_us, Event event);
/* Moves time to the earliest event and makes it happen. */
void sim_run_next(Sim *sim);

/* Whether the fastest clock can have measured that much since then. */
bool sim_may_have_passed(const Sim *sim, Millis duration_ms, Micros since_us);

static inline Micros sim_election_us(const Sim *sim)
{
    return sim->plan.settings.election_ms * MILLISECOND_US;
}

void sim_add_to_fingerprint(Sim *sim, Bytes seen);
void sim_note_trouble(Sim *sim, Micros until_us);

static inline void sim_count(Sim *sim, const char *name)
{
    tally_add(sim->tally, name, 1);
}

void sim_print(const Sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
#define TRACE(sim, ...) ((sim)->tracing ? sim_print((sim), __VA_ARGS__) : (void)0)

/* Says what went wrong, with the seed, and ends the process. */
_Noreturn void sim_fail(const Sim *sim, const char *format, ...) PRINTF_LIKE(2, 3);
#define REQUIRE(sim, condition, ...) ((condition) ? (void)0 : sim_fail((sim), __VA_ARGS__))
/* Lets a test framework end just the test instead. */
void sim_on_failure(void (*end_test)(void));
