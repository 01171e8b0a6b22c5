/* MemberList and MoveLeader. A member's id is its own, so it stays when the node is wiped. */
#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/methods/status.h"
#include "node/listeners/etcd/rpc/checks.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>

#define LIST_FIELD_MEMBERS 2

static const Failure BAD_TRANSFEREE = {CODE_FAILED_PRECONDITION,
                                       "etcdserver: bad leader transferee"};

static char *join(Arena *arena, const char *scheme, Bytes address)
{
    char *url = arena_allocate(arena, strlen(scheme) + address.size + 1);

    if (address.size > 0) {
        memcpy(stpcpy(url, scheme), address.data, address.size);
    }
    return url;
}

/* A member that shows a certificate on its client address shows it here too. Otherwise it is taken
 * to be set up as this node is. */
static bool has_certificate(const Rpc *rpc, Bytes member)
{
    return rpc->shared->configuration->tls.cert[0] != '\0' ||
           bytes_start_with(lookup_bytes(member, "client"), bytes_of_string("tls+"));
}

/* One whose address is not known has none, as one of etcd's has that has not started yet. */
static void append_member(Rpc *rpc, Bytes member, Buffer *out)
{
    Etcd__Member shown = ETCD__MEMBER__INIT;
    Bytes address = lookup_bytes(member, "etcd");
    char *peer = join(&rpc->arena, "", lookup_bytes(member, "peer"));
    char *client =
        join(&rpc->arena, has_certificate(rpc, member) ? "https://" : "http://", address);
    char name[sizeof "node-18446744073709551615"];

    shown.id = lookup_number(member, "id");
    (void)snprintf(name, sizeof name, "node-%" PRIu64, shown.id);
    shown.name = name;
    shown.n_peerurls = 1;
    shown.peerurls = &peer;
    shown.n_clienturls = address.size > 0;
    shown.clienturls = &client;
    shown.islearner = !lookup_flag(member, "voter");
    message_append_field(out, LIST_FIELD_MEMBERS, &shown.base);
}

static void send_members(Rpc *rpc, Bytes status)
{
    Etcd__Header header = rpc_header(rpc, 0);
    Buffer response = {0};
    Bytes member;

    message_append_field(&response, FIELD_NUMBER_HEADER, &header.base);
    for (Bytes members = status_members(status); unpack_value(&members, &member);) {
        append_member(rpc, member, &response);
    }
    rpc_send(rpc, &response);
}

static void on_caught_up(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        status_ask(ask->rpc->state, ask->rpc, send_members);
    }
}

static void list_members(Rpc *rpc, const ProtobufCMessage *message)
{
    StatusAsk *asking = rpc->state;

    if (((const Etcd__MemberListRequest *)message)->linearizable) {
        ask_read(&asking->ask, rpc, &READ_NOTHING, LINEARIZABLE, on_caught_up);
    } else {
        status_ask(asking, rpc, send_members);
    }
}

const Method METHOD_MEMBER_LIST = {&etcd__member_list_request__descriptor,
                                   &etcd__member_list_response__descriptor,
                                   .state_bytes = sizeof(StatusAsk), .receive = list_members};

static void on_moved(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, ask->status == STATUS_BAD_REQUEST || ask->status == STATUS_NOT_FOUND
                              ? &BAD_TRANSFEREE
                              : failure);
    } else {
        rpc_send(ask->rpc, &(Buffer){0});
    }
}

static void move_leader(Rpc *rpc, const ProtobufCMessage *message)
{
    Buffer fields = {0};

    pack_map(&fields, 1);
    pack_uint_field(&fields, "id", ((const Etcd__MoveLeaderRequest *)message)->targetid);
    ask_operation(rpc->state, rpc, "transfer", buffer_bytes(&fields), on_moved);
    buffer_free(&fields);
}

const Method METHOD_MOVE_LEADER = {&etcd__move_leader_request__descriptor,
                                   &etcd__header_only__descriptor, .state_bytes = sizeof(Ask),
                                   .receive = move_leader};
