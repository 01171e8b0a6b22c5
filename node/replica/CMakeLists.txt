# Apart from the replica that joins them, so that a test of a part cannot reach it.
add_library(tidemark_replica_parts STATIC
    context.c task.c
    cluster/contacts.c cluster/evidence.c cluster/forming.c cluster/founders.c cluster/hellos.c
    cluster/leadership.c cluster/member_changes.c cluster/upgrade.c cluster/verdict.c
    log/appender.c log/consensus.c log/rollback.c log/staging.c log/wal_reader.c
    requests/calls.c requests/chores.c requests/deadlines.c requests/feeds.c requests/forwarding.c
    requests/freshness.c requests/member_requests.c requests/pending.c requests/reads.c
    requests/writes.c
    checkpoints/backups.c checkpoints/checkpoint_blocks.c checkpoints/checkpoint_receive.c
    checkpoints/checkpoint_send.c checkpoints/checkpoints.c
    upkeep/digests.c upkeep/retention.c upkeep/scrubber.c upkeep/sweeper.c upkeep/vacuum.c
    upkeep/verify_answer.c upkeep/verify_request.c)
target_link_libraries(tidemark_replica_parts PUBLIC tidemark_api tidemark_peer_message
                                                    tidemark_raft tidemark_settings tidemark_wal)

add_library(tidemark_replica STATIC recovery.c replica.c status.c stopping.c)
target_link_libraries(tidemark_replica PUBLIC tidemark_replica_parts)

foreach(part appender checkpoint_transfer reads writes)
    tidemark_test(${part}_test SOURCES tests/${part}_test.c tests/fixture.c
                  LIBRARIES tidemark_replica_parts tidemark_json tidemark_memory_disk)
endforeach()
