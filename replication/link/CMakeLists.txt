add_library(tidemark_link STATIC address.c link.c listener.c reaper.c receive.c send.c)
target_link_libraries(tidemark_link PUBLIC tidemark_base ${NNG_LIBRARY})

tidemark_test(link_test SOURCES ../tests/link_test.c LIBRARIES tidemark_link)
