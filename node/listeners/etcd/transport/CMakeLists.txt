pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2>=1.50)
pkg_check_modules(NETTLE REQUIRED IMPORTED_TARGET nettle)
find_library(HTTP_PARSER http_parser REQUIRED)

add_library(tidemark_etcd_transport STATIC
    conversation.c gateway.c gateway_reply.c grpc.c grpc_head.c http1.c http1_reader.c http2.c
    http2_head.c http2_library.c http2_pings.c http2_response.c json_decode.c json_encode.c
    probes.c spares.c unsent.c)
target_link_libraries(tidemark_etcd_transport
    PUBLIC tidemark_etcd_methods PkgConfig::NGHTTP2
    PRIVATE tidemark_json PkgConfig::NETTLE ${HTTP_PARSER})

# It came with 1.57, and with security updates of older releases.
include(CheckLibraryExists)
check_library_exists(${NGHTTP2_LINK_LIBRARIES} nghttp2_option_set_stream_reset_rate_limit ""
                     NGHTTP2_LIMITS_RESETS)
if(NGHTTP2_LIMITS_RESETS)
    target_compile_definitions(tidemark_etcd_transport PRIVATE NGHTTP2_LIMITS_RESETS)
endif()
