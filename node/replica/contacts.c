/* The other nodes: where to dial them, what they last said, and the hellos that say it.
 *
 * A hello's body is the sender's peer, client and HTTP address, and then its cluster's founders,
 * or before it has a cluster the members that it expects. */
#include "engine/view.h"
#include "node/replica/parts.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <stdio.h>

/* Hellos come once per election timeout; this many may be missed. */
#define ALIVE_HELLOS 3
/* A node that is no member is answered for this many after its last. */
#define GUEST_HELLOS 20

Contact *contacts_find(Replica *replica, MemberId id)
{
    for (size_t i = 0; i < replica->contacts.used; i++) {
        if (replica->contacts.all[i].id == id) {
            return &replica->contacts.all[i];
        }
    }
    return NULL;
}

/* Guests leave room for a whole membership. NULL if there is none. */
static Contact *find_or_add(Replica *replica, MemberId id, bool guest)
{
    Contacts *contacts = &replica->contacts;
    Contact *contact = contacts_find(replica, id);

    if (contact == NULL) {
        contact = contacts_find(replica, 0);
    }
    if (contact == NULL && contacts->used < CONTACTS_MAX - (guest ? MEMBERS_MAX : 0)) {
        contact = &contacts->all[contacts->used++];
    }
    if (contact != NULL) {
        contact->id = id;
    }
    return contact;
}

static bool was_heard(const Replica *replica, const Contact *contact, unsigned hellos)
{
    return contact->heard_ms != 0 &&
           replica->now_ms - contact->heard_ms < hellos * replica->settings->election_ms;
}

bool contacts_is_alive(const Replica *replica, const Contact *contact)
{
    return contact->cluster == replica->charter.cluster &&
           was_heard(replica, contact, ALIVE_HELLOS);
}

MemberId contacts_id_of(Replica *replica, Incarnation incarnation)
{
    const Member *member = membership_find(raft_membership(replica->raft), incarnation);

    if (member != NULL) {
        return member->id;
    }
    if (incarnation == replica->incarnation) {
        return replica->settings->id;
    }
    for (size_t i = 0; incarnation != 0 && i < replica->contacts.used; i++) {
        if (replica->contacts.all[i].incarnation == incarnation) {
            return replica->contacts.all[i].id;
        }
    }
    return 0;
}

Buffer *contacts_begin(Replica *replica, PeerMessage *message)
{
    message->cluster = replica->charter.cluster;
    message->from = replica->settings->id;
    message->sender = replica->incarnation;
    buffer_clear(&replica->message);
    peer_message_encode(message, &replica->message);
    return &replica->message;
}

bool contacts_send_begun(Replica *replica, MemberId to)
{
    return to != 0 && !replica->stopping.stopped &&
           replica->host->send(replica->host->context, to, buffer_bytes(&replica->message));
}

bool contacts_send(Replica *replica, MemberId to, PeerMessage message)
{
    const Contact *contact = contacts_find(replica, to);

    if (contact == NULL) {
        return false;
    }
    message.receiver = contact->incarnation;
    contacts_begin(replica, &message);
    return contacts_send_begun(replica, to);
}

static void send_hello(Replica *replica, Contact *contact)
{
    const ReplicaSettings *settings = replica->settings;
    bool leads = raft_state(replica->raft).may_change_membership;
    PeerMessage hello = {
        .kind = PEER_HELLO,
        .receiver = contact->incarnation,
        .hello.published = engine_published(replica->engine),
        .hello.unlisted =
            leads && membership_find_id(raft_membership(replica->raft), contact->id) == NULL,
        .hello.reads = FORMAT_NEWEST,
        .hello.offers = upgrade_offer(replica),
        .hello.evidence = rollback_evidence(replica, contact),
    };
    Buffer *body = contacts_begin(replica, &hello);
    Membership members = replica->charter.founders;

    if (replica->charter.cluster == 0) {
        members = settings->cluster;
        for (size_t i = 0; i < members.count; i++) {
            members.members[i].voter = false;
        }
    }
    pack_string(body, membership_find_id(&settings->cluster, settings->id)->address);
    pack_string(body, settings->client_address);
    pack_string(body, settings->http_address);
    membership_encode(&members, body);
    contacts_send_begun(replica, contact->id);
    contact->hello_due = false;
    contact->told = hello.hello.published;
    contact->told_ms = replica->now_ms;
}

static bool unpack_address(Bytes *in, char address[ADDRESS_BYTES_MAX])
{
    Bytes text;

    if (!unpack_bytes(in, &text) || text.size >= ADDRESS_BYTES_MAX || !text_is_utf8(text)) {
        return false;
    }
    (void)snprintf(address, ADDRESS_BYTES_MAX, "%.*s", (int)text.size, (const char *)text.data);
    return true;
}

static void take_hello(Replica *replica, Contact *contact, const PeerMessage *hello)
{
    Bytes body = hello->body;
    Membership members;

    if (!unpack_address(&body, contact->peer) || !unpack_address(&body, contact->client) ||
        !unpack_address(&body, contact->http) || !membership_decode(&body, &members)) {
        return;
    }
    contact->published = hello->hello.published;
    contact->reads = max_u64(hello->hello.reads, FORMAT_FIRST);
    contact->offers = max_u64(hello->hello.offers, FORMAT_FIRST);
    if (hello->cluster != 0 && hello->cluster == replica->charter.cluster) {
        rollback_weigh(replica, &hello->hello.evidence,
                       hello->sender == raft_state(replica->raft).leader);
    }
    charter_hear(replica, contact, hello, &members);
    if (hello->hello.unlisted && replica_may_repeat(replica, &contact->complain_ms)) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "the leader says that this node is not a member; stop it, or add it with "
                    "\"tidemark member add\"");
    }
}

