add_library(tidemark_replica STATIC
    appender.c calls.c charter.c checkpoints.c consensus.c contacts.c contents.c forwarding.c
    loads.c members.c receipt.c recovery.c replica.c shipments.c staging.c status.c stopping.c
    sweeper.c task.c vacuum.c waits.c watchers.c writes.c)
target_sources(tidemark_replica PRIVATE comparison.c inquiries.c scrubber.c verdict.c)
target_sources(tidemark_replica PRIVATE backups.c freshness.c rollback.c upgrade.c)
target_link_libraries(tidemark_replica PUBLIC tidemark_api tidemark_peer_message tidemark_raft
                                              tidemark_wal)
