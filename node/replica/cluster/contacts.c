#include "node/replica/cluster/contacts.h"

#include <stdio.h>

/* Hellos come once per election timeout; this many may be missed. */
#define ALIVE_HELLOS 3
/* A node that is no member is answered for this many after its last. */
#define GUEST_HELLOS 20

void contacts_init(Contacts *contacts, Context *context, const Raft *raft, const Founders *founders)
{
    *contacts = (Contacts){.context = context, .raft = raft, .founders = founders};
}

void contacts_close(Contacts *contacts)
{
    buffer_free(&contacts->message);
}

/* `used` if there is none. */
static size_t slot_of(const Contacts *contacts, MemberId id)
{
    size_t slot = 0;

    while (slot < contacts->used && contacts->all[slot].id != id) {
        slot++;
    }
    return slot;
}

Contact *contacts_find(Contacts *contacts, MemberId id)
{
    size_t slot = slot_of(contacts, id);

    return slot < contacts->used ? &contacts->all[slot] : NULL;
}

/* Guests leave room for a whole membership. NULL if there is none. */
static Contact *find_or_add(Contacts *contacts, MemberId id, bool guest)
{
    Contact *contact = contacts_find(contacts, id);

    if (contact == NULL) {
        contact = contacts_find(contacts, 0);
    }
    if (contact == NULL && contacts->used < CONTACTS_MAX - (guest ? MEMBERS_MAX : 0)) {
        contact = &contacts->all[contacts->used++];
    }
    if (contact != NULL) {
        contact->id = id;
    }
    return contact;
}

static bool was_heard(const Context *context, const Contact *contact, unsigned hellos)
{
    return contact->heard_ms != 0 &&
           context->now_ms - contact->heard_ms < hellos * context->settings->election_ms;
}

static bool is_alive(const Contacts *contacts, const Contact *contact)
{
    return contact->cluster == contacts->founders->cluster &&
           was_heard(contacts->context, contact, ALIVE_HELLOS);
}

const Contact *contacts_find_alive(const Contacts *contacts, MemberId id)
{
    size_t slot = slot_of(contacts, id);

    return slot < contacts->used && is_alive(contacts, &contacts->all[slot]) ? &contacts->all[slot]
                                                                             : NULL;
}

CommitId contacts_newest_commit(const Contacts *contacts, const Membership *membership)
{
    CommitId newest = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Contact *contact = contacts_find_alive(contacts, membership->members[i].id);

        if (contact != NULL) {
            newest = max_u64(newest, contact->published);
        }
    }
    return newest;
}

bool contacts_serve_etcd(const Contacts *contacts)
{
    bool serves = contacts->context->settings->etcd_address[0] != '\0';

    for (size_t slot = 0; slot < contacts->used && !serves; slot++) {
        serves = contacts->all[slot].etcd[0] != '\0' && is_alive(contacts, &contacts->all[slot]);
    }
    return serves;
}

MemberId contacts_id_of(const Contacts *contacts, Incarnation incarnation)
{
    const Member *member = membership_find(raft_membership(contacts->raft), incarnation);

    if (member != NULL) {
        return member->id;
    }
    if (incarnation == contacts->context->incarnation) {
        return contacts->context->settings->id;
    }
    for (size_t i = 0; incarnation != 0 && i < contacts->used; i++) {
        if (contacts->all[i].incarnation == incarnation) {
            return contacts->all[i].id;
        }
    }
    return 0;
}

static bool is_from_other_cluster(const Contacts *contacts, Contact *contact,
                                  const PeerMessage *message)
{
    const Context *context = contacts->context;
    uint64_t cluster = contacts->founders->cluster;

    if (cluster == 0 || message->cluster == 0 || message->cluster == cluster) {
        return false;
    }
    if (context_may_repeat(context, &contact->complain_ms)) {
        context_log(context, LOG_LEVEL_ERROR,
                    "node %u belongs to another cluster, %s, and is ignored; %s is of cluster "
                    "%s, so check --data and --cluster on both",
                    message->from, cluster_name(message->cluster).text, context->settings->data,
                    cluster_name(cluster).text);
    }
    return true;
}

/* Whether the message is from a second node under the id of a member that is running. That is
 * logged once the member has spoken again, as until then it may have been wiped and restarted. */
static bool is_from_rival(const Contacts *contacts, Contact *contact, const PeerMessage *message)
{
    if (message->sender != contact->incarnation) {
        contact->rivalled =
            is_alive(contacts, contact) &&
            membership_find(raft_membership(contacts->raft), contact->incarnation) != NULL;
        return contact->rivalled;
    }
    if (contact->rivalled && context_may_repeat(contacts->context, &contact->complain_ms)) {
        context_log(contacts->context, LOG_LEVEL_ERROR,
                    "two nodes run with id %u: the member, and one with another data directory, "
                    "which is ignored; stop that one, or give it an id of its own",
                    contact->id);
    }
    contact->rivalled = false;
    return false;
}

