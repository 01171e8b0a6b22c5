#include "node/replica/cluster/hellos.h"

#include "engine/view.h"
#include "node/replica/cluster/evidence.h"
#include "node/replica/cluster/upgrade.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <stdio.h>

void hellos_init(Hellos *hellos, Context *context, Raft *raft, const Founders *founders,
                 Contacts *contacts, Forming *forming, const Leadership *leadership)
{
    *hellos = (Hellos){context, raft, founders, contacts, forming, leadership};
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

void hellos_receive(Hellos *hellos, const Engine *engine, Contact *from, const PeerMessage *hello)
{
    Bytes body = hello->body;
    Membership members;

    if (!unpack_address(&body, from->peer) || !unpack_address(&body, from->client) ||
        !unpack_address(&body, from->http) || !membership_decode(&body, &members)) {
        return;
    }
    if (!unpack_address(&body, from->etcd)) {
        from->etcd[0] = '\0';
    }
    from->published = hello->hello.published;
    from->reads = max_u64(hello->hello.reads, FORMAT_FIRST);
    from->offers = max_u64(hello->hello.offers, FORMAT_FIRST);
    if (hello->cluster != 0 && hello->cluster == hellos->founders->cluster) {
        evidence_weigh(&hello->hello.evidence, hello->sender == raft_state(hellos->raft).leader,
                       hellos->raft, engine);
    }
    forming_hear(hellos->forming, from, hello, &members);
    if (hello->hello.unlisted && context_may_repeat(hellos->context, &from->complain_ms)) {
        context_log(hellos->context, LOG_LEVEL_WARNING,
                    "the leader says that this node is not a member; stop it, or add it with "
                    "\"tidemark member add\"");
    }
}

void hellos_greet(Hellos *hellos, MemberId peer)
{
    Contact *contact = contacts_find(hellos->contacts, peer);

    if (contact != NULL) {
        contact->hello_due = true;
    }
}

void hellos_greet_all(Hellos *hellos)
{
    hellos->due_ms = hellos->context->now_ms + hellos->context->settings->election_ms;
    for (size_t i = 0; i < hellos->contacts->used; i++) {
        hellos->contacts->all[i].hello_due = true;
    }
}

void hellos_tick(Hellos *hellos)
{
    if (hellos->context->now_ms >= hellos->due_ms) {
        hellos_greet_all(hellos);
    }
}

static void pack_body(const Hellos *hellos, Buffer *body)
{
    const ReplicaSettings *settings = hellos->context->settings;
    OwnAddresses own = contacts_own_addresses(hellos->contacts);
    Membership members = hellos->founders->members;

    if (hellos->founders->cluster == 0) {
        members = settings->cluster;
        for (size_t i = 0; i < members.count; i++) {
            members.members[i].voter = false;
        }
    }
    pack_string(body, own.peer);
    pack_string(body, own.client.text);
    pack_string(body, own.http.text);
    membership_encode(&members, body);
    pack_string(body, own.etcd.text);
}

static void send_hello(Hellos *hellos, const Engine *engine, Contact *to)
{
    bool leads = raft_state(hellos->raft).may_change_membership;
    PeerMessage hello = {
        .kind = PEER_HELLO,
        .receiver = to->incarnation,
        .hello.published = engine_published(engine),
        .hello.unlisted =
            leads && membership_find_id(raft_membership(hellos->raft), to->id) == NULL,
        .hello.reads = FORMAT_NEWEST,
        .hello.offers = upgrade_offer(hellos->context->settings, engine),
        .hello.evidence = evidence_for(hellos->leadership, engine, to),
    };

    pack_body(hellos, contacts_begin(hellos->contacts, &hello));
    contacts_send_begun(hellos->contacts, to->id);
    to->hello_due = false;
    to->told = hello.hello.published;
    to->told_ms = hellos->context->now_ms;
}

/* Followers exchange nothing but hellos, so those follow the commits, for `status`. */
static bool has_news_for(const Context *context, const Engine *engine, const Contact *contact)
{
    return contact->told != engine_published(engine) &&
           context->now_ms >= contact->told_ms + context->settings->heartbeat_ms;
}

void hellos_send(Hellos *hellos, const Engine *engine)
{
    /* While its founders are on the way to the disk, a node is neither empty nor a member. */
    if (hellos->founders->cluster == 0 && founders_are_chosen(hellos->founders)) {
        return;
    }
    for (size_t i = 0; i < hellos->contacts->used; i++) {
        Contact *contact = &hellos->contacts->all[i];

        if ((contact->hello_due || has_news_for(hellos->context, engine, contact)) &&
            contact->route[0] != '\0') {
            send_hello(hellos, engine, contact);
        }
    }
}
