/* A leader's changes to the membership, asked for or its own, and handing over. */
#include "node/replica/parts.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <stdio.h>

static bool may_change(const Replica *replica)
{
    return writes_may_begin(replica) && raft_state(replica->raft).may_change_membership;
}

static bool keeps_quorum(const Replica *replica, const Membership *membership)
{
    size_t reachable = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        reachable += member->voter && raft_progress(replica->raft, member->incarnation).reachable;
    }
    return reachable > membership_voters(membership) / 2;
}

/* Whether it holds all that was committed an election timeout ago, or less. */
static bool has_caught_up(Replica *replica, const Member *member)
{
    Members *members = &replica->members;
    RaftProgress progress = raft_progress(replica->raft, member->incarnation);

    if (replica->now_ms >= members->goal_ms) {
        members->goal = raft_state(replica->raft).committed;
        members->goal_ms = replica->now_ms + replica->settings->election_ms;
    }
    return progress.reachable && progress.match >= members->goal;
}

static LogIndex propose(Replica *replica, const Membership *membership)
{
    replica->counters.membership_changes++;
    replica_wake_at(replica, replica->now_ms);
    return raft_propose_membership(replica->raft, membership);
}

static Status take_address(const Host *host, const Request *request, const Membership *membership,
                           Member *member, Error *error)
{
    static const char *const schemes[] = {"tcp://", "tls+tcp://", "ipc://"};
    Bytes address = field_bytes(&request->fields, FIELD_PEER);
    bool valid = false;

    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        valid |= bytes_start_with(address, bytes_of_string(schemes[i])) &&
                 address.size > strlen(schemes[i]);
    }
    for (size_t i = 0; i < address.size; i++) {
        valid &= address.data[i] > ' ' && address.data[i] <= '~';
    }
    if (!valid) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"peer\" is %s; give the node's peer address, as in tcp://127.0.0.1:7431",
                    text_quote(address).text);
    }
    (void)snprintf(member->address, sizeof member->address, "%.*s", (int)address.size,
                   (const char *)address.data);
    for (const Member *other = membership->members; other < membership->members + membership->count;
         other++) {
        if (other->id != member->id && strcmp(other->address, member->address) == 0) {
            return FAIL(error, STATUS_BAD_REQUEST, "node %u has that address", other->id);
        }
    }
    return host->check_address == NULL ? STATUS_OK
                                       : host->check_address(host->context, member->address, error);
}

static Status add(const Replica *replica, const Request *request, MemberId id,
                  Membership *membership, Error *error)
{
    const ReplicaSettings *settings = replica->settings;
    const Member *present = membership_find_id(membership, id);
    Member member = {.id = id, .promote = !field_flag(&request->fields, FIELD_LEARNER)};

    if (settings->solitary) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "this node does not listen for peers; restart it with --peer first");
    }
    if (membership->count == 1) {
        /* While it was alone, its address may have changed with nobody to tell. */
        memcpy(membership->members[0].address,
               membership_find_id(&settings->cluster, settings->id)->address, ADDRESS_BYTES_MAX);
    }
    TRY(take_address(replica->host, request, membership, &member, error));
    if (present != NULL && (strcmp(present->address, member.address) != 0 ||
                            (present->voter || present->promote) != member.promote)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "node %u is a member already; choose another id, or update or promote it", id);
    }
    if (present == NULL && !membership_put(membership, &member)) {
        return FAIL(error, STATUS_TOO_LARGE, "a cluster has at most %d members", MEMBERS_MAX);
    }
    return STATUS_OK;
}

static Status edit(Replica *replica, const Request *request, Membership *membership, Error *error)
{
    MemberId id = (MemberId)field_number(&request->fields, FIELD_ID, 0);
    Member *member = (Member *)membership_find_id(membership, id);
    Route route = request->operation->route;

    if (route == ROUTE_MEMBER_ADD) {
        return add(replica, request, id, membership, error);
    }
    if (member == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "node %u is not a member", id);
    }
    if (route == ROUTE_MEMBER_UPDATE) {
        return take_address(replica->host, request, membership, member, error);
    }
    if (route == ROUTE_MEMBER_PROMOTE) {
        member->voter |= has_caught_up(replica, member);
        member->promote = !member->voter;
    } else {
        membership_remove(membership, id);
    }
    if (!keeps_quorum(replica, membership)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the cluster would lose its quorum, as too few of its voters would be running; "
                    "start or remove the missing ones first");
    }
    return STATUS_OK;
}

