add_library(tidemark_base STATIC bytes.c document.c document_edit.c error.c lookup.c memory.c
            pack.c text.c unpack.c)
target_link_libraries(tidemark_base PUBLIC PkgConfig::MSGPACK Threads::Threads m)

tidemark_test(document_test SOURCES tests/document_test.c LIBRARIES tidemark_base)
