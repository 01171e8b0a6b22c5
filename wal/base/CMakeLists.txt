add_library(tidemark_base STATIC bytes.c document.c document_edit.c error.c memory.c
            pack.c text.c unpack.c)
target_link_libraries(tidemark_base PUBLIC PkgConfig::MSGPACK Threads::Threads m)
