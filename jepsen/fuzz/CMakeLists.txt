add_library(tidemark_fuzz_targets STATIC
    checksums.c engine.c etcd.c etcd_visit.c frames.c gateway.c http.c http_library.c replica.c
    rig.c settings.c snapshots.c target.c text.c ${PROJECT_SOURCE_DIR}/ops/command/words.c)
target_link_libraries(tidemark_fuzz_targets
    PUBLIC tidemark_memory_disk tidemark_records tidemark_replica tidemark_rescue tidemark_settings
           tidemark_etcd_transport tidemark_http tidemark_link engine_exercise PkgConfig::GNUTLS)
# See checksums.c and http_library.c.
target_link_options(tidemark_fuzz_targets
    PUBLIC LINKER:--wrap=XXH3_64bits LINKER:--wrap=XXH3_64bits_withSeed
           LINKER:--wrap=MHD_lookup_connection_value LINKER:--wrap=MHD_lookup_connection_value_n
           LINKER:--wrap=MHD_get_connection_values)

add_library(tidemark_fuzz_entry OBJECT libfuzzer.c)
if(CMAKE_C_FLAGS MATCHES "fuzzer-no-link")
    add_executable(tidemark-fuzz $<TARGET_OBJECTS:tidemark_fuzz_entry>)
    target_link_libraries(tidemark-fuzz PRIVATE tidemark_fuzz_targets -fsanitize=fuzzer)
endif()

add_executable(fuzz_replay replay.c)
target_link_libraries(fuzz_replay PRIVATE tidemark_fuzz_targets)
file(GLOB corpora CONFIGURE_DEPENDS corpus/*)
foreach(corpus ${corpora})
    get_filename_component(target ${corpus} NAME)
    file(GLOB inputs CONFIGURE_DEPENDS ${corpus}/*)
    add_test(NAME fuzz_${target}_test COMMAND fuzz_replay ${target} ${inputs})
    set_tests_properties(fuzz_${target}_test PROPERTIES TIMEOUT 600)
endforeach()
