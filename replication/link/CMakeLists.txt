add_library(tidemark_link STATIC frames.c link.c listener.c)
target_link_libraries(tidemark_link PUBLIC tidemark_net)

tidemark_test(link_test SOURCES ../tests/link_test.c ../tests/certificate.c
              LIBRARIES tidemark_link tidemark_net_nng)
