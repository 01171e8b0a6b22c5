add_library(tidemark_listeners STATIC connection.c dispatcher.c executor.c)
target_link_libraries(tidemark_listeners PUBLIC tidemark_runtime_base tidemark_api)

add_subdirectory(etcd)
add_subdirectory(http)
add_subdirectory(native)
