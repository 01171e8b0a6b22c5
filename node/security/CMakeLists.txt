# Debian ships no pkg-config files for mbedTLS.
find_library(MBEDCRYPTO_LIBRARY mbedcrypto REQUIRED)
find_library(MBEDX509_LIBRARY mbedx509 REQUIRED)

add_library(tidemark_security STATIC authority.c certificates.c secret_file.c tokens.c)
target_link_libraries(tidemark_security PUBLIC tidemark_base
                                        PRIVATE PkgConfig::GNUTLS ${MBEDX509_LIBRARY} ${MBEDCRYPTO_LIBRARY})
