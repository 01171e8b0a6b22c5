add_library(tidemark_replica STATIC
    appender.c backups.c calls.c charter.c checkpoints.c comparison.c consensus.c contacts.c
    contents.c forwarding.c freshness.c inquiries.c loads.c members.c receipt.c recovery.c replica.c
    rollback.c scrubber.c shipments.c staging.c status.c stopping.c sweeper.c task.c upgrade.c
    vacuum.c verdict.c waits.c watchers.c writes.c)
target_link_libraries(tidemark_replica PUBLIC tidemark_api tidemark_peer_message tidemark_raft
                                              tidemark_wal)
