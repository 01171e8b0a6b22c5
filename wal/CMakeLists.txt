add_library(tidemark_wal STATIC
    batch.c checkpoint.c directory.c disk.c envelope.c inspect.c log_map.c manifest.c posix_disk.c
    segment.c store.c store_append.c store_checkpoint.c store_load.c walk.c scrub.c
    store_found.c verdict.c)
target_link_libraries(tidemark_wal PUBLIC tidemark_base PkgConfig::XXHASH)

# For tests and the simulator; nothing that is installed links it.
add_library(tidemark_memory_disk STATIC tests/memory_disk.c tests/memory_file.c
    tests/memory_names.c)
target_link_libraries(tidemark_memory_disk PUBLIC tidemark_wal)

foreach(topic crash damage disk inspect recovery scrub store verdict)
    tidemark_test(wal_${topic}_test SOURCES tests/${topic}_test.c tests/fixture.c
                  LIBRARIES tidemark_memory_disk)
endforeach()
