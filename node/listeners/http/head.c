#include "node/listeners/http/head.h"

#include "wal/base/text.h"

#include <ctype.h>
#include <strings.h>

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define TOKEN_CHARACTERS LETTERS_AND_DIGITS "!#$%&'*+-.^_`|~"
#define HOST_CHARACTERS LETTERS_AND_DIGITS "-._~%!$&'()*+,;="

/* The listener reads the first of each of these, and a proxy may have read the last. */
static const char *const SINGLE_HEADERS[] = {
    "Authorization",   "Content-Encoding", "Content-Length", "Content-Type",
    "Idempotency-Key", "Last-Event-ID",    "Origin",         "Sec-Fetch-Site",
};

typedef struct HeaderCheck {
    const char *singles[COUNT_OF(SINGLE_HEADERS)];
    size_t hosts;
    size_t coding_lines;
    const char *last_codings;
    Status status;
    Error *error;
} HeaderCheck;

static bool has_control(const char *text)
{
    while (*text != '\0' && (*text == '\t' || !iscntrl((uint8_t)*text))) {
        text++;
    }
    return *text != '\0';
}

Status http_head_check_target(const char *target, Error *error)
{
    if (has_control(target) || strpbrk(target, " \t") != NULL) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the URL holds a space or a control character; write it as %%XX");
    }
    return STATUS_OK;
}

/* Moves the end of the last line to the end of this one, or to NULL if they are not neighbours. */
static enum MHD_Result follow_line(void *context, enum MHD_ValueKind kind, const char *name,
                                   const char *value)
{
    const char **end = context;

    (void)kind;
    *end =
        name == *end + strlen("\n") || name == *end + strlen("\r\n") ? strchr(value, '\0') : NULL;
    return *end != NULL ? MHD_YES : MHD_NO;
}

/* Before version 1 the library cuts a line short at a NUL, and joins a folded line to the *name* of
 * its header. It splits the head in place, so either leaves a gap between the parts. */
Status http_head_check_whole(const HttpRequest *request, const char *target_end, Error *error)
{
    const char *end = strchr(request->version, '\0');

    if (MHD_get_version()[0] != '0') {
        return STATUS_OK;
    }
    size_t size = MHD_get_connection_info(request->http, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE)
                      ->header_size;
    MHD_get_connection_values(request->http, MHD_HEADER_KIND, follow_line, &end);
    if (target_end + 1 != request->version || end == NULL ||
        request->method + size > end + strlen("\r\n\r\n")) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the request has a folded header, or a NUL before its body; "
                    "send each header as one line of text");
    }
    return STATUS_OK;
}

/* A name or an address in brackets, and perhaps a port. */
static bool is_host(const char *text)
{
    const char *rest = text + strspn(text, HOST_CHARACTERS);

    if (text[0] == '[') {
        rest = text + 1 + strspn(text + 1, HOST_CHARACTERS ":");
        if (*rest++ != ']') {
            return false;
        }
    }
    if (*rest == ':') {
        rest += 1 + strspn(rest + 1, "0123456789");
    }
    return rest[strspn(rest, HTTP_SPACE)] == '\0';
}

static Status check_header(HeaderCheck *check, const char *name, const char *value, Error *error)
{
    if (name[0] == '\0' || name[strspn(name, TOKEN_CHARACTERS)] != '\0') {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "a header's name is not valid; write it with no space before the colon");
    }
    if (has_control(value)) {
        return FAIL(error, STATUS_BAD_REQUEST, "the header %s holds a control character",
                    text_quote(bytes_of_string(name)).text);
    }
    if (strcasecmp(name, "Host") == 0 && (++check->hosts > 1 || !is_host(value))) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Host is repeated or not valid; give it once, as HOST or HOST:PORT");
    }
    if (strcasecmp(name, "Transfer-Encoding") == 0) {
        check->coding_lines++;
        check->last_codings = value;
    }
    for (size_t i = 0; i < COUNT_OF(SINGLE_HEADERS); i++) {
        if (strcasecmp(name, SINGLE_HEADERS[i]) != 0) {
            continue;
        }
        if (check->singles[i] != NULL && strcmp(check->singles[i], value) != 0) {
            return FAIL(error, STATUS_BAD_REQUEST, "%s has two different values; give it once",
                        SINGLE_HEADERS[i]);
        }
        check->singles[i] = value;
    }
    return STATUS_OK;
}

static enum MHD_Result visit_header(void *context, enum MHD_ValueKind kind, const char *name,
                                    const char *value)
{
    HeaderCheck *check = context;

    (void)kind;
    check->status = check_header(check, name, value, check->error);
    return check->status == STATUS_OK ? MHD_YES : MHD_NO;
}

static bool is_version_1_0(const HttpRequest *request)
{
    return strcmp(request->version, MHD_HTTP_VERSION_1_0) == 0;
}

static Status check_codings(const HttpRequest *request, const HeaderCheck *check, Framing *framing,
                            Error *error)
{
    const char *comma = strrchr(check->last_codings, ',');
    const char *last =
        comma != NULL ? comma + 1 + strspn(comma + 1, HTTP_SPACE) : check->last_codings;

    if (is_version_1_0(request) || http_header(request, "Content-Length") != NULL) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Transfer-Encoding goes with neither Content-Length nor HTTP/1.0; "
                    "leave one of them out");
    }
    bool ends_chunked = strcasecmp(last, "chunked") == 0;
    framing->chunked = ends_chunked && comma == NULL && check->coding_lines == 1;
    if (!framing->chunked) {
        framing->unknown_coding = ends_chunked;
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Transfer-Encoding can be only \"chunked\"; send the body uncompressed");
    }
    return STATUS_OK;
}

Status http_head_check_headers(const HttpRequest *request, Framing *framing, Error *error)
{
    const char *length = http_header(request, "Content-Length");
    HeaderCheck check = {.error = error};

    *framing = (Framing){0};
    MHD_get_connection_values(request->http, MHD_HEADER_KIND, visit_header, &check);
    TRY(check.status);
    if (check.coding_lines > 0) {
        return check_codings(request, &check, framing, error);
    }
    /* The library takes the largest number to mean "until the connection closes". */
    if (length != NULL &&
        (!http_parse_number(length, &framing->length) || framing->length == MHD_SIZE_UNKNOWN)) {
        return FAIL(error, STATUS_BAD_REQUEST, "Content-Length must be a number of bytes, not %s",
                    text_quote(bytes_of_string(length)).text);
    }
    return STATUS_OK;
}

const char *http_head_locate(HttpRequest *request, const char *target)
{
    const char *host = http_header(request, "Host");

    if (strncasecmp(target, "http://", strlen("http://")) != 0 &&
        strncasecmp(target, "https://", strlen("https://")) != 0) {
        request->host = bytes_of(host, host != NULL ? strcspn(host, HTTP_SPACE) : 0);
        return target;
    }
    /* A whole URL, as a proxy is sent. It overrides the header. */
    host = strchr(target, '/') + strlen("//");
    request->host = bytes_of(host, strcspn(host, "/"));
    return host[request->host.size] != '\0' ? host + request->host.size : "/";
}
