#include "node/listeners/http/events.h"

#include "node/listeners/http/reply.h"
#include "node/listeners/http/response.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

/* Well within the minute of silence after which proxies hang up. */
#define HEARTBEAT_MS_DEFAULT 15000
#define HEARTBEAT_MS_MIN 100
#define PAGE_COMMITS 256
/* Long enough for an election. With the second that `changes` takes to give up, it is under 5 s. */
#define CHECK_TIMEOUT_MS 2500

typedef enum Step {
    STEP_FOLLOW,
    /* A node that is cut off, or whose disk takes nothing, has no news either. So after a quiet
     * wait that is not confirmed, a linearizable read checks that the silence is the cluster's. */
    STEP_CHECK,
    STEP_END,
    STEP_BREAK_OFF,
} Step;

typedef enum Phase {
    PHASE_SENDING,
    PHASE_ASKING,
    PHASE_CONVERTING,
} Phase;

struct Events {
    HttpClient *client;
    const HttpRequest *request;
    Step step;
    Phase phase;
    CommitId after;
    Buffer cursor; /* encoded; empty unless an event is open for the rest of a large commit */
    Buffer reply;
    Buffer text;
    size_t sent;
};

static void add_least_scan(WireRequest *wire)
{
    pack_uint(wire_request_field(wire, "limit"), 1);
    pack_bool(wire_request_field(wire, "keys_only"), true);
}

static Millis heartbeat_of(const HttpRequest *request)
{
    Millis given_ms;

    return http_query_number(request, PARAMETER_HEARTBEAT_MS, &given_ms) ? given_ms
                                                                         : HEARTBEAT_MS_DEFAULT;
}

Status events_complete_opening(const HttpRequest *request, WireRequest *wire, Error *error)
{
    const char *last_id = http_header(request, "Last-Event-ID");
    bool resumes = last_id != NULL && last_id[0] != '\0';
    CommitId after = 0;

    if (heartbeat_of(request) < HEARTBEAT_MS_MIN || heartbeat_of(request) > TIMEOUT_MS_MAX) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"heartbeat_ms\" must be from %d to %d",
                    HEARTBEAT_MS_MIN, TIMEOUT_MS_MAX);
    }
    if (resumes && !http_parse_number(last_id, &after)) {
        return FAIL(error, STATUS_BAD_REQUEST, "Last-Event-ID must be a commit id, not %s",
                    text_quote(bytes_of_string(last_id)).text);
    }
    if (resumes || http_query_number(request, PARAMETER_AFTER, &after)) {
        pack_uint(wire_request_field(wire, "at"), after);
    }
    add_least_scan(wire);
    return STATUS_OK;
}

/* An id alone is no event, but moves the place from which the consumer resumes. */
static void write_id(Events *events, CommitId commit)
{
    events->after = commit;
    buffer_printf(&events->text, "id: %" PRIu64 "\n\n", commit);
}

Events *events_create(HttpClient *client, const HttpRequest *request, Bytes opening_reply)
{
    Events *events = NEW(Events);

    events->client = client;
    events->request = request;
    buffer_printf(&events->text, "retry: 1000\n");
    write_id(events, lookup_number(opening_reply, "view"));
    return events;
}

void events_destroy(Events *events)
{
    buffer_free(&events->cursor);
    buffer_free(&events->reply);
    buffer_free(&events->text);
    free(events);
}

static void ask(Events *events)
{
    WireRequest wire = {0};

    if (events->step == STEP_CHECK) {
        wire_request_open(&wire, bytes_of_string(EVENTS_OPENING_OP));
        add_least_scan(&wire);
        pack_uint(wire_request_field(&wire, "timeout_ms"), CHECK_TIMEOUT_MS);
    } else {
        wire_request_open(&wire, bytes_of_string("changes"));
        pack_uint(wire_request_field(&wire, "after"), events->after);
        pack_uint(wire_request_field(&wire, "limit"), PAGE_COMMITS);
        pack_uint(wire_request_field(&wire, "timeout_ms"), heartbeat_of(events->request));
    }
    if (events->cursor.size > 0) {
        buffer_append(wire_request_field(&wire, "cursor"), buffer_bytes(&events->cursor));
    }
    http_query_pack(events->request, &wire);
    http_token_pack(events->request, &wire);
    http_client_ask(events->client, wire_request_map(&wire));
    buffer_free(&wire.bytes);
}

