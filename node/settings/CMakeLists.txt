add_library(tidemark_settings STATIC
    advertise.c configuration.c file.c listen_policy.c machine.c settings.c suggest.c table.c
    units.c value.c)
target_link_libraries(tidemark_settings PUBLIC tidemark_raft PRIVATE tidemark_net PkgConfig::INIH)

tidemark_test(settings_test SOURCES tests/settings_test.c LIBRARIES tidemark_settings)
if(TARGET settings_test)
    target_compile_definitions(settings_test
                               PRIVATE SETTINGS_PAGE="${PROJECT_SOURCE_DIR}/docs/settings.md")
endif()
