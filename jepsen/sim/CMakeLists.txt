add_library(tidemark_sim STATIC
    audit.c clients.c door.c drive.c event.c faults.c files.c idle.c leases.c ledger.c machine.c
    members.c model.c network.c plan.c probe.c probe_core.c rollback.c rounds.c rules.c run.c tally.c
    upgrade.c verdict.c verdict_reads.c wire.c workload.c world.c)
target_link_libraries(tidemark_sim PUBLIC tidemark_replica tidemark_memory_disk)

add_executable(tidemark-sim main.c)
target_link_libraries(tidemark-sim PRIVATE tidemark_sim)
set_target_properties(tidemark-sim PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

foreach(topic crash format load replica rollback scenario seed)
    tidemark_test(sim_${topic}_test SOURCES tests/${topic}_test.c tests/script.c
                  LIBRARIES tidemark_sim)
endforeach()
