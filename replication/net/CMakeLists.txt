add_library(tidemark_net STATIC
    acceptor.c address.c dialer.c loop.c network.c outbox.c resolver.c stream.c system.c tls.c
    tls_session.c transport_kernel.c url.c)
target_link_libraries(tidemark_net PUBLIC tidemark_base PkgConfig::GNUTLS Threads::Threads)

# Apart, so that the client library does without nng.
add_library(tidemark_net_nng STATIC transport_nng.c)
target_link_libraries(tidemark_net_nng PUBLIC tidemark_net ${NNG_LIBRARY})

tidemark_test(stream_test SOURCES ../tests/stream_test.c ../tests/certificate.c
              LIBRARIES tidemark_net)
if(CMOCKA_FOUND)
    target_link_options(stream_test PRIVATE LINKER:--wrap=getaddrinfo LINKER:--wrap=clock_gettime)
endif()
