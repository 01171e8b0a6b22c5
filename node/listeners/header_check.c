#include "node/listeners/header_check.h"

#include "wal/base/text.h"

#include <ctype.h>
#include <strings.h>

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define TOKEN_CHARACTERS LETTERS_AND_DIGITS "!#$%&'*+-.^_`|~"
#define HOST_CHARACTERS LETTERS_AND_DIGITS "-._~%!$&'()*+,;="

/* The listener reads the first of each of these, and a proxy may have read the last. */
static const char *const SINGLE_HEADERS[SINGLE_HEADERS_COUNT] = {
    "Authorization",   "Content-Encoding", "Content-Length", "Content-Type",
    "Idempotency-Key", "Last-Event-ID",    "Origin",         "Sec-Fetch-Site",
};

static bool has_control(const char *text)
{
    while (*text != '\0' && (*text == '\t' || !iscntrl((uint8_t)*text))) {
        text++;
    }
    return *text != '\0';
}

Status header_check_target(const char *target, Error *error)
{
    if (has_control(target) || strpbrk(target, " \t") != NULL) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the URL holds a space or a control character; write it as %%XX");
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

Status header_check_next(HeaderCheck *check, const char *name, const char *value, Error *error)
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
    check->has_length |= strcasecmp(name, "Content-Length") == 0;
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

Status header_check_codings(const HeaderCheck *check, bool is_version_1_0, Framing *framing,
                            Error *error)
{
    if (check->coding_lines == 0) {
        return STATUS_OK;
    }
    const char *comma = strrchr(check->last_codings, ',');
    const char *last =
        comma != NULL ? comma + 1 + strspn(comma + 1, HTTP_SPACE) : check->last_codings;

    if (is_version_1_0 || check->has_length) {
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
