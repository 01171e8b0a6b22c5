#include "node/listeners/etcd/transport/http1_reader.h"

#include "node/listeners/header_check.h"

#include <ctype.h>
#include <strings.h>

static int keep_text(http_parser *parser, const char *text, size_t size)
{
    Http1Reader *reader = parser->data;

    while (size > 0 && isblank((uint8_t)text[size - 1])) {
        size--;
    }
    if (reader->phase != PHASE_TRAILERS) {
        buffer_append(&reader->texts, bytes_of(text, size));
        *buffer_extend(&reader->texts, 1) = '\0';
    }
    return 0;
}

static int note_end(http_parser *parser)
{
    ((Http1Reader *)parser->data)->phase = PHASE_ENDED;
    return 0;
}

static Status parse(Http1Reader *reader, Bytes bytes, Error *error)
{
    static const http_parser_settings settings = {
        .on_url = keep_text,
        .on_header_field = keep_text,
        .on_header_value = keep_text,
        .on_message_complete = note_end,
    };
    http_parser *parser = &reader->parser;

    if (http_parser_execute(parser, &settings, (const char *)bytes.data, bytes.size) < bytes.size ||
        parser->http_errno != HPE_OK) {
        return FAIL(error, STATUS_BAD_REQUEST, "the request is not valid HTTP/1.1: %s",
                    http_errno_description(parser->http_errno));
    }
    return STATUS_OK;
}

/* Takes input up to the end of a line, and checks each byte as it comes. */
static Status gather_line(Http1Reader *reader, Bytes *input, bool *whole, Error *error)
{
    Buffer *line = &reader->line;

    for (*whole = false; !*whole && input->size > 0; *input = bytes_after(*input, 1)) {
        uint8_t byte = input->data[0];

        *whole = line->size > 0 && line->data[line->size - 1] == '\r';
        if (*whole ? byte != '\n' : iscntrl(byte) && byte != '\r' && byte != '\t') {
            return FAIL(error, STATUS_BAD_REQUEST,
                        "the request has a control character outside its body; end each line with "
                        "CR LF, and use TLS only if the node does");
        }
        if (++reader->lines_bytes > HTTP1_HEAD_BYTES_MAX) {
            reader->status = HTTP_STATUS_REQUEST_HEADER_FIELDS_TOO_LARGE;
            return FAIL(error, STATUS_TOO_LARGE, "the request's headers are over %zu KiB",
                        HTTP1_HEAD_BYTES_MAX / KIB);
        }
        *buffer_extend(line, 1) = byte;
    }
    return STATUS_OK;
}

static Status take_request_line(Http1Reader *reader, Bytes line, Error *error)
{
    http_parser *parser = &reader->parser;

    http_parser_init(parser, HTTP_REQUEST);
    parser->data = reader;
    reader->texts.size = 0;
    reader->phase = PHASE_HEADERS;
    TRY(parse(reader, line, error));
    /* The library would take CONNECT's body for the next request. */
    if (parser->http_major != 1 || parser->method == HTTP_CONNECT) {
        return FAIL(error, STATUS_BAD_REQUEST, "this node serves GET and POST of HTTP/1.1");
    }
    reader->is_version_1_0 = parser->http_minor == 0;
    return STATUS_OK;
}

/* Or a trailer. */
static Status take_header(Http1Reader *reader, Bytes line, Error *error)
{
    const uint8_t *colon = memchr(line.data, ':', line.size);

    if (colon == NULL || colon == line.data || isblank(line.data[0]) || isblank(colon[-1])) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "a header is folded, or its name is not valid; send each as one line, with no "
                    "space before the colon");
    }
    return parse(reader, line, error);
}

static char *text_after(char *text)
{
    return text + strlen(text) + 1;
}

static Status list_headers(Http1Reader *reader, HeaderCheck *check, Error *error)
{
    char *end = (char *)reader->texts.data + reader->texts.size;
    size_t count = 0;

    reader->headers.size = 0;
    for (char *name = text_after((char *)reader->texts.data); name < end; count++) {
        char *value = text_after(name);

        ASSERT(value < end);
        if (count == HTTP1_HEADERS_MAX) {
            reader->status = HTTP_STATUS_REQUEST_HEADER_FIELDS_TOO_LARGE;
            return FAIL(error, STATUS_TOO_LARGE, "the request has over %d headers",
                        HTTP1_HEADERS_MAX);
        }
        TRY(header_check_next(check, name, value, error));
        for (char *letter = name; *letter != '\0'; letter++) {
            *letter = (char)tolower(*letter);
        }
        Header header = {bytes_of_string(name), bytes_of_string(value)};

        buffer_append(&reader->headers, bytes_of(&header, sizeof header));
        name = text_after(value);
    }
    reader->head.headers = (Headers){(const void *)reader->headers.data, count};
    return STATUS_OK;
}

