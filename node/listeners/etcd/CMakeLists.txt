pkg_check_modules(PROTOBUF_C REQUIRED IMPORTED_TARGET libprotobuf-c)
find_program(PROTOC protoc REQUIRED)

add_custom_command(
    OUTPUT rpc/etcd.pb-c.c rpc/etcd.pb-c.h
    COMMAND ${PROTOC} --proto_path=${PROJECT_SOURCE_DIR} --c_out=${PROJECT_BINARY_DIR}
            ${CMAKE_CURRENT_SOURCE_DIR}/rpc/etcd.proto
    DEPENDS rpc/etcd.proto
    VERBATIM)
add_library(tidemark_etcd_messages STATIC ${CMAKE_CURRENT_BINARY_DIR}/rpc/etcd.pb-c.c)
target_include_directories(tidemark_etcd_messages SYSTEM PUBLIC ${PROJECT_BINARY_DIR})
target_link_libraries(tidemark_etcd_messages PUBLIC PkgConfig::PROTOBUF_C)

add_subdirectory(rpc)
add_subdirectory(methods)
add_subdirectory(transport)

add_library(tidemark_etcd STATIC listener.c)
target_link_libraries(tidemark_etcd PUBLIC tidemark_etcd_transport)
