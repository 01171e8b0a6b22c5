add_library(tidemark_server STATIC
    calls.c core.c credentials.c dispatcher.c heap.c link_door.c log.c peer_greeting.c
    peer_listener.c peer_rivals.c peers.c process.c pulses.c serve.c shutdown.c workers.c)
target_link_libraries(tidemark_server PUBLIC tidemark_link tidemark_replica tidemark_settings
                                      PRIVATE tidemark_http)
