pkg_check_modules(NETTLE REQUIRED IMPORTED_TARGET nettle)

add_library(tidemark_etcd_methods STATIC
    batch.c
    cluster_auth.c
    cluster_hash.c
    cluster_health.c
    cluster_members.c
    cluster_snapshot.c
    cluster_status.c
    composer.c
    counts.c
    hub.c
    keys.c
    kv_compact.c
    kv_range.c
    kv_txn.c
    lease.c
    lease_keep_alive.c
    lease_listing.c
    range.c
    sorter.c
    source.c
    status.c
    table.c
    txn_overlap.c
    txn_plan.c
    txn_response.c
    watch.c
    watchers.c)
target_link_libraries(tidemark_etcd_methods PUBLIC tidemark_etcd_rpc
                      PRIVATE PkgConfig::NETTLE PkgConfig::XXHASH)
