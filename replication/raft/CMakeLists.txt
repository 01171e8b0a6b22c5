add_library(tidemark_raft STATIC cache.c election.c follower.c leader.c log.c membership.c
                                 message.c peers.c persist.c raft.c reads.c shipping.c)
target_link_libraries(tidemark_raft PUBLIC tidemark_base)
