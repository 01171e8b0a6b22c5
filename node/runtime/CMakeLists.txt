add_subdirectory(base)
add_subdirectory(peers)

add_library(tidemark_runtime STATIC core.c runtime.c)
target_link_libraries(tidemark_runtime PUBLIC tidemark_peers tidemark_replica)
