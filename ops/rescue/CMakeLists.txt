pkg_check_modules(NETTLE REQUIRED IMPORTED_TARGET nettle)
pkg_check_modules(PROTOBUF_C REQUIRED IMPORTED_TARGET libprotobuf-c)
find_program(PROTOC protoc REQUIRED)

add_custom_command(
    OUTPUT etcd/stored.pb-c.c etcd/stored.pb-c.h
    COMMAND ${PROTOC} --proto_path=${PROJECT_SOURCE_DIR} --c_out=${PROJECT_BINARY_DIR}
            ${CMAKE_CURRENT_SOURCE_DIR}/etcd/stored.proto
    DEPENDS etcd/stored.proto
    VERBATIM)

# Works on any Disk, and knows nothing of the command.
add_library(tidemark_rescue STATIC
    backup_file.c founder.c survivor.c trailing_hash.c etcd/blocks.c etcd/bolt.c etcd/buckets.c
    etcd/history.c etcd/ledger.c etcd/replay.c etcd/snapshot.c
    ${CMAKE_CURRENT_BINARY_DIR}/etcd/stored.pb-c.c)
target_include_directories(tidemark_rescue SYSTEM PRIVATE ${PROJECT_BINARY_DIR})
target_link_libraries(tidemark_rescue PUBLIC tidemark_replica_parts
                                      PRIVATE PkgConfig::NETTLE PkgConfig::PROTOBUF_C)

target_sources(tidemark_command PRIVATE backup.c data_flag.c new_file.c repair.c restore.c
                                        saved_file.c)
target_link_libraries(tidemark_command PRIVATE tidemark_rescue)

tidemark_test(rescue_test SOURCES tests/rescue_test.c
              LIBRARIES tidemark_rescue tidemark_memory_disk)
if(TARGET rescue_test)
    target_compile_definitions(rescue_test
        PRIVATE BACKUP_DIRECTORY="${PROJECT_SOURCE_DIR}/ops/tests/format_1")
endif()
