# Works on any Disk, and knows nothing of the command.
add_library(tidemark_rescue STATIC backup_file.c founder.c survivor.c)
target_link_libraries(tidemark_rescue PUBLIC tidemark_replica_parts)

target_sources(tidemark_command PRIVATE backup.c data_flag.c new_file.c repair.c restore.c)
target_link_libraries(tidemark_command PRIVATE tidemark_rescue)

tidemark_test(rescue_test SOURCES tests/rescue_test.c
              LIBRARIES tidemark_rescue tidemark_memory_disk)
if(TARGET rescue_test)
    target_compile_definitions(rescue_test
        PRIVATE BACKUP_DIRECTORY="${PROJECT_SOURCE_DIR}/ops/tests/format_1")
endif()
