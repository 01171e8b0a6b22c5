add_library(tidemark_engine STATIC reclaim.c)
target_link_libraries(tidemark_engine PUBLIC tidemark_base PkgConfig::URCU PkgConfig::XXHASH)

include(tests/parts.cmake)
