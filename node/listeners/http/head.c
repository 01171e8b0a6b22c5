#include "node/listeners/http/head.h"

#include "wal/base/text.h"

#include <strings.h>

typedef struct HeaderVisit {
    HeaderCheck check;
    Status status;
    Error *error;
} HeaderVisit;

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

static enum MHD_Result visit_header(void *context, enum MHD_ValueKind kind, const char *name,
                                    const char *value)
{
    HeaderVisit *visit = context;

    (void)kind;
    visit->status = header_check_next(&visit->check, name, value, visit->error);
    return visit->status == STATUS_OK ? MHD_YES : MHD_NO;
}

Status http_head_check_headers(const HttpRequest *request, Framing *framing, Error *error)
{
    const char *length = http_header(request, "Content-Length");
    bool is_version_1_0 = strcmp(request->version, MHD_HTTP_VERSION_1_0) == 0;
    HeaderVisit visit = {.error = error};

    *framing = (Framing){0};
    MHD_get_connection_values(request->http, MHD_HEADER_KIND, visit_header, &visit);
    TRY(visit.status);
    TRY(header_check_codings(&visit.check, is_version_1_0, framing, error));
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
