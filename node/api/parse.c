#include "node/api/parse.h"

#include "node/api/operations.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* The first byte of an author: a list of two. */
#define AUTHOR_MARK 0x92

static bool unpack_author(Bytes *in, Author *author)
{
    size_t count;

    return unpack_array(in, &count) && unpack_uint(in, &author->id) &&
           unpack_bytes(in, &author->prefixes);
}

static Status parse_body(Request *request, size_t author_bytes, Error *error)
{
    Bytes in = bytes_of(request->encoded, request->size);

    if (author_bytes > 0) {
        bool well_formed = unpack_author(&in, &request->author);

        ASSERT(well_formed);
    }
    TRY(fields_parse(&in, &request->operation->shape, &request->fields, error));
    if (in.size > 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "%zu bytes follow the request's map", in.size);
    }
    if (author_bytes > 0 && field_is_given(&request->fields, FIELD_TOKEN)) {
        Bytes token = field_bytes(&request->fields, FIELD_TOKEN);

        memset(request->encoded + (token.data - request->encoded), 0, token.size);
    }
    return request->operation->prepare == NULL ? STATUS_OK
                                               : request->operation->prepare(request, error);
}

static Status check_size(Bytes map, Error *error)
{
    if (map.size > REQUEST_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the request has %zu bytes, and the limit is 16 MiB",
                    map.size);
    }
    return STATUS_OK;
}

static Status find_question(Bytes map, bool with_internal, Question *question, Error *error)
{
    Bytes op;

    *question = (Question){0};
    TRY(fields_peek_op(map, &op, error));
    return operation_find(op, with_internal, &question->operation, error);
}

static Status parse(Bytes author, const Question *question, Bytes encoded, Request **parsed,
                    Error *error)
{
    const Operation *operation = question->operation;
    size_t size = author.size + encoded.size;
    Request *request = memory_allocate(sizeof *request + size);
    memset(request, 0, sizeof *request);
    list_init(&request->call.queue);
    request->call.bytes = sizeof *request + size + question->subject_bytes;
    request->subject = question->subject;
    request->cancelled = question->cancelled;
    request->call.brief = operation->brief;
    request->operation = operation;
    request->size = size;
    if (author.size > 0) {
        memcpy(request->encoded, author.data, author.size);
    }
    memcpy(request->encoded + author.size, encoded.data, encoded.size);

    Status status = parse_body(request, author.size, error);
    if (status != STATUS_OK) {
        call_free(&request->call);
        return status;
    }
    *parsed = request;
    return STATUS_OK;
}

Status request_parse_from(const Author *author, const Question *question, Bytes map,
                          Request **parsed, Error *error)
{
    Buffer encoded = {0};
    Question named;

    TRY(check_size(map, error));
    if (question == NULL) {
        TRY(find_question(map, false, &named, error));
        question = &named;
    }
    if (author == NULL) {
        return parse((Bytes){0}, question, map, parsed, error);
    }
    pack_array(&encoded, 2);
    pack_uint(&encoded, author->id);
    pack_bin(&encoded, author->prefixes);
    Status status = parse(buffer_bytes(&encoded), question, map, parsed, error);
    buffer_free(&encoded);
    return status;
}

Status request_parse(Bytes encoded, Request **parsed, Error *error)
{
    Bytes map = encoded;
    Question question;

    if (encoded.size > 0 && encoded.data[0] == AUTHOR_MARK && !unpack_author(&map, &(Author){0})) {
        return FAIL(error, STATUS_BAD_REQUEST, "the request's author is malformed");
    }
    TRY(check_size(map, error));
    TRY(find_question(map, true, &question, error));
    return parse(bytes_of(encoded.data, encoded.size - map.size), &question, map, parsed, error);
}
