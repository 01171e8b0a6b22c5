#include "node/runtime/peers/greeting.h"

#include "node/runtime/base/process.h"
#include "node/security/certificates.h"
#include "node/settings/advertise.h"
#include "node/settings/listen_policy.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

#define GREETING_OP "peer_greeting"
/* What is allowed for one. After a partition, a new connection beats TCP's back-off. */
#define ROUND_TRIP_MS_MIN 1000
#define ROUND_TRIP_MS_MAX 3000
/* Two for TLS 1.2, and one for the link. */
#define HANDSHAKE_ROUND_TRIPS 3

static bool read_number(Bytes map, const char *name, uint64_t *number)
{
    Bytes value;

    return unpack_field(map, bytes_of_string(name), &value) && unpack_uint(&value, number);
}

static bool read_text(Bytes map, const char *name, Bytes *text)
{
    Bytes value;

    return unpack_field(map, bytes_of_string(name), &value) && unpack_bytes(&value, text);
}

static uint64_t own_run(void)
{
    static _Atomic uint64_t run;
    uint64_t unset = 0;

    if (run == 0) {
        atomic_compare_exchange_strong(&run, &unset, max_u64(process_random(), 1));
    }
    return run;
}

static uint64_t read_run(Bytes map)
{
    uint64_t run = 0;

    return read_number(map, "run", &run) ? run : 0;
}

static void write_greeting(const Configuration *from, MemberId to, Buffer *out)
{
    /* Not its entry in `cluster`, which a rival shares with the member. */
    Advertised peer = advertise_address("", from->peer, "", from->replica.advertise.host_name);

    pack_map(out, 6);
    pack_string_field(out, "op", GREETING_OP);
    pack_uint_field(out, "format", PEER_FORMAT);
    pack_uint_field(out, "from", from->replica.id);
    pack_uint_field(out, "to", to);
    pack_uint_field(out, "run", own_run());
    pack_string_field(out, "peer", peer.text);
}

Deadlines peer_deadlines(const PeerSelf *self)
{
    Millis election_ms = self->credentials->configuration->replica.election_ms;
    Millis trip_ms = min_u64(max_u64(election_ms, ROUND_TRIP_MS_MIN), ROUND_TRIP_MS_MAX);

    return (Deadlines){.lookup_ms = trip_ms * HANDSHAKE_ROUND_TRIPS,
                       .connect_ms = trip_ms,
                       .handshake_ms = trip_ms * HANDSHAKE_ROUND_TRIPS};
}

Status peer_greeting_dial(const PeerSelf *from, MemberId to, const char *address,
                          const LinkEvents *events, void *owner, Link **link, Error *error)
{
    LinkOptions options = {.events = events,
                           .body_bytes_max = 4 * KIB,
                           .room_bytes = PEER_BACKLOG_BYTES_MAX,
                           .network = from->network,
                           .deadlines = peer_deadlines(from),
                           .tls = from->credentials->peer_dialer,
                           .server_name = PEER_CERTIFICATE_NAME};
    const Configuration *configuration = from->credentials->configuration;
    Buffer greeting = {0};

    TRY(listen_policy_check_peer(configuration, address, error));
    TRY(link_dial(address, &options, owner, link, error));
    write_greeting(configuration, to, &greeting);
    link_queue(*link, FRAME_GREETING, buffer_bytes(&greeting));
    buffer_free(&greeting);
    return STATUS_OK;
}

Status peer_greeting_read(Bytes frame, MemberId self, PeerGreeting *greeting, Error *error)
{
    Bytes op;
    uint64_t format = 0;
    uint64_t sender = 0;
    uint64_t addressee = 0;

    if (!read_text(frame, "op", &op) || !bytes_equal(op, bytes_of_string(GREETING_OP)) ||
        !read_number(frame, "format", &format)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "this is the peer port of node %u; clients connect to its --client address",
                    self);
    }
    if (format != PEER_FORMAT) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "node %u speaks peer format %d, not %" PRIu64 "; upgrade the older node", self,
                    PEER_FORMAT, format);
    }
    if (!read_number(frame, "from", &sender) || !read_number(frame, "to", &addressee) ||
        sender == 0 || sender > UINT32_MAX) {
        return FAIL(error, STATUS_BAD_REQUEST, "the greeting does not name both nodes");
    }
    if (addressee != self) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "node %" PRIu64 " looked for node %" PRIu64
                    " at the address of node %u; check --id and --cluster on both",
                    sender, addressee, self);
    }
    greeting->from = (PeerProcess){(MemberId)sender, read_run(frame)};
    if (!read_text(frame, "peer", &greeting->peer) || greeting->peer.size >= ADDRESS_BYTES_MAX) {
        greeting->peer = (Bytes){0};
    }
    return STATUS_OK;
}

void peer_greeting_answer(const Error *refusal, bool with_run, Buffer *answer)
{
    if (refusal == NULL) {
        pack_map(answer, 1 + with_run);
    } else {
        pack_error(answer, refusal, 1 + with_run);
    }
    pack_uint_field(answer, "format", PEER_FORMAT);
    if (with_run) {
        pack_uint_field(answer, "run", own_run());
    }
}

Status peer_greeting_check_answer(Bytes answer, uint64_t *run, Error *error)
{
    uint64_t format = 0;
    Bytes message;

    if (!read_number(answer, "format", &format)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "that is not a peer port; --cluster lists --peer addresses, not --client ones");
    }
    if (read_text(answer, "message", &message)) {
        return FAIL(error, STATUS_BAD_REQUEST, "%.*s", (int)message.size,
                    (const char *)message.data);
    }
    if (format != PEER_FORMAT) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "it speaks peer format %" PRIu64 ", not %d; upgrade the older node", format,
                    PEER_FORMAT);
    }
    *run = read_run(answer);
    return STATUS_OK;
}
