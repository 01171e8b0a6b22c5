add_library(tidemark_server STATIC
    calls.c configuration.c core.c credentials.c dispatcher.c heap.c exposure.c link_door.c log.c
    peer_greeting.c peer_listener.c peer_rivals.c peers.c process.c pulses.c serve.c
    setting_file.c setting_table.c setting_value.c shutdown.c suggest.c units.c workers.c)
target_link_libraries(tidemark_server PUBLIC tidemark_link tidemark_raft tidemark_wal
                                             tidemark_replica
                                      PRIVATE tidemark_http PkgConfig::INIH)

tidemark_test(settings_test SOURCES ../tests/settings_test.c LIBRARIES tidemark_server)
if(TARGET settings_test)
    target_compile_definitions(settings_test
                               PRIVATE SETTINGS_PAGE="${PROJECT_SOURCE_DIR}/docs/settings.md")
endif()