/* A commit that spans pages is still one event. Its id comes last, so that a consumer whose stream
 * breaks within it resumes before it. */
static void write_commit(Events *events, Bytes commit, bool continues)
{
    CommitId id = lookup_number(commit, "commit");
    Bytes entries = reply_items(commit, "entries");
    Bytes entry;

    if (!continues) {
        buffer_printf(&events->text, "data: {\"commit\":%" PRIu64 ",\"entries\":[", id);
    }
    for (bool follows = continues; unpack_value(&entries, &entry); follows = true) {
        buffer_append(&events->text, bytes_of_string(follows ? "," : ""));
        http_append_json(&events->text, entry);
    }
    if (!lookup_flag(commit, "partial")) {
        buffer_printf(&events->text, "]}\n");
        write_id(events, id);
    }
}

static void write_page(Events *events, Bytes page)
{
    Bytes commits = reply_items(page, "commits");
    bool quiet = commits.size == 0;
    Bytes commit;

    for (bool continues = events->cursor.size > 0; unpack_value(&commits, &commit);
         continues = false) {
        write_commit(events, commit, continues);
    }
    events->cursor.size = 0;
    buffer_append(&events->cursor, lookup_field(page, "cursor"));
    events->after = lookup_number(page, "view");
    if (quiet && lookup_flag(page, "confirmed")) {
        write_id(events, events->after);
    } else if (quiet) {
        events->step = STEP_CHECK;
    }
}

/* Any thread. */
static void convert_reply(void *context)
{
    Events *events = context;
    Bytes reply = buffer_bytes(&events->reply);

    if (reply_is_error(reply) && events->cursor.size > 0) {
        /* Whatever came next would end the open event, and pass half a commit for a whole. */
        events->step = STEP_BREAK_OFF;
    } else if (reply_is_error(reply)) {
        buffer_printf(&events->text, "event: error\ndata: ");
        http_append_json(&events->text, reply);
        buffer_printf(&events->text, "\n\n");
        events->step = STEP_END;
    } else if (events->step == STEP_CHECK) {
        write_id(events, events->after);
        events->step = STEP_FOLLOW;
    } else {
        write_page(events, reply);
    }
    buffer_free(&events->reply);
}

static bool has_text(const Events *events)
{
    return events->phase == PHASE_SENDING && events->sent < events->text.size;
}

static void start_next_phase(Events *events)
{
    switch (events->phase) {
    case PHASE_SENDING:
        buffer_free(&events->text);
        events->sent = 0;
        http_client_note_unread(events->client, 0);
        events->phase = PHASE_ASKING;
        ask(events);
        break;
    case PHASE_ASKING:
        events->reply = http_client_take_reply(events->client);
        events->phase = PHASE_CONVERTING;
        http_client_convert(events->client, events->reply.size, convert_reply, events);
        break;
    case PHASE_CONVERTING:
        http_client_note_unread(events->client, events->text.size);
        events->phase = PHASE_SENDING;
        break;
    }
}

ssize_t events_read(void *context, uint64_t position, char *space, size_t room)
{
    Events *events = context;

    (void)position;
    while (!has_text(events)) {
        if (events->phase != PHASE_SENDING) {
            Wait wait = http_client_wait(events->client);

            if (wait != WAIT_OVER) {
                return wait == WAIT_SUSPENDED ? 0 : MHD_CONTENT_READER_END_WITH_ERROR;
            }
        } else if (events->step == STEP_END) {
            return MHD_CONTENT_READER_END_OF_STREAM;
        } else if (events->step == STEP_BREAK_OFF) {
            return MHD_CONTENT_READER_END_WITH_ERROR;
        }
        start_next_phase(events);
    }
    size_t size = min_u64(room, events->text.size - events->sent);
    memcpy(space, events->text.data + events->sent, size);
    events->sent += size;
    return (ssize_t)size;
}
