#include "jepsen/sim/checks/held_pins.h"

bool held_pin_is_good(const HeldPin *pin)
{
    if (pin->id == 0 || !machine_is_up(pin->machine) || pin->machine->run != pin->run) {
        return false;
    }
    const Sim *sim = pin->machine->sim;
    Micros idle_us = (sim->now_us - pin->used_us) * pin->machine->clock_percent / 100;

    return idle_us / MILLISECOND_US + 1 < sim->plan.settings.vacuum.reader_timeout_ms;
}

void held_pins_check_horizon(const HeldPins *pins, const Ledger *ledger, CommitId horizon)
{
    Sim *sim = ledger->sim;
    const Plan *plan = &sim->plan;
    Micros calm_us = sim->troubled_until_us + sim_election_us(sim);

    for (size_t i = 0; i < plan->clients && plan->loss_odds == 0 && plan->late_odds == 0; i++) {
        const HeldPin *pin = &pins->of_client[i];

        if (held_pin_is_good(pin) && pin->was_newest && pin->begun_us > calm_us &&
            ledger_knows(ledger, pin->machine)) {
            sim_count(sim, "log: horizon held against a reader's pin");
            REQUIRE(sim, horizon <= pin->view,
                    "the horizon moves to %" PRIu64 ", past a pin at %" PRIu64 " on node %u",
                    horizon, pin->view, pin->machine->id);
        }
    }
}
