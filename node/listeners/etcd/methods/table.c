#include "node/listeners/etcd/methods/table.h"

#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/methods/counts.h"
#include "node/listeners/etcd/methods/hub.h"
#include "node/listeners/etcd/methods/kv.h"
#include "node/listeners/etcd/methods/lease.h"
#include "node/listeners/etcd/methods/watch.h"

#define ETCD(method) "/etcdserverpb." method
#define UNSERVED(text)                        \
    {                                         \
        CODE_UNIMPLEMENTED, "tidemark: " text \
    }

typedef struct Row {
    const char *path;
    const Method *method;
    const char *routes[2];
} Row;

/* What to use in place of the methods whose path or route starts so. */
typedef struct Substitute {
    const char *path;
    const char *route;
    Failure failure;
} Substitute;

/* Searched in order, so the most frequent come first. */
static const Row ROWS[] = {
    {ETCD("KV/Range"), &METHOD_RANGE, {"kv/range"}},
    {ETCD("KV/Txn"), &METHOD_TXN, {"kv/txn"}},
    {ETCD("KV/Put"), &METHOD_PUT, {"kv/put"}},
    {ETCD("KV/DeleteRange"), &METHOD_DELETE_RANGE, {"kv/deleterange"}},
    {ETCD("Watch/Watch"), &METHOD_WATCH, {"watch"}},
    {ETCD("Lease/LeaseGrant"), &METHOD_LEASE_GRANT, {"lease/grant"}},
    {ETCD("Lease/LeaseKeepAlive"), &METHOD_LEASE_KEEP_ALIVE, {"lease/keepalive"}},
    {ETCD("Lease/LeaseRevoke"), &METHOD_LEASE_REVOKE, {"lease/revoke", "kv/lease/revoke"}},
    {ETCD("Lease/LeaseTimeToLive"),
     &METHOD_LEASE_TIME_TO_LIVE,
     {"lease/timetolive", "kv/lease/timetolive"}},
    {ETCD("Lease/LeaseLeases"), &METHOD_LEASE_LEASES, {"lease/leases", "kv/lease/leases"}},
    {ETCD("KV/RangeStream"), &METHOD_RANGE_STREAM},
    {ETCD("KV/Compact"), &METHOD_COMPACT, {"kv/compaction"}},
    {ETCD("Cluster/MemberList"), &METHOD_MEMBER_LIST, {"cluster/member/list"}},
    {ETCD("Maintenance/Status"), &METHOD_STATUS, {"maintenance/status"}},
    {ETCD("Maintenance/Alarm"), &METHOD_ALARM, {"maintenance/alarm"}},
    {ETCD("Maintenance/Defragment"), &METHOD_DEFRAGMENT, {"maintenance/defragment"}},
    /* Hash's messages are HashKV's, with fewer fields. */
    {ETCD("Maintenance/Hash"), &METHOD_HASH_KV, {"maintenance/hash"}},
    {ETCD("Maintenance/HashKV"), &METHOD_HASH_KV, {"maintenance/hashkv"}},
    {ETCD("Maintenance/MoveLeader"), &METHOD_MOVE_LEADER, {"maintenance/transfer-leadership"}},
    {ETCD("Maintenance/Snapshot"), &METHOD_SNAPSHOT, {"maintenance/snapshot"}},
    {ETCD("Auth/Authenticate"), &METHOD_AUTHENTICATE, {"auth/authenticate"}},
    {"/grpc.health.v1.Health/Check", &METHOD_HEALTH_CHECK},
    {"/grpc.health.v1.Health/Watch", &METHOD_HEALTH_WATCH},
};

static const Substitute SUBSTITUTES[] = {
    {ETCD("Auth/"), "auth/",
     UNSERVED(
         "users and roles are not served; use \"tidemark token\", and the setting auth.tokens")},
    {ETCD("Cluster/"), "cluster/member/",
     UNSERVED("members are not changed through this API; use \"tidemark member\"")},
    {ETCD("Maintenance/Downgrade"), "maintenance/downgrade",
     UNSERVED("Downgrade is not served; the setting upgrade.hold keeps the way back open")},
    {"/v3lockpb.", "lock/",
     UNSERVED("the server's locks are not served; use the client's own, as \"etcdctl lock\" does")},
    {"/v3electionpb.", "election/",
     UNSERVED(
         "the server's elections are not served; use the client's own, as \"etcdctl elect\" does")},
};

static bool is_named(Bytes name, const char *text)
{
    return text != NULL && bytes_equal(name, bytes_of_string(text));
}

static const Failure *find_substitute(Bytes name, bool is_route)
{
    for (const Substitute *row = SUBSTITUTES; row < SUBSTITUTES + COUNT_OF(SUBSTITUTES); row++) {
        if (bytes_start_with(name, bytes_of_string(is_route ? row->route : row->path))) {
            return &row->failure;
        }
    }
    return NULL;
}

const Method *method_for_grpc(Bytes path, const Failure **failure)
{
    static const Failure unknown = UNSERVED(
        "there is no such method; use those of etcd's KV, Watch, Lease and Maintenance services");

    for (const Row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        if (is_named(path, row->path)) {
            return row->method;
        }
    }
    const Failure *substitute = find_substitute(path, false);
    *failure = substitute != NULL ? substitute : &unknown;
    return NULL;
}

const Method *method_for_gateway(Bytes route, const Failure **failure)
{
    for (const Row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        if (is_named(route, row->routes[0]) || is_named(route, row->routes[1])) {
            return row->method;
        }
    }
    *failure = find_substitute(route, true);
    return NULL;
}

void methods_start(Shared *shared)
{
    shared->counts = counts_create();
    shared->hub = hub_start(shared->dispatcher);
}

void methods_stop(Shared *shared)
{
    if (shared->hub != NULL) {
        hub_stop(shared->hub);
    }
}

void methods_destroy(Shared *shared)
{
    if (shared->counts != NULL) {
        counts_destroy(shared->counts);
        hub_destroy(shared->hub);
    }
}
