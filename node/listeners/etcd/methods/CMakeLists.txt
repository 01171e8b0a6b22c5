add_library(tidemark_etcd_methods STATIC
    batch.c
    counts.c
    hub.c
    keys.c
    kv_compact.c
    kv_range.c
    kv_txn.c
    lease.c
    range.c
    responder.c
    sorter.c
    source.c
    table.c
    txn_overlap.c
    txn_plan.c
    txn_response.c
    watch.c
    watchers.c)
target_link_libraries(tidemark_etcd_methods PUBLIC tidemark_etcd_rpc)
