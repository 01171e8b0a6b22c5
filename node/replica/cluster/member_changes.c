#include "node/replica/cluster/member_changes.h"

#include "node/api/operations.h"
#include "wal/base/text.h"

#include <stdio.h>

void member_changes_init(MemberChanges *changes, Context *context, Raft *raft,
                         const Contacts *contacts)
{
    *changes = (MemberChanges){context, raft, contacts};
}

static bool keeps_quorum(const Raft *raft, const Membership *membership)
{
    size_t reachable = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        reachable += member->voter && raft_progress(raft, member->incarnation).reachable;
    }
    return reachable > membership_voters(membership) / 2;
}

/* Whether it holds all that was committed an election timeout ago, or less. */
static bool has_caught_up(MemberChanges *changes, const Member *member)
{
    const Context *context = changes->context;
    RaftProgress progress = raft_progress(changes->raft, member->incarnation);

    if (context->now_ms >= changes->goal_ms) {
        changes->goal = raft_state(changes->raft).committed;
        changes->goal_ms = context->now_ms + context->settings->election_ms;
    }
    return progress.reachable && progress.match >= changes->goal;
}

static LogIndex propose(MemberChanges *changes, const Membership *membership)
{
    context_wake(changes->context);
    return raft_propose_membership(changes->raft, membership);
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
    if (advertise_is_wildcard(member->address)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"peer\" is %s, a wildcard, which nobody can dial; give the host by which the "
                    "other members reach that node",
                    member->address);
    }
    for (const Member *other = membership->members; other < membership->members + membership->count;
         other++) {
        if (other->id != member->id && strcmp(other->address, member->address) == 0) {
            return FAIL(error, STATUS_BAD_REQUEST, "node %u has that address", other->id);
        }
    }
    return host->check_address == NULL ? STATUS_OK
                                       : host->check_address(host->context, member->address, error);
}

/* While it was alone, its address may have changed with nobody to tell. A guess does not replace
 * what may be right: newcomers would take that for a move, and prefer it to their own settings. */
static void refresh_own_address(const ReplicaSettings *settings, Member *self)
{
    const char *listed = membership_find_id(&settings->cluster, settings->id)->address;

    if (!settings->advertise.peer_is_guessed || !advertise_is_alias(self->address, listed)) {
        memcpy(self->address, listed, ADDRESS_BYTES_MAX);
    }
}

static Status add(const Context *context, const Request *request, MemberId id,
                  Membership *membership, Error *error)
{
    const ReplicaSettings *settings = context->settings;
    const Member *present = membership_find_id(membership, id);
    Member member = {.id = id, .promote = !field_flag(&request->fields, FIELD_LEARNER)};

    if (settings->solitary) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "this node does not listen for peers; restart it with --peer first");
    }
    if (membership->count == 1) {
        refresh_own_address(settings, &membership->members[0]);
    }
    TRY(take_address(context->host, request, membership, &member, error));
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

static Status edit(MemberChanges *changes, const Request *request, Membership *membership,
                   Error *error)
{
    MemberId id = (MemberId)field_number(&request->fields, FIELD_ID, 0);
    Member *member = (Member *)membership_find_id(membership, id);
    Route route = request->operation->route;

    if (route == ROUTE_MEMBER_ADD) {
        return add(changes->context, request, id, membership, error);
    }
    if (member == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "node %u is not a member", id);
    }
    if (route == ROUTE_MEMBER_UPDATE) {
        return take_address(changes->context->host, request, membership, member, error);
    }
    if (route == ROUTE_MEMBER_PROMOTE) {
        member->voter |= has_caught_up(changes, member);
        member->promote = !member->voter;
    } else {
        membership_remove(membership, id);
    }
    if (!keeps_quorum(changes->raft, membership)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the cluster would lose its quorum, as too few of its voters would be running; "
                    "start or remove the missing ones first");
    }
    return STATUS_OK;
}

Status member_changes_propose(MemberChanges *changes, const Request *request, LogIndex *index,
                              Error *error)
{
    Membership membership = *raft_membership(changes->raft);

    TRY(edit(changes, request, &membership, error));
    *index = propose(changes, &membership);
    return STATUS_OK;
}

Status member_changes_hand_over(MemberChanges *changes, MemberId id, Error *error)
{
    const Member *member = membership_find_id(raft_membership(changes->raft), id);

    if (id != 0 && member == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "node %u is not a member", id);
    }
    if (id != 0 &&
        (!member->voter || !raft_progress(changes->raft, member->incarnation).reachable)) {
        return FAIL(error, STATUS_BAD_REQUEST, "node %u is not a running voter; choose another",
                    id);
    }
    if (!raft_transfer(changes->raft, id != 0 ? member->incarnation : 0)) {
        return FAIL(error, STATUS_BAD_REQUEST, "no other voter is running to take over");
    }
    context_wake(changes->context);
    return STATUS_OK;
}

/* A node that was added, or wiped, has shown up under a member's id. It takes that place as a
 * learner: whatever the former incarnation promised, this one does not know. */
static bool admit_newcomer(const MemberChanges *changes, const Membership *membership,
                           Member *member)
{
    const Contact *contact = contacts_find_alive(changes->contacts, member->id);

    if (contact == NULL || membership_find(membership, contact->incarnation) != NULL ||
        raft_progress(changes->raft, member->incarnation).reachable) {
        return false;
    }
    member->incarnation = contact->incarnation;
    member->promote |= member->voter;
    member->voter = false;
    return true;
}

static bool promote_learner(MemberChanges *changes, Member *member)
{
    if (!member->promote || !has_caught_up(changes, member)) {
        return false;
    }
    member->promote = false;
    member->voter = true;
    return true;
}

static void review(MemberChanges *changes)
{
    Membership membership = *raft_membership(changes->raft);

    for (size_t i = 0; i < membership.count; i++) {
        Member *member = &membership.members[i];
        Member before = *member;

        if ((admit_newcomer(changes, &membership, member) || promote_learner(changes, member)) &&
            keeps_quorum(changes->raft, &membership)) {
            context_log(changes->context, LOG_LEVEL_INFO,
                        member->voter ? "node %u has caught up, and gets its vote"
                                      : "node %u has come with a new data directory, as a learner",
                        member->id);
            propose(changes, &membership);
            return;
        }
        *member = before;
    }
}

void member_changes_review(MemberChanges *changes)
{
    if (changes->context->now_ms >= changes->review_ms) {
        changes->review_ms = changes->context->tick_ms;
        review(changes);
    }
}