/* Whether the message is from a second node under the id of a member that is running. That is
 * logged once the member has spoken again, as until then it may have been wiped and restarted. */
static bool is_from_rival(Replica *replica, Contact *contact, const PeerMessage *message)
{
    if (message->sender != contact->incarnation) {
        contact->rivalled =
            contacts_is_alive(replica, contact) &&
            membership_find(raft_membership(replica->raft), contact->incarnation) != NULL;
        return contact->rivalled;
    }
    if (contact->rivalled && replica_may_repeat(replica, &contact->complain_ms)) {
        replica_log(replica, LOG_LEVEL_ERROR,
                    "two nodes run with id %u: the member, and one with another data directory, "
                    "which is ignored; stop that one, or give it an id of its own",
                    contact->id);
    }
    contact->rivalled = false;
    return false;
}

Contact *contacts_admit(Replica *replica, const PeerMessage *message)
{
    uint64_t cluster = replica->charter.cluster;
    bool is_hello = message->kind == PEER_HELLO;

    if (message->from == replica->settings->id || message->sender == replica->incarnation ||
        (!is_hello && (cluster == 0 || message->receiver != replica->incarnation))) {
        return NULL;
    }
    Contact *contact = find_or_add(replica, message->from, true);
    if (contact == NULL) {
        return NULL;
    }
    if (cluster != 0 && message->cluster != 0 && message->cluster != cluster) {
        if (replica_may_repeat(replica, &contact->complain_ms)) {
            replica_log(replica, LOG_LEVEL_ERROR,
                        "node %u belongs to another cluster, %s, and is ignored; %s is of cluster "
                        "%s, so check --data and --cluster on both",
                        message->from, cluster_name(message->cluster).text, replica->settings->data,
                        replica->service.name.text);
        }
        return NULL;
    }
    if (is_from_rival(replica, contact, message)) {
        return NULL;
    }
    if (contact->incarnation != message->sender || contact->cluster != message->cluster) {
        contact->published = contact->reads = contact->offers = 0;
        contact->incarnation = message->sender;
        contact->cluster = message->cluster;
        contact->agrees = false;
        contact->hello_due = true;
    }
    contact->heard_ms = replica->now_ms;
    if (is_hello) {
        take_hello(replica, contact, message);
    }
    return !is_hello && message->cluster == cluster ? contact : NULL;
}

/* The flags say where a founder is, until the cluster has been told of another address. Empty for a
 * node that this one has no business with. */
static const char *address_of(const Replica *replica, const Contact *contact)
{
    const Membership *membership = raft_membership(replica->raft);
    const Member *member = membership_find_id(membership, contact->id);
    const Member *founder = membership_find_id(&replica->charter.founders, contact->id);
    const Member *listed = membership_find_id(&replica->settings->cluster, contact->id);
    bool belongs = membership_find(membership, replica->incarnation) != NULL;
    bool guest = was_heard(replica, contact, GUEST_HELLOS);

    if (member != NULL) {
        bool moved = founder == NULL || strcmp(founder->address, member->address) != 0;

        return listed != NULL && !(moved && belongs) ? listed->address : member->address;
    }
    if (listed != NULL && (guest || !belongs || raft_doubts_alone(replica->raft))) {
        return listed->address;
    }
    return guest ? contact->peer : "";
}

static void add_all(Replica *replica, const Membership *membership)
{
    for (size_t i = 0; i < membership->count; i++) {
        if (membership->members[i].id != replica->settings->id) {
            find_or_add(replica, membership->members[i].id, false);
        }
    }
}

static void update_route(Replica *replica, Contact *contact)
{
    const char *address = address_of(replica, contact);

    if (strcmp(address, contact->route) != 0) {
        (void)snprintf(contact->route, sizeof contact->route, "%s", address);
        replica->host->route(replica->host->context, contact->id,
                             address[0] != '\0' ? address : NULL);
    }
    if (address[0] == '\0' && !was_heard(replica, contact, GUEST_HELLOS) &&
        replica->now_ms >= contact->complain_ms) {
        *contact = (Contact){0};
    }
}

void contacts_greet_all(Replica *replica)
{
    replica->contacts.hello_ms = replica->now_ms + replica->settings->election_ms;
    for (size_t i = 0; i < replica->contacts.used; i++) {
        replica->contacts.all[i].hello_due = true;
    }
}

void contacts_tick(Replica *replica)
{
    add_all(replica, raft_membership(replica->raft));
    add_all(replica, &replica->settings->cluster);
    for (size_t i = 0; i < replica->contacts.used; i++) {
        if (replica->contacts.all[i].id != 0) {
            update_route(replica, &replica->contacts.all[i]);
        }
    }
    if (replica->now_ms >= replica->contacts.hello_ms) {
        contacts_greet_all(replica);
    }
}

/* Followers exchange nothing but hellos, so those follow the commits, for `status`. */
static bool has_news_for(const Replica *replica, const Contact *contact)
{
    return contact->told != engine_published(replica->engine) &&
           replica->now_ms >= contact->told_ms + replica->settings->heartbeat_ms;
}

void contacts_step(Replica *replica)
{
    /* While its charter is on the way to the disk, a node is neither empty nor a member. */
    if (replica->charter.cluster == 0 && replica->charter.encoded.size > 0) {
        return;
    }
    for (size_t i = 0; i < replica->contacts.used; i++) {
        Contact *contact = &replica->contacts.all[i];

        if ((contact->hello_due || has_news_for(replica, contact)) && contact->route[0] != '\0') {
            send_hello(replica, contact);
        }
    }
}
