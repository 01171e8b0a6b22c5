#include "node/listeners/http/preconditions.h"

#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define IF_MATCH "If-Match"
#define IF_NONE_MATCH "If-None-Match"
#define IF_MODIFIED_SINCE "If-Modified-Since"
/* No key has it. A write that must fail still goes to the leader, which knows if it is a retry. */
#define NO_COMMIT ((CommitId)INT64_MAX)

/* What all the lines of one header say together. */
typedef struct Tags {
    const HttpRequest *request;
    const char *header;
    CommitId current; /* the key's; 0 if it is absent or has not been read */

    bool given;
    bool malformed;
    bool any; /* it is "*" */
    size_t count;
    /* Of the tags that this cluster gives; 0 if there is none. */
    CommitId oldest;
    CommitId newest;
    bool names_current[2]; /* its entry, and its raw value */
} Tags;

/* The items of a write's `if`. */
typedef struct Conditions {
    Bytes key;
    Buffer items;
    size_t count;
} Conditions;

static EntityTag tag_of(const char *cluster, CommitId commit, bool raw)
{
    EntityTag tag;

    (void)snprintf(tag.text, sizeof tag.text, "\"%s-%" PRIu64 "%s\"", cluster, commit,
                   raw ? "-raw" : "");
    return tag;
}

/* The tag has its quotes, and more text may follow it. */
static void note_tag(Tags *tags, Bytes tag)
{
    const char *cluster = tags->request->cluster;
    const char *dash = memchr(tag.data, '-', tag.size);
    char *end;

    if (cluster == NULL || dash == NULL) {
        return;
    }
    CommitId commit = strtoull(dash + 1, &end, 10);
    bool raw = *end == '-';
    if (commit > 0 && commit < NO_COMMIT &&
        bytes_equal(tag, bytes_of_string(tag_of(cluster, commit, raw).text))) {
        tags->oldest = tags->oldest == 0 ? commit : min_u64(tags->oldest, commit);
        tags->newest = max_u64(tags->newest, commit);
        tags->names_current[raw] |= commit == tags->current;
    }
}

/* Returns what follows the list's first element, or NULL if that is malformed. */
static const char *read_element(Tags *tags, const char *text)
{
    bool weak = strncmp(text, "W/", strlen("W/")) == 0;
    const char *open = weak ? text + strlen("W/") : text;

    tags->count++;
    if (text[0] == '*') {
        tags->any = true;
        return text + 1;
    }
    const char *close = open[0] == '"' ? strpbrk(open + 1, "\"" HTTP_SPACE) : NULL;
    if (close == NULL || *close != '"') {
        return NULL;
    }
    /* If-Match compares strongly, and If-None-Match weakly. */
    if (!weak || strcmp(tags->header, IF_NONE_MATCH) == 0) {
        note_tag(tags, bytes_of(open, (size_t)(close + 1 - open)));
    }
    return close + 1;
}

static bool read_list(Tags *tags, const char *text)
{
    for (text += strspn(text, "," HTTP_SPACE); *text != '\0';
         text += strspn(text, "," HTTP_SPACE)) {
        text = read_element(tags, text);
        if (text == NULL || strchr(",", text[strspn(text, HTTP_SPACE)]) == NULL) {
            return false;
        }
    }
    return true;
}

static enum MHD_Result visit_header(void *context, enum MHD_ValueKind kind, const char *name,
                                    const char *value)
{
    Tags *tags = context;

    (void)kind;
    if (strcasecmp(name, tags->header) == 0) {
        tags->given = true;
        tags->malformed |= !read_list(tags, value);
    }
    return MHD_YES;
}

static Tags tags_of(const HttpRequest *request, const char *header, CommitId current)
{
    Tags tags = {.request = request, .header = header, .current = current};

    MHD_get_connection_values(request->http, MHD_HEADER_KIND, visit_header, &tags);
    return tags;
}

/* An empty list is more likely a script's unset variable than a wish to write regardless. */
static Status check_tags(const HttpRequest *request, const char *header, Error *error)
{
    Tags tags = tags_of(request, header, 0);

    if (tags.malformed || tags.count == 0 || (tags.any && tags.count > 1)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "%s must be * or a list of tags; give each as ETag did, with its quotes",
                    header);
    }
    return STATUS_OK;
}