/* A change that is already in force is logged again, so that its answer has a majority too. */
static void change(Replica *replica, Request *request)
{
    Membership membership = *raft_membership(replica->raft);
    Error error;

    if (edit(replica, request, &membership, &error) != STATUS_OK) {
        calls_refuse(replica, request, &error);
        return;
    }
    pack_map(&request->writing.answer, 0);
    writes_hold(replica, request, propose(replica, &membership));
}

static void answer_leader(Replica *replica, Request *request, MemberId leader)
{
    Buffer *reply = calls_reply(replica);

    pack_map(reply, 1);
    pack_uint_field(reply, "leader", leader);
    calls_answer(replica, request, buffer_bytes(reply));
}

static Status hand_over(Replica *replica, MemberId id, Error *error)
{
    const Member *member = membership_find_id(raft_membership(replica->raft), id);

    if (id != 0 && member == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "node %u is not a member", id);
    }
    if (id != 0 &&
        (!member->voter || !raft_progress(replica->raft, member->incarnation).reachable)) {
        return FAIL(error, STATUS_BAD_REQUEST, "node %u is not a running voter; choose another",
                    id);
    }
    if (!raft_transfer(replica->raft, id != 0 ? member->incarnation : 0)) {
        return FAIL(error, STATUS_BAD_REQUEST, "no other voter is running to take over");
    }
    replica_wake_at(replica, replica->now_ms);
    return STATUS_OK;
}

static void transfer(Replica *replica, Request *request)
{
    MemberId id = (MemberId)field_number(&request->fields, FIELD_ID, 0);
    Error error;

    if (id == replica->settings->id) {
        answer_leader(replica, request, id);
    } else if (hand_over(replica, id, &error) != STATUS_OK) {
        calls_refuse(replica, request, &error);
    } else {
        request->awaited.term_after = replica->consensus.led_term;
        list_remove(&request->call.queue);
        list_append(&replica->members.transfers, &request->call.queue);
    }
}

/* A successor that was told to stand may do so at any later time, as when it was paused. */
static void check_transfer(Replica *replica, Request *request)
{
    RaftState state = raft_state(replica->raft);
    MemberId leader = contacts_id_of(replica, state.leader);

    if (leader == 0 || (state.term == request->awaited.term_after && !state.accepting)) {
        return;
    }
    if (leader != replica->settings->id &&
        leader == field_number(&request->fields, FIELD_ID, leader)) {
        answer_leader(replica, request, leader);
    } else {
        calls_end(replica, request, ENDING_UNKNOWN, "the successor has not taken over");
    }
}

/* A node that was added, or wiped, has shown up under a member's id. It takes that place as a
 * learner: whatever the former incarnation promised, this one does not know. */
static bool admit_newcomer(Replica *replica, const Membership *membership, Member *member)
{
    const Contact *contact = contacts_find(replica, member->id);

    if (contact == NULL || !contacts_is_alive(replica, contact) ||
        membership_find(membership, contact->incarnation) != NULL ||
        raft_progress(replica->raft, member->incarnation).reachable) {
        return false;
    }
    member->incarnation = contact->incarnation;
    member->promote |= member->voter;
    member->voter = false;
    return true;
}

static bool promote_learner(Replica *replica, Member *member)
{
    if (!member->promote || !has_caught_up(replica, member)) {
        return false;
    }
    member->promote = false;
    member->voter = true;
    return true;
}

static void review(Replica *replica)
{
    Membership membership = *raft_membership(replica->raft);

    for (size_t i = 0; i < membership.count; i++) {
        Member *member = &membership.members[i];
        Member before = *member;

        if ((admit_newcomer(replica, &membership, member) || promote_learner(replica, member)) &&
            keeps_quorum(replica, &membership)) {
            replica_log(replica, LOG_LEVEL_INFO,
                        member->voter ? "node %u has caught up, and gets its vote"
                                      : "node %u has come with a new data directory, as a learner",
                        member->id);
            propose(replica, &membership);
            return;
        }
        *member = before;
    }
}

void members_step(Replica *replica)
{
    List *changes = &replica->members.changes;

    LIST_EACH (node, &replica->members.transfers) {
        check_transfer(replica, request_in(node));
    }
    while (!list_is_empty(changes) && may_change(replica)) {
        Request *request = request_in(changes->next);

        (request->operation->route == ROUTE_TRANSFER ? transfer : change)(replica, request);
    }
    if (replica->now_ms >= replica->members.review_ms && may_change(replica)) {
        replica->members.review_ms = replica->tick_ms;
        review(replica);
    }
}
