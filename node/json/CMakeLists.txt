# Mbed TLS, which nng already needs, has the base64 codec.
find_library(MBEDCRYPTO_LIBRARY mbedcrypto REQUIRED)

add_library(tidemark_json STATIC read.c write.c)
target_link_libraries(tidemark_json PUBLIC tidemark_base
                                    PRIVATE PkgConfig::JANSSON ${MBEDCRYPTO_LIBRARY})

tidemark_test(json_test SOURCES tests/json_test.c LIBRARIES tidemark_json)
