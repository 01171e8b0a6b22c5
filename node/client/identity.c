/* Which cluster a client belongs to. The user names it, or else the endpoints vote before the first
 * request: one of them may be a node that was emptied and has founded a cluster of its own. */
#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* How long a vote that has an answer waits for the endpoints that are silent. */
#define GRACE_MS 250
/* So that a message has room for every cluster. */
#define ENDPOINTS_NAMED_MAX 3

typedef struct Tally {
    const Endpoint *favourite; /* one of those whose cluster has the most votes, or NULL */
    size_t votes;              /* for that cluster */
    size_t answers;            /* that name any cluster */
    size_t silent;
    size_t silent_strangers; /* those that the favourite does not list as members */
} Tally;

TideStatus identity_expect(TideClient *client, const char *given)
{
    const char *id = option_or_variable(given, "TIDEMARK_CLUSTER_ID");

    if (id != NULL && strlen(id) > NAME_BYTES_MAX) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "the cluster id is over %d bytes long; \"tidemark status\" shows the id",
                      NAME_BYTES_MAX);
    }
    if (id != NULL) {
        pack_key(&client->cluster, bytes_of_string(id));
        client->cluster_was_given = true;
    }
    return TIDE_OK;
}

static bool has_voted(const Endpoint *endpoint)
{
    return endpoint->is_connected && endpoint->cluster.size > 0;
}

static bool votes_for(const Endpoint *endpoint, const Buffer *cluster)
{
    return has_voted(endpoint) &&
           bytes_equal(buffer_bytes(&endpoint->cluster), buffer_bytes(cluster));
}

bool identity_is_foreign(const Endpoint *endpoint)
{
    const Buffer *cluster = &endpoint->client->cluster;

    return cluster->size > 0 && has_voted(endpoint) && !votes_for(endpoint, cluster);
}

void identity_learn_leader(const Endpoint *endpoint)
{
    TideClient *client = endpoint->client;

    if (votes_for(endpoint, &client->cluster) && endpoint->leader != 0 &&
        endpoint->term >= client->leader_term) {
        client->leader = endpoint->leader;
        client->leader_term = endpoint->term;
    }
}

static size_t count_votes(const TideClient *client, const Buffer *cluster)
{
    size_t votes = 0;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        votes += votes_for(&client->endpoints[i], cluster);
    }
    return votes;
}

static bool lists_as_member(const Endpoint *voter, const Endpoint *other)
{
    TideValue member;

    for (TideItems items = tide_items(value_of(buffer_bytes(&voter->members)));
         tide_items_next(&items, &member);) {
        if (bytes_are(lookup_bytes(value_bytes(member), "client"), other->url)) {
            return true;
        }
    }
    return false;
}

static Tally take_tally(const TideClient *client, Millis now_ms)
{
    const Endpoint *end = client->endpoints + client->endpoint_count;
    Tally tally = {0};

    for (const Endpoint *endpoint = client->endpoints; endpoint < end; endpoint++) {
        size_t votes = count_votes(client, &endpoint->cluster);

        tally.answers += has_voted(endpoint);
        if (has_voted(endpoint) && votes > tally.votes) {
            tally.favourite = endpoint;
            tally.votes = votes;
        }
    }
    for (const Endpoint *endpoint = client->endpoints; endpoint < end; endpoint++) {
        if (tally.favourite != NULL && endpoint_is_silent(endpoint, now_ms)) {
            tally.silent++;
            tally.silent_strangers += !lists_as_member(tally.favourite, endpoint);
        }
    }
    return tally;
}

static Vote adopt(TideClient *client, const Endpoint *voter)
{
    buffer_assign(&client->cluster, buffer_bytes(&voter->cluster));
    for (size_t i = 0; i < client->endpoint_count; i++) {
        identity_learn_leader(&client->endpoints[i]);
    }
    return VOTE_DECIDED;
}

static Vote hold_vote(TideClient *client, Millis now_ms)
{
    Tally tally = take_tally(client, now_ms);
    bool agreed = tally.votes == tally.answers;

    if (tally.favourite == NULL) {
        client->grace_until_ms = 0;
        return VOTE_EMPTY;
    }
    if (tally.votes * 2 > client->endpoint_count || (agreed && tally.silent_strangers == 0)) {
        return adopt(client, tally.favourite);
    }
    if (client->grace_until_ms == 0) {
        client->grace_until_ms = now_ms + GRACE_MS;
    }
    if (tally.silent > 0 && now_ms < client->grace_until_ms) {
        return VOTE_OPEN;
    }
    return agreed ? adopt(client, tally.favourite) : VOTE_DIVIDED;
}

Vote identity_vote(TideClient *client, Millis now_ms)
{
    client->vote = client->cluster.size > 0 ? VOTE_DECIDED : hold_vote(client, now_ms);
    return client->vote;
}

Quoted identity_quote(const Buffer *cluster)
{
    Bytes encoded = buffer_bytes(cluster);
    Bytes id;

    return text_quote(unpack_bytes(&encoded, &id) ? id : buffer_bytes(cluster));
}

/* Appends nothing unless the endpoint at `place` is the first of its cluster. */
static void describe_cluster(const TideClient *client, size_t place, Buffer *text)
{
    const Buffer *cluster = &client->endpoints[place].cluster;
    size_t named = 0;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        if (!votes_for(&client->endpoints[i], cluster)) {
            continue;
        }
        if (i < place) {
            return;
        }
        if (named++ == 0) {
            buffer_printf(text, "%s%s at %s", text->size > 0 ? "; " : "",
                          identity_quote(cluster).text, client->endpoints[i].url);
        } else if (named <= ENDPOINTS_NAMED_MAX) {
            buffer_printf(text, ", %s", client->endpoints[i].url);
        }
    }
    if (named > ENDPOINTS_NAMED_MAX) {
        buffer_printf(text, " and %zu more", named - ENDPOINTS_NAMED_MAX);
    }
}

void identity_describe_division(const TideClient *client, Error *error)
{
    Buffer text = {0};

    buffer_printf(&text, "%s", "");
    for (size_t i = 0; i < client->endpoint_count; i++) {
        if (has_voted(&client->endpoints[i])) {
            describe_cluster(client, i, &text);
        }
    }
    error_format(error, STATUS_BAD_REQUEST, "the endpoints belong to different clusters (%s)",
                 (const char *)text.data);
    error_format_hint(error, "list the nodes of one, or set TIDEMARK_CLUSTER_ID to its id");
    buffer_free(&text);
}
