add_library(tidemark_peers STATIC greeting.c keepalives.c listener.c peers.c rivals.c)
target_link_libraries(tidemark_peers PUBLIC tidemark_runtime_base tidemark_replica tidemark_link tidemark_net_nng)
