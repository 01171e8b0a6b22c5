add_library(tidemark_security STATIC authority.c certificates.c pem.c secret_file.c tokens.c)
target_link_libraries(tidemark_security PUBLIC tidemark_base PRIVATE PkgConfig::GNUTLS)
