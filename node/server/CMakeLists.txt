add_library(tidemark_server STATIC heap.c serve.c shutdown.c systemd.c trimmer.c)
target_link_libraries(tidemark_server PRIVATE tidemark_runtime tidemark_native tidemark_http
                      tidemark_etcd)
