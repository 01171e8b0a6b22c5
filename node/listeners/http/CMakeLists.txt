file(GLOB page_files CONFIGURE_DEPENDS page/*.css page/*.html page/*.js page/*.svg)
add_custom_command(
    OUTPUT page_files.c
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=page_files.c "-DFILES=${page_files}"
            -P ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake
    DEPENDS embed.cmake ${page_files}
    VERBATIM)

add_library(tidemark_http STATIC
    bodies.c client.c events.c exchange.c head.c https.c listener.c metrics.c
    preconditions.c request.c response.c routes.c ${CMAKE_CURRENT_BINARY_DIR}/page_files.c)
target_link_libraries(tidemark_http
    PUBLIC tidemark_listeners
    PRIVATE tidemark_json tidemark_net PkgConfig::MICROHTTPD PkgConfig::XXHASH)
