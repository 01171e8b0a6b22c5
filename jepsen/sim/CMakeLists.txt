add_library(tidemark_sim STATIC
    base/agenda.c base/plan.c base/sim.c base/tally.c base/wire.c
    probe.c probe_core.c
    machine/machine.c
    model/errands.c model/leases.c model/model.c model/records.c model/rules.c model/txns.c
    checks/audit.c checks/files.c checks/formats.c checks/held_pins.c checks/ledger.c
    checks/observer.c checks/refill.c checks/rounds.c checks/safety.c checks/verdict.c
    checks/verdict_reads.c
    cluster/cluster.c cluster/drive.c cluster/listeners.c cluster/network.c cluster/process.c
    clients/clients.c clients/workload.c
    faults/ambush.c faults/faults.c faults/members.c faults/rollback.c faults/upgrade.c
    world.c steps.c idle.c run.c)
target_link_libraries(tidemark_sim PUBLIC tidemark_replica tidemark_memory_disk)

add_executable(tidemark-sim main.c)
target_link_libraries(tidemark-sim PRIVATE tidemark_sim)
set_target_properties(tidemark-sim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

foreach(topic crash format load replica rollback scenario seed)
    tidemark_test(sim_${topic}_test SOURCES tests/${topic}_test.c tests/script.c
                  LIBRARIES tidemark_sim)
endforeach()
