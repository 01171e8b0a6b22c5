# Nettle, which GnuTLS already needs, has the base64 codec.
pkg_check_modules(NETTLE REQUIRED IMPORTED_TARGET nettle)

add_library(tidemark_json STATIC outline.c read.c scanner.c write.c)
target_link_libraries(tidemark_json PUBLIC tidemark_base PRIVATE PkgConfig::NETTLE)

tidemark_test(json_test SOURCES tests/json_test.c LIBRARIES tidemark_json)
tidemark_test(json_memory_test SOURCES tests/json_memory_test.c LIBRARIES tidemark_json)
