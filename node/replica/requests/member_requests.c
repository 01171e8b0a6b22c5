#include "node/replica/requests/member_requests.h"

#include "node/api/operations.h"
#include "wal/base/pack.h"

void member_requests_init(MemberRequests *members, const Context *context, const Raft *raft,
                          const Contacts *contacts, const Leadership *leadership,
                          MemberChanges *changes, Calls *calls, Pending *pending, Writes *writes)
{
    *members =
        (MemberRequests){context, raft, contacts, leadership, changes, calls, pending, writes};
    queue_init(&members->waiting, (QueueRules){ENDING_UNDONE, "an earlier change has not committed",
                                               .needs_leader = true, .ends_at_stop = true});
    queue_init(&members->transfers, (QueueRules){ENDING_UNKNOWN, "no successor took over in time",
                                                 .needs_leader = true});
}

void member_requests_submit(MemberRequests *members, Request *request)
{
    queue_push(&members->waiting, request);
}

void member_requests_yield(MemberRequests *members)
{
    writes_requeue(members->writes, &members->waiting);
}

static void change(MemberRequests *members, Request *request)
{
    LogIndex index;
    Error error;

    if (member_changes_propose(members->changes, request, &index, &error) != STATUS_OK) {
        calls_refuse(members->calls, request, &error);
        return;
    }
    pack_map(&request->writing.answer, 0);
    pending_add(members->pending, request, index);
}

static void answer_leader(MemberRequests *members, Request *request, MemberId leader)
{
    Buffer *reply = calls_reply(members->calls);

    pack_map(reply, 1);
    pack_uint_field(reply, "leader", leader);
    calls_answer(members->calls, request, buffer_bytes(reply));
}

static void transfer(MemberRequests *members, Request *request)
{
    MemberId id = (MemberId)field_number(&request->fields, FIELD_ID, 0);
    Error error;

    if (id == members->context->settings->id) {
        answer_leader(members, request, id);
    } else if (member_changes_hand_over(members->changes, id, &error) != STATUS_OK) {
        calls_refuse(members->calls, request, &error);
    } else {
        request->awaited.term_after = members->leadership->led_term;
        queue_push(&members->transfers, request);
    }
}

/* A successor that was told to stand may do so at any later time, as when it was paused. */
static void check_transfer(MemberRequests *members, Request *request)
{
    RaftState state = raft_state(members->raft);
    MemberId leader = contacts_id_of(members->contacts, state.leader);

    if (leader == 0 || (state.term == request->awaited.term_after && !state.accepting)) {
        return;
    }
    if (leader != members->context->settings->id &&
        leader == field_number(&request->fields, FIELD_ID, leader)) {
        answer_leader(members, request, leader);
    } else {
        calls_end(members->calls, request, ENDING_UNKNOWN, "the successor has not taken over");
    }
}

static bool may_change(const MemberRequests *members)
{
    return writes_may_begin(members->writes) && raft_state(members->raft).may_change_membership;
}

void member_requests_step(MemberRequests *members)
{
    LIST_EACH (node, &members->transfers.requests) {
        check_transfer(members, request_in(node));
    }
    while (may_change(members)) {
        if (queue_is_empty(&members->waiting)) {
            member_changes_review(members->changes);
            return;
        }
        Request *request = request_in(members->waiting.requests.next);

        (request->operation->route == ROUTE_TRANSFER ? transfer : change)(members, request);
    }
}
