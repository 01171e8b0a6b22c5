/* Status, Alarm and Defragment. The one alarm, NOSPACE, is no state of its own: it stands for as
 * long as this node is at its quota. */
#include "node/listeners/etcd/methods/cluster.h"
#include "node/listeners/etcd/methods/status.h"
#include "node/listeners/etcd/rpc/checks.h"
#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>

static CommitId newest_known(Bytes status)
{
    CommitId newest = lookup_number(status, "commit");
    Bytes member;

    for (Bytes members = status_members(status); unpack_value(&members, &member);) {
        newest = max_u64(newest, lookup_number(member, "commit"));
    }
    return newest;
}

/* The two sizes are equal, so that no tool sees a reason to defragment. */
static void send_status(Rpc *rpc, Bytes status)
{
    Etcd__StatusResponse response = ETCD__STATUS_RESPONSE__INIT;
    Etcd__Header header = rpc_header(rpc, lookup_number(status, "commit"));
    Bytes stats = lookup_field(status, "stats");
    char alarm[64];
    char *errors[2];

    response.header = &header;
    response.version = (char *)ETCD_VERSION;
    response.dbsize = response.dbsizeinuse = (int64_t)lookup_number(stats, "memory_bytes");
    response.dbsizequota = (int64_t)min_u64(lookup_number(stats, "max_memory"), INT64_MAX);
    response.leader = lookup_number(status, "leader");
    response.raftindex = newest_known(status);
    response.raftappliedindex = lookup_number(status, "commit");
    response.raftterm = header.raft_term;
    response.islearner = status_is_learner(status);
    response.errors = errors;
    if (response.leader == 0) {
        errors[response.n_errors++] = (char *)FAILURE_NO_LEADER.text;
    }
    if (status_is_at_quota(status)) {
        (void)snprintf(alarm, sizeof alarm, "memberID:%" PRIu64 " alarm:NOSPACE", header.member_id);
        errors[response.n_errors++] = alarm;
    }
    rpc_send_message(rpc, &response.base);
}

static void receive_status(Rpc *rpc, const ProtobufCMessage *message)
{
    (void)message;
    status_ask(rpc->state, rpc, send_status);
}

const Method METHOD_STATUS = {&etcd__empty__descriptor, &etcd__status_response__descriptor,
                              .state_bytes = sizeof(StatusAsk), .receive = receive_status};

typedef struct Alarming {
    StatusAsk asking;
    const Etcd__AlarmRequest *request;
} Alarming;

static void send_alarms(Rpc *rpc, Bytes status)
{
    static const Failure stands = {
        CODE_FAILED_PRECONDITION,
        "tidemark: the memory quota is still used up; the alarm ends by itself once you delete "
        "keys and run \"tidemark vacuum\", or raise max_memory"};
    const Etcd__AlarmRequest *request = ((Alarming *)rpc->state)->request;
    Etcd__AlarmResponse response = ETCD__ALARM_RESPONSE__INIT;
    Etcd__Header header = rpc_header(rpc, lookup_number(status, "commit"));
    Etcd__Alarm alarm = ETCD__ALARM__INIT;

    alarm.memberid = header.member_id;
    alarm.alarm = ETCD__ALARM__TYPE__NOSPACE;
    response.header = &header;
    response.alarms = (Etcd__Alarm *[]){&alarm};
    response.n_alarms = status_is_at_quota(status) && (request->alarm == ETCD__ALARM__TYPE__NONE ||
                                                       request->alarm == alarm.alarm);
    if (response.n_alarms > 0 && request->action != ETCD__ALARM_REQUEST__ACTION__GET) {
        rpc_end(rpc, &stands);
    } else {
        rpc_send_message(rpc, &response.base);
    }
}

static void on_may_disarm(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        status_ask(&((Alarming *)ask->rpc->state)->asking, ask->rpc, send_alarms);
    }
}

static void receive_alarm(Rpc *rpc, const ProtobufCMessage *message)
{
    static const Failure not_by_hand = {
        CODE_UNIMPLEMENTED,
        "tidemark: alarms are not raised by hand; NOSPACE stands while max_memory is used up"};
    Alarming *alarming = rpc->state;

    alarming->request = (const Etcd__AlarmRequest *)message;
    if (alarming->request->action == ETCD__ALARM_REQUEST__ACTION__GET) {
        status_ask(&alarming->asking, rpc, send_alarms);
    } else if (alarming->request->action == ETCD__ALARM_REQUEST__ACTION__DEACTIVATE) {
        ask_read(&alarming->asking.ask, rpc, &READ_NOTHING_AS_ADMIN, AT_LEAST(0), on_may_disarm);
    } else {
        rpc_end(rpc, &not_by_hand);
    }
}

const Method METHOD_ALARM = {&etcd__alarm_request__descriptor, &etcd__alarm_response__descriptor,
                             .state_bytes = sizeof(Alarming), .receive = receive_alarm};

/* There is nothing to do. */
static void on_may_defragment(Ask *ask, const Failure *failure, Bytes reply)
{
    (void)reply;
    if (failure != NULL) {
        rpc_end(ask->rpc, failure);
    } else {
        rpc_send(ask->rpc, &(Buffer){0});
    }
}

static void receive_defragment(Rpc *rpc, const ProtobufCMessage *message)
{
    (void)message;
    ask_read(rpc->state, rpc, &READ_NOTHING_AS_ADMIN, AT_LEAST(0), on_may_defragment);
}

const Method METHOD_DEFRAGMENT = {&etcd__empty__descriptor, &etcd__header_only__descriptor,
                                  .state_bytes = sizeof(Ask), .receive = receive_defragment};
