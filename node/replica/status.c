#include "node/replica/status.h"

#include "engine/view.h"
#include "wal/base/pack.h"

static const char *role_name(const StatusSources *node, RaftRole role)
{
    if (role == RAFT_LEADER) {
        return "leader";
    }
    if (!membership_is_voter(raft_membership(node->raft), node->context->incarnation)) {
        return "learner";
    }
    return role == RAFT_FOLLOWER ? "follower" : "candidate";
}

static void pack_text_or_nil(Buffer *out, const char *name, const char *text)
{
    pack_string(out, name);
    if (text[0] != '\0') {
        pack_string(out, text);
    } else {
        pack_nil(out);
    }
}

static void pack_number_or_nil(Buffer *out, const char *name, bool known, uint64_t number)
{
    pack_string(out, name);
    if (known) {
        pack_uint(out, number);
    } else {
        pack_nil(out);
    }
}

/* Of a member that is heard. With no leader, this node cannot know who stands or has just won. */
static const char *role_of_other(const StatusSources *node, MemberId id, bool voter)
{
    MemberId leader = contacts_id_of(node->contacts, raft_state(node->raft).leader);

    if (leader == 0) {
        return "";
    }
    if (id == leader) {
        return "leader";
    }
    return voter ? "follower" : "learner";
}

static void pack_own_addresses(const StatusSources *node, Buffer *out)
{
    OwnAddresses own = contacts_own_addresses(node->contacts);

    pack_text_or_nil(out, "client", own.client.text);
    pack_text_or_nil(out, "http", own.http.text);
    pack_text_or_nil(out, "etcd", own.etcd.text);
}

/* Release 0.1.0 tells where it listens, even if that is a wildcard. */
static void pack_told_addresses(const Contact *contact, const Member *member, Buffer *out)
{
    Advertised client = advertise_address("", contact->client, member->address, "");
    Advertised http = advertise_address("", contact->http, member->address, "");

    pack_text_or_nil(out, "client", client.text);
    pack_text_or_nil(out, "http", http.text);
    pack_text_or_nil(out, "etcd", contact->etcd);
}

static void pack_member(const StatusSources *node, const Member *member, CommitId newest,
                        Buffer *out)
{
    static const Contact unheard = {0};
    const ReplicaSettings *settings = node->context->settings;
    const Contact *found = contacts_find(node->contacts, member->id);
    const Contact *contact = found != NULL ? found : &unheard;
    bool self = member->id == settings->id;
    Incarnation present = self ? node->context->incarnation : contact->incarnation;
    bool reachable = self || contacts_find_alive(node->contacts, member->id) != NULL;
    Format reads = self ? FORMAT_NEWEST : contact->reads;
    bool greeted = reads != 0;
    CommitId commit = self ? engine_published(node->staging->engine) : contact->published;
    /* The vote of a wiped node's former self is of no use to anybody. */
    bool voter = member->voter && member->incarnation != 0 &&
                 (present == 0 || present == member->incarnation);
    const char *role = self ? role_name(node, raft_state(node->raft).role)
                            : role_of_other(node, member->id, voter);

    pack_map(out, 11);
    pack_uint_field(out, "id", member->id);
    pack_string_field(out, "peer", member->address);
    if (self) {
        pack_own_addresses(node, out);
    } else {
        pack_told_addresses(contact, member, out);
    }
    pack_bool_field(out, "voter", voter);
    pack_bool_field(out, "reachable", reachable);
    pack_number_or_nil(out, "commit", greeted, commit);
    pack_text_or_nil(out, "role", reachable ? role : "");
    pack_number_or_nil(out, "lag", reachable && greeted, newest - commit);
    pack_number_or_nil(out, "format", greeted, reads);
}

static uint64_t log_lines_dropped(const Host *host)
{
    return host->log_lines_dropped != NULL ? host->log_lines_dropped(host->context) : 0;
}

