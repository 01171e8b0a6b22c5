add_library(tidemark_engine STATIC answers.c reclaim.c sessions.c tree.c tree_read.c)
target_link_libraries(tidemark_engine PUBLIC tidemark_base PkgConfig::URCU PkgConfig::XXHASH)

include(tests/parts.cmake)
