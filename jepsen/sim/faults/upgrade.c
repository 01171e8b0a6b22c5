#include "jepsen/sim/faults/upgrade.h"

static void lift_hold(const Event *event)
{
    Process *process = event->part;
    Machine *machine = process->machine;

    if (process->sim->healed) {
        return;
    }
    TRACE(process->sim, "node %u is restarted without upgrade.hold", machine->id);
    machine->holds = false;
    if (machine_is_up(machine) && one_in(&process->sim->dice, 3)) {
        process_crash(process, CRASH_PROCESS, 0);
    } else {
        process_stop(process, 0);
    }
}

void upgrade_start(Cluster *cluster)
{
    EACH_MACHINE(machine, cluster->machines)
    {
        machine->holds = by_odds(&cluster->sim->dice, cluster->sim->plan.hold_odds);
        if (machine->holds) {
            sim_schedule(cluster->sim,
                         roll(&cluster->sim->dice, cluster->sim->plan.storm_us * 9 / 8),
                         (Event){lift_hold, cluster_process(cluster, machine)});
        }
    }
}

void upgrade_lift_holds(Cluster *cluster)
{
    EACH_MACHINE(machine, cluster->machines)
    {
        Process *process = cluster_process(cluster, machine);

        machine->holds = false;
        if (process->settings.upgrade_hold) {
            process_stop(process, 0);
        }
    }
}
