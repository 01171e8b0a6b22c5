add_library(tidemark_etcd_methods STATIC
    counts.c
    keys.c
    kv_compact.c
    kv_range.c
    kv_txn.c
    range.c
    responder.c
    sorter.c
    source.c
    table.c
    txn_overlap.c
    txn_plan.c
    txn_response.c)
target_link_libraries(tidemark_etcd_methods PUBLIC tidemark_etcd_rpc)
