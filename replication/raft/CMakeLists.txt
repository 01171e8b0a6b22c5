add_library(tidemark_raft STATIC cache.c election.c follower.c leader.c log.c membership.c
                                 message.c peers.c persist.c raft.c reads.c shipping.c)
target_link_libraries(tidemark_raft PUBLIC tidemark_base)

if(CMOCKA_FOUND)
    add_library(raft_cluster STATIC ../tests/raft_checks.c ../tests/raft_cluster.c
                                    ../tests/raft_host.c)
    target_link_libraries(raft_cluster PUBLIC tidemark_raft PkgConfig::CMOCKA)
endif()
foreach(topic catch_up election encoding log membership random reads rollback)
    tidemark_test(raft_${topic}_test SOURCES ../tests/raft_${topic}_test.c LIBRARIES raft_cluster)
endforeach()
