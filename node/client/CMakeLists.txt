add_library(tidemark_client_objects OBJECT
    call.c catalog.c client.c dispatch.c endpoint.c failure.c feed.c fields.c lock.c overlay.c
    read.c reader.c reply.c route.c run.c support.c transaction.c transaction_scan.c tree.c value.c
    write.c)
target_link_libraries(tidemark_client_objects PUBLIC tidemark_base tidemark_link)

add_library(tidemark_client STATIC)
target_link_libraries(tidemark_client PUBLIC tidemark_client_objects)

# It is never unloaded: nng's threads and the destructor of each thread's last error outlive a client.
add_library(tidemark_shared SHARED)
target_link_libraries(tidemark_shared PRIVATE tidemark_client_objects)
target_link_options(tidemark_shared PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-z,nodelete)
set_target_properties(tidemark_shared PROPERTIES
    OUTPUT_NAME tidemark VERSION ${PROJECT_VERSION} SOVERSION 0 PUBLIC_HEADER tidemark.h
    LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
