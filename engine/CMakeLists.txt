add_library(tidemark_engine STATIC
            admin.c answers.c apply.c catalog.c chain.c commits.c engine.c image_load.c
            image_write.c job.c keyspace.c pin.c reclaim.c record.c sessions.c settle.c sweep.c
            transaction.c tree.c tree_read.c view.c walk.c)
target_link_libraries(tidemark_engine PUBLIC tidemark_base PkgConfig::URCU PkgConfig::XXHASH)

include(tests/parts.cmake)
