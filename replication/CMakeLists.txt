add_subdirectory(raft)
add_subdirectory(net)
add_subdirectory(link)

add_library(tidemark_peer_message STATIC peer_message.c)
target_link_libraries(tidemark_peer_message PUBLIC tidemark_base)