static Status check_header(const HttpRequest *request, const char *header, Preconditions taken,
                           Error *error)
{
    bool none_match = strcmp(header, IF_NONE_MATCH) == 0;
    bool revalidates =
        strcmp(header, IF_MODIFIED_SINCE) == 0 || (none_match && !tags_of(request, header, 0).any);

    if (taken == PRECONDITIONS_STALE && revalidates) {
        return STATUS_OK;
    }
    if ((taken == PRECONDITIONS_READ || taken == PRECONDITIONS_WRITE) &&
        (none_match || strcmp(header, IF_MATCH) == 0)) {
        return check_tags(request, header, error);
    }
    return FAIL(error, STATUS_BAD_REQUEST,
                "this route does not support the header %s; use If-Match or If-None-Match at "
                "/v1/kv/KEY, or the field \"if\" of a write",
                header);
}

Status preconditions_check(const HttpRequest *request, Preconditions taken, Error *error)
{
    static const char *const headers[] = {IF_MATCH,   IF_NONE_MATCH,         IF_MODIFIED_SINCE,
                                          "If-Range", "If-Unmodified-Since", "If"};

    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        if (http_header(request, headers[i]) != NULL) {
            TRY(check_header(request, headers[i], taken, error));
        }
    }
    return STATUS_OK;
}

void preconditions_apply(const HttpRequest *request, CommitId commit, HttpResponse *response)
{
    bool raw = http_query_flag(request, PARAMETER_RAW);
    Tags wanted = tags_of(request, IF_MATCH, commit);
    Tags unwanted = tags_of(request, IF_NONE_MATCH, commit);
    Error error;

    if (request->cluster != NULL) {
        response->tag = tag_of(request->cluster, commit, raw);
    }
    if (wanted.given && !wanted.any && !wanted.names_current[raw]) {
        error_format(&error, STATUS_CONDITION_FAILED,
                     "If-Match does not hold: key %s is from commit %" PRIu64,
                     text_quote(request->rest).text, commit);
        response->body.size = 0;
        http_response_of_error(response, &error);
    } else if (unwanted.any || unwanted.names_current[raw]) {
        /* The body stays to give its length; the library does not send it. */
        response->code = MHD_HTTP_NOT_MODIFIED;
    }
}

bool preconditions_need_current(const HttpRequest *request)
{
    Tags wanted = tags_of(request, IF_MATCH, 0);

    return wanted.oldest != wanted.newest || tags_of(request, IF_NONE_MATCH, 0).newest != 0;
}

Current preconditions_current_of(Bytes reply)
{
    return (Current){lookup_number(reply, "view"),
                     lookup_number(lookup_field(reply, "entry"), "commit")};
}

/* The caller packs the value into the buffer that is returned. */
static Buffer *open_condition(Conditions *conditions, const char *subject)
{
    conditions->count++;
    pack_map(&conditions->items, 2);
    pack_key_field(&conditions->items, "key", conditions->key);
    pack_string(&conditions->items, subject);
    return &conditions->items;
}

static bool names_current(const Tags *tags)
{
    return tags->names_current[false] || tags->names_current[true];
}

/* A key never returns to a commit that it has left. So of a list, only the commit that was read can
 * still hold when the leader decides, or one that was yet to come. */
static void add_match(const Tags *tags, Conditions *conditions)
{
    CommitId commit = names_current(tags) ? tags->current : tags->newest;

    if (tags->any) {
        pack_bool(open_condition(conditions, "exists"), true);
    } else if (tags->given) {
        pack_uint(open_condition(conditions, "commit"), commit != 0 ? commit : NO_COMMIT);
    }
}

/* For the same reason, tags that did not match at `view` never will, unless they are ahead of it.
 */
static void add_none_match(const Tags *tags, CommitId view, Conditions *conditions)
{
    if (tags->any) {
        pack_bool(open_condition(conditions, "exists"), false);
    } else if (names_current(tags)) {
        pack_uint(open_condition(conditions, "commit"), NO_COMMIT);
    } else if (tags->newest > view) {
        pack_uint(open_condition(conditions, "commit"), tags->current);
    }
}

Status preconditions_pack(const HttpRequest *request, WireRequest *wire, Error *error)
{
    Tags wanted = tags_of(request, IF_MATCH, request->current.commit);
    Tags unwanted = tags_of(request, IF_NONE_MATCH, request->current.commit);
    Conditions conditions = {.key = request->rest};

    if (request->cluster == NULL &&
        ((wanted.given && !wanted.any) || (unwanted.given && !unwanted.any))) {
        return FAIL(error, STATUS_UNAVAILABLE,
                    "this node has not joined a cluster yet; try another node");
    }
    add_match(&wanted, &conditions);
    add_none_match(&unwanted, request->current.view, &conditions);
    if (conditions.count > 0) {
        pack_array(wire_request_field(wire, "if"), conditions.count);
        buffer_append(&wire->bytes, buffer_bytes(&conditions.items));
    }
    buffer_free(&conditions.items);
    return STATUS_OK;
}
