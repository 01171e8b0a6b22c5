add_library(tidemark_listeners STATIC connection.c dispatcher.c executor.c guard.c header_check.c)
target_link_libraries(tidemark_listeners PUBLIC tidemark_runtime_base tidemark_api PRIVATE tidemark_net)

add_subdirectory(etcd)
add_subdirectory(http)
add_subdirectory(native)
