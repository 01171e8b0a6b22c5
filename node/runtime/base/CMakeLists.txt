add_library(tidemark_runtime_base STATIC
    credentials.c expiry_watch.c inbox.c log.c log_queue.c process.c tls_files.c workers.c)
target_link_libraries(tidemark_runtime_base PUBLIC tidemark_api tidemark_settings tidemark_net)

tidemark_test(log_test SOURCES tests/log_test.c LIBRARIES tidemark_runtime_base)
