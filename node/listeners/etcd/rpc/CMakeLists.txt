add_library(tidemark_etcd_rpc STATIC
    ask.c attempts.c checks.c client.c failure.c gets.c message.c response.c
    room.c rpc.c shared.c write.c)
target_link_libraries(tidemark_etcd_rpc
    PUBLIC tidemark_etcd_messages tidemark_listeners tidemark_net)