Contact *contacts_admit(Contacts *contacts, const PeerMessage *message)
{
    const Context *context = contacts->context;
    uint64_t cluster = contacts->founders->cluster;
    bool is_hello = message->kind == PEER_HELLO;

    if (message->from == context->settings->id || message->sender == context->incarnation ||
        (!is_hello && (cluster == 0 || message->receiver != context->incarnation))) {
        return NULL;
    }
    Contact *contact = find_or_add(contacts, message->from, true);
    if (contact == NULL || is_from_other_cluster(contacts, contact, message) ||
        is_from_rival(contacts, contact, message)) {
        return NULL;
    }
    if (contact->incarnation != message->sender || contact->cluster != message->cluster) {
        contact->published = contact->reads = contact->offers = 0;
        contact->incarnation = message->sender;
        contact->cluster = message->cluster;
        contact->agrees = false;
        contact->hello_due = true;
    }
    contact->heard_ms = context->now_ms;
    return is_hello || message->cluster == cluster ? contact : NULL;
}

void contacts_note_lost(Contact *contact)
{
    contact->heard_ms = 0;
    contact->offers = 0;
}

Buffer *contacts_begin(Contacts *contacts, PeerMessage *message)
{
    message->cluster = contacts->founders->cluster;
    message->from = contacts->context->settings->id;
    message->sender = contacts->context->incarnation;
    buffer_clear(&contacts->message);
    peer_message_encode(message, &contacts->message);
    return &contacts->message;
}

bool contacts_send_begun(Contacts *contacts, MemberId to)
{
    const Host *host = contacts->context->host;

    return to != 0 && !contacts->context->stopped &&
           host->send(host->context, to, buffer_bytes(&contacts->message));
}

bool contacts_send(Contacts *contacts, MemberId to, PeerMessage message)
{
    const Contact *contact = contacts_find(contacts, to);

    if (contact == NULL) {
        return false;
    }
    message.receiver = contact->incarnation;
    contacts_begin(contacts, &message);
    return contacts_send_begun(contacts, to);
}

static bool has_moved(const Member *member, const Member *founder)
{
    return founder == NULL || strcmp(founder->address, member->address) != 0;
}

/* The flags say where a founder is, until the cluster has been told of another address. Empty for a
 * node that this one has no business with. */
static const char *address_of(const Contacts *contacts, const Contact *contact)
{
    const Context *context = contacts->context;
    const Membership *membership = raft_membership(contacts->raft);
    const Member *member = membership_find_id(membership, contact->id);
    const Member *founder = membership_find_id(&contacts->founders->members, contact->id);
    const Member *listed = membership_find_id(&context->settings->cluster, contact->id);
    bool belongs = membership_find(membership, context->incarnation) != NULL;
    bool guest = was_heard(context, contact, GUEST_HELLOS);

    /* A newcomer replays old memberships, whose addresses would cut it off from the newer ones. */
    if (!belongs && listed == NULL && guest && contact->peer[0] != '\0' &&
        !advertise_is_wildcard(contact->peer)) {
        return contact->peer;
    }
    if (member != NULL) {
        bool moved = has_moved(member, founder);

        return listed != NULL && !(moved && belongs) ? listed->address : member->address;
    }
    if (listed != NULL && (guest || !belongs || raft_doubts_alone(contacts->raft))) {
        return listed->address;
    }
    return guest ? contact->peer : "";
}

/* An address that was agreed on, or set by `member update`, is better than a guess. */
static const char *own_peer_address(const Contacts *contacts)
{
    const ReplicaSettings *settings = contacts->context->settings;
    const Membership *membership = raft_membership(contacts->raft);
    const Member *member = membership_find_id(membership, settings->id);
    const Member *founder = membership_find_id(&contacts->founders->members, settings->id);

    if (settings->advertise.peer_is_guessed && member != NULL &&
        !advertise_is_wildcard(member->address) &&
        (membership->count > 1 || has_moved(member, founder))) {
        return member->address;
    }
    return membership_find_id(&settings->cluster, settings->id)->address;
}

OwnAddresses contacts_own_addresses(const Contacts *contacts)
{
    const ReplicaSettings *settings = contacts->context->settings;
    const AdvertiseSettings *advertise = &settings->advertise;
    const char *peer = own_peer_address(contacts);

    return (OwnAddresses){
        peer,
        advertise_address(advertise->client, settings->client_address, peer, advertise->host_name),
        advertise_address(advertise->http, settings->http_address, peer, advertise->host_name),
        advertise_address(advertise->etcd, settings->etcd_address, peer, advertise->host_name),
    };
}

static void add_all(Contacts *contacts, const Membership *membership)
{
    for (size_t i = 0; i < membership->count; i++) {
        if (membership->members[i].id != contacts->context->settings->id) {
            find_or_add(contacts, membership->members[i].id, false);
        }
    }
}

static void update_route(const Contacts *contacts, Contact *contact)
{
    const Context *context = contacts->context;
    const char *address = address_of(contacts, contact);

    if (strcmp(address, contact->route) != 0) {
        (void)snprintf(contact->route, sizeof contact->route, "%s", address);
        context->host->route(context->host->context, contact->id,
                             address[0] != '\0' ? address : NULL);
    }
    if (address[0] == '\0' && !was_heard(context, contact, GUEST_HELLOS) &&
        context->now_ms >= contact->complain_ms) {
        *contact = (Contact){0};
    }
}

void contacts_tick(Contacts *contacts)
{
    add_all(contacts, raft_membership(contacts->raft));
    add_all(contacts, &contacts->context->settings->cluster);
    for (size_t i = 0; i < contacts->used; i++) {
        if (contacts->all[i].id != 0) {
            update_route(contacts, &contacts->all[i]);
        }
    }
}