/* A whole URL, as a proxy is sent, overrides the header. */
static void locate(RequestHead *head, const char *target)
{
    const char *slashes = target[0] != '/' ? strstr(target, "://") : NULL;

    head->host = headers_find(head->headers, "host");
    if (slashes != NULL) {
        const char *host = slashes + strlen("://");

        head->host = bytes_of(host, strcspn(host, "/?"));
        target = host + head->host.size;
    }
    head->target = bytes_of_string(target);
}

static Status end_head(Http1Reader *reader, Bytes line, Error *error)
{
    const http_parser *parser = &reader->parser;
    HeaderCheck check = {0};
    Framing framing = {0};

    TRY(parse(reader, line, error));
    TRY(header_check_target((const char *)reader->texts.data, error));
    TRY(list_headers(reader, &check, error));
    if (header_check_codings(&check, reader->is_version_1_0, &framing, error) != STATUS_OK) {
        reader->status = framing.unknown_coding ? HTTP_STATUS_NOT_IMPLEMENTED : reader->status;
        return error->status;
    }
    if (check.has_length != ((parser->flags & F_CONTENTLENGTH) != 0) ||
        framing.chunked != ((parser->flags & F_CHUNKED) != 0)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the body's length is unclear; give Content-Length as a number");
    }
    Bytes expect = headers_find(reader->head.headers, "expect");

    locate(&reader->head, (const char *)reader->texts.data);
    reader->head.method = bytes_of_string(http_method_str(parser->method));
    reader->keeps_alive = !reader->is_version_1_0 && http_should_keep_alive(parser);
    reader->expects_continue = reader->phase != PHASE_ENDED && !reader->is_version_1_0 &&
                               expect.data != NULL &&
                               strcasecmp((const char *)expect.data, "100-continue") == 0;
    reader->chunked = framing.chunked;
    reader->content_left = parser->content_length;
    reader->lines_bytes = 0;
    if (reader->phase != PHASE_ENDED) {
        reader->phase = framing.chunked ? PHASE_CHUNK_SIZE : PHASE_CONTENT;
    }
    return STATUS_OK;
}

static Status take_chunk_size(Http1Reader *reader, Bytes line, Error *error)
{
    const uint8_t *after = line.data;

    while (isxdigit(*after)) {
        after++;
    }
    if (after == line.data || (*after != '\r' && *after != ';')) {
        return FAIL(error, STATUS_BAD_REQUEST, "a chunk's size is not a hexadecimal number");
    }
    TRY(parse(reader, line, error));
    reader->content_left = reader->parser.content_length;
    reader->phase = reader->content_left > 0 ? PHASE_CONTENT : PHASE_TRAILERS;
    return STATUS_OK;
}

static Status take_line(Http1Reader *reader, Bytes line, Error *error)
{
    bool empty = line.size == strlen("\r\n");

    switch (reader->phase) {
    case PHASE_REQUEST_LINE:
        return empty ? STATUS_OK : take_request_line(reader, line, error);
    case PHASE_HEADERS:
        return (empty ? end_head : take_header)(reader, line, error);
    case PHASE_CHUNK_SIZE:
        return take_chunk_size(reader, line, error);
    case PHASE_CHUNK_END:
        reader->phase = PHASE_CHUNK_SIZE;
        return empty ? parse(reader, line, error)
                     : FAIL(error, STATUS_BAD_REQUEST, "a chunk is longer than its size says");
    default:
        return (empty ? parse : take_header)(reader, line, error);
    }
}

static Status take_content(Http1Reader *reader, Bytes *input, Error *error)
{
    reader->part = bytes_of(input->data, min_u64(input->size, reader->content_left));
    *input = bytes_after(*input, reader->part.size);
    reader->content_left -= reader->part.size;
    reader->lines_bytes = 0;
    if (reader->content_left == 0 && reader->chunked) {
        reader->phase = PHASE_CHUNK_END;
    }
    return parse(reader, reader->part, error);
}

Http1Event http1_read(Http1Reader *reader, Bytes *input, Error *error)
{
    reader->status = HTTP_STATUS_BAD_REQUEST;
    while (reader->phase != PHASE_ENDED) {
        bool in_head = reader->phase == PHASE_HEADERS;
        bool whole;

        if (input->size == 0) {
            return HTTP1_STARVED;
        }
        if (reader->phase == PHASE_CONTENT) {
            return take_content(reader, input, error) == STATUS_OK ? HTTP1_BODY : HTTP1_MALFORMED;
        }
        if (gather_line(reader, input, &whole, error) != STATUS_OK ||
            (whole && take_line(reader, buffer_bytes(&reader->line), error) != STATUS_OK)) {
            return HTTP1_MALFORMED;
        }
        reader->line.size = whole ? 0 : reader->line.size;
        if (in_head && reader->phase != PHASE_HEADERS) {
            return HTTP1_HEAD;
        }
    }
    reader->phase = PHASE_REQUEST_LINE;
    reader->lines_bytes = 0;
    return HTTP1_END;
}

void http1_reader_free(Http1Reader *reader)
{
    buffer_free(&reader->line);
    buffer_free(&reader->texts);
    buffer_free(&reader->headers);
}