static void pack_stats(const StatusSources *node, Buffer *out)
{
    const ReplicaSettings *settings = node->context->settings;
    const Counters *counters = &node->context->counters;
    EngineStats engine = engine_stats(node->staging->engine);
    StoreSizes sizes = store_sizes(node->store);
    ReaderStats readers =
        readers_review(node->service->readers, node->context->now_ms, UINT64_MAX / 2);
    const struct {
        const char *name;
        uint64_t value;
    } numbers[] = {
        {"uptime_ms", node->context->now_ms - node->context->started_ms},
        {"elections", counters->elections},
        {"leader_changes", counters->leader_changes},
        {"write_conflicts", counters->write_conflicts},
        {"keys", engine.keys},
        {"versions", engine.versions},
        {"sessions", engine.sessions},
        {"leases", engine.leases},
        {"memory_bytes", engine.memory_bytes},
        {"max_memory", settings->max_memory},
        {"version_log_bytes", engine.version_log_bytes},
        {"sweepable_bytes", engine.sweepable_bytes},
        {"log_high_water_bytes", settings->vacuum.log_high_water_bytes},
        {"wal_bytes", sizes.wal_bytes},
        {"checkpoint_bytes", sizes.checkpoint_bytes},
        {"checkpoint_commit", node->checkpoints->durable.commit},
        {"checkpoints", counters->checkpoints},
        {"checkpoints_sent", counters->checkpoints_sent},
        {"checkpoints_installed", counters->checkpoints_installed},
        {"disk_full", counters->disk_full},
        {"rollbacks", counters->rollbacks},
        {"readers", readers.active},
        {"reader_max_age_ms", readers.oldest_age_ms},
        {"vacuum_passes", counters->vacuum_passes},
        {"versions_swept", engine.versions_swept},
        {"retention_shortened", counters->retention_shortened},
        {"comparisons", counters->comparisons},
        {"digests", counters->digests},
        {"disagreement", node->answers->disagreement},
        {"scrubs", counters->scrubs},
        {"log_lines_dropped", log_lines_dropped(node->context->host)},
    };

    pack_map(out, COUNT_OF(numbers) + 3);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        pack_uint_field(out, numbers[i].name, numbers[i].value);
    }
    histogram_pack_field(out, "commit_latency", &counters->commit_latency, 1);
    histogram_pack_field(out, "sync_latency", &counters->sync_latency, 1);
    histogram_pack_field(out, "read_latency", node->service->read_latency, READ_LATENCY_STRIPES);
}

void status_encode(const StatusSources *node, Buffer *out)
{
    RaftState state = raft_state(node->raft);
    MemberId leader = contacts_id_of(node->contacts, state.leader);
    const Membership *membership = node->founders->cluster != 0 ? raft_membership(node->raft)
                                                                : &node->context->settings->cluster;
    CommitId newest = max_u64(engine_published(node->staging->engine),
                              contacts_newest_commit(node->contacts, membership));

    pack_map(out, 12);
    pack_text_or_nil(out, "cluster", node->service->name.text);
    pack_uint_field(out, "id", node->context->settings->id);
    pack_string_field(out, "role", role_name(node, state.role));
    pack_uint_field(out, "term", state.term);
    pack_number_or_nil(out, "leader", leader != 0, leader);
    pack_uint_field(out, "commit", engine_published(node->staging->engine));
    pack_uint_field(out, "horizon", engine_horizon(node->staging->engine));
    pack_string(out, "members");
    pack_array(out, membership->count);
    for (size_t i = 0; i < membership->count; i++) {
        pack_member(node, &membership->members[i], newest, out);
    }
    pack_string_field(out, "version", TIDEMARK_VERSION);
    pack_uint_field(out, "format", engine_published_format(node->staging->engine));
    pack_string(out, "certificates");
    expiries_pack(node->service->expiries, out);
    pack_string(out, "stats");
    pack_stats(node, out);
}
