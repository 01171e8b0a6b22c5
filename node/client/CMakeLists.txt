add_library(tidemark_client_objects OBJECT
    call.c catalog.c client.c coverage.c credentials.c dispatch.c endpoint.c failure.c feed.c
    fields.c identity.c lease.c lock.c loops.c overlay.c read.c reader.c reply.c route.c run.c support.c
    survey.c transaction.c transaction_scan.c tree.c value.c write.c)
target_link_libraries(tidemark_client_objects PUBLIC tidemark_base tidemark_link tidemark_security)
target_compile_options(tidemark_client_objects PRIVATE -fno-lto)

# One object in which only tide_ names are global, so that a program can link the server as well.
add_custom_command(OUTPUT sealed.o
    COMMAND ${CMAKE_LINKER} -r -o sealed.o $<TARGET_OBJECTS:tidemark_client_objects>
    COMMAND ${CMAKE_OBJCOPY} --localize-hidden sealed.o
    DEPENDS tidemark_client_objects $<TARGET_OBJECTS:tidemark_client_objects>
    COMMAND_EXPAND_LISTS VERBATIM)
add_library(tidemark_client STATIC sealed.o)
set_target_properties(tidemark_client PROPERTIES LINKER_LANGUAGE C)
target_link_libraries(tidemark_client PUBLIC tidemark_base tidemark_link tidemark_security)

# It is never unloaded: its loops and the destructor of each thread's last error outlive a client.
add_library(tidemark_shared SHARED)
target_link_libraries(tidemark_shared PRIVATE tidemark_client_objects)
target_link_options(tidemark_shared PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-z,nodelete)
set_target_properties(tidemark_shared PROPERTIES
    OUTPUT_NAME tidemark VERSION ${PROJECT_VERSION} SOVERSION 0
    LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)

if(CMOCKA_FOUND)
    add_subdirectory(tests)
endif()
