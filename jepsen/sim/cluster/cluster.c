#include "jepsen/sim/cluster/cluster.h"

#include "jepsen/sim/base/wire.h"
#include "wal/directory.h"

#define PATROL_US (10 * MILLISECOND_US)

/* Faults end at set times. This notices when they have. */
static void patrol(const Event *event)
{
    Cluster *cluster = event->part;

    for (size_t i = 0; i < MACHINES_MAX; i++) {
        process_patrol(&cluster->processes[i]);
    }
    network_patrol(cluster->network);
    sim_schedule(cluster->sim, PATROL_US, *event);
}

void cluster_init(Cluster *cluster, Machine *machines, Observer *observer, Network *network,
                  Listeners *listeners)
{
    *cluster = (Cluster){machines->sim, machines, observer->ledger, network};
    EACH_MACHINE(machine, machines)
    {
        process_init(cluster_process(cluster, machine), machine, observer, network, listeners);
    }
    for (MemberId id = 1; id <= cluster->sim->plan.members; id++) {
        cluster_install(cluster, machine_with_id(machines, id));
    }
    sim_schedule(cluster->sim, 0, (Event){patrol, cluster});
}

void cluster_free(Cluster *cluster)
{
    for (size_t i = 0; i < MACHINES_MAX; i++) {
        process_free(&cluster->processes[i]);
    }
}

/* As an operator would write it: the members of today, and this node. */
static void list_members(ReplicaSettings *settings, const Membership *members)
{
    settings->cluster.count = 0;
    for (MemberId id = 1; id <= MACHINES_MAX; id++) {
        Member member = {.id = id};

        wire_address(id, false, member.address, sizeof member.address);
        if (id == settings->id || membership_find_id(members, id) != NULL) {
            bool listed = membership_put(&settings->cluster, &member);

            ASSERT(listed);
        }
    }
}

void cluster_install(Cluster *cluster, Machine *machine)
{
    ReplicaSettings *settings = &cluster_process(cluster, machine)->settings;

    machine->installed = true;
    *settings = cluster->sim->plan.settings;
    settings->id = machine->id;
    list_members(settings, &cluster->ledger->membership);
}

void cluster_wipe(Cluster *cluster, Machine *machine, Micros downtime_us)
{
    process_crash(cluster_process(cluster, machine), CRASH_PROCESS, downtime_us);
    memory_disk_wipe(machine->disk);
    ledger_note_wipe(cluster->ledger, machine);
    cluster_install(cluster, machine);
}

void cluster_repair(Cluster *cluster, Machine *machine, Micros downtime_us)
{
    Process *process = cluster_process(cluster, machine);
    Path aside;
    Error error;

    process_crash(process, CRASH_POWER, downtime_us);
    do {
        memory_disk_restart(machine->disk, CRASH_POWER);
        memory_disk_stop_after(machine->disk, roll(&cluster->sim->dice, 32));
        Status status = directory_set_aside(memory_disk_interface(machine->disk), &aside, &error);

        REQUIRE(cluster->sim, status == STATUS_OK || machine_is_dead(machine),
                "the repair of node %u failed: %s", machine->id, error.message);
    } while (machine_is_dead(machine));
    drive_restart(&process->drive, CRASH_POWER);
    ledger_note_wipe(cluster->ledger, machine);
    cluster_install(cluster, machine);
}
