#include "node/api/proposals.h"

#include "node/api/plain.h"
#include "node/api/txn.h"
#include "wal/base/document.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>

/* An author's id in hexadecimal, and a colon. */
#define SESSION_MARK_BYTES (2 * sizeof(uint64_t) + 1)

static const Shape write_shapes[] = {
    [WRITE_PUT] = {"put", HAS(OP) | HAS(KEY) | HAS(VALUE), HAS(LEASE)},
    [WRITE_DELETE] = {"delete", HAS(OP) | HAS(KEY), 0},
    [WRITE_DELETE_RANGE] = {"delete_range", HAS(OP), RANGE_FIELDS},
    [WRITE_ADD] = {"add", HAS(OP) | HAS(KEY) | HAS(BY), HAS(FIELD)},
    [WRITE_PATCH] = {"patch", HAS(OP) | HAS(KEY), HAS(SET) | HAS(UNSET)},
};

IndexRange fields_index_range(const Fields *fields)
{
    return (IndexRange){
        .index = field_bytes(fields, FIELD_INDEX),
        .equals = field_bytes(fields, FIELD_EQUALS),
        .from = field_bytes(fields, FIELD_FROM_VALUE),
        .to = field_bytes(fields, FIELD_TO_VALUE),
    };
}

KeyRange request_range(Request *request, const Fields *fields)
{
    size_t size = field_bytes(fields, FIELD_PREFIX).size;

    return fields_range(fields, size > 0 ? request_allocate(request, size) : NULL);
}

static Write write_of(Request *request, WriteKind kind, const Fields *fields)
{
    Write write = {.kind = kind, .key = field_bytes(fields, FIELD_KEY)};

    switch (kind) {
    case WRITE_PUT:
        write.put.value = field_bytes(fields, FIELD_VALUE);
        write.put.lease = field_number(fields, FIELD_LEASE, 0);
        break;
    case WRITE_DELETE:
        break;
    case WRITE_DELETE_RANGE:
        write.range = request_range(request, fields);
        break;
    case WRITE_ADD:
        write.add.field = field_bytes(fields, FIELD_FIELD);
        write.add.by = field_bytes(fields, FIELD_BY);
        break;
    case WRITE_PATCH:
        write.patch.set = field_bytes(fields, FIELD_SET);
        write.patch.unset = field_bytes(fields, FIELD_UNSET);
        break;
    }
    return write;
}

/* The items of a list, or the keys of a map. */
static Status check_paths(Bytes container, Error *error)
{
    Item header;

    if (!unpack_item(&container, &header)) {
        return STATUS_OK;
    }
    for (size_t i = 0; i < header.count; i++) {
        Item path;
        Bytes value;

        if (!unpack_item(&container, &path) || path.type != ITEM_STR ||
            (header.type == ITEM_MAP && !unpack_value(&container, &value))) {
            return FAIL(error, STATUS_BAD_REQUEST, "\"set\" and \"unset\" name fields by strings");
        }
        TRY(document_check_path(path.bytes, error));
    }
    return STATUS_OK;
}

static Status parse_write(Request *request, Bytes *in, void *item, Error *error)
{
    Bytes op;
    Fields fields;

    TRY(fields_peek_op(*in, &op, error));
    for (size_t kind = 0; kind < COUNT_OF(write_shapes); kind++) {
        if (bytes_equal(op, bytes_of_string(write_shapes[kind].name))) {
            TRY(fields_parse(in, &write_shapes[kind], &fields, error));
            TRY(check_paths(field_bytes(&fields, FIELD_SET), error));
            TRY(check_paths(field_bytes(&fields, FIELD_UNSET), error));
            *(Write *)item = write_of(request, (WriteKind)kind, &fields);
            return STATUS_OK;
        }
    }
    return FAIL(error, STATUS_BAD_REQUEST,
                "\"op\" must be put, delete, delete_range, add or patch, not %s",
                text_quote(op).text);
}

static Status parse_read(Request *request, Bytes *in, void *item, Error *error)
{
    static const Shape of_keys = {"a read", 0, HAS(KEY) | RANGE_FIELDS};
    static const Shape of_index = {"a read of an index", HAS(INDEX), INDEX_RANGE_FIELDS};
    Read *read = item;
    Fields fields;
    Bytes index;

    bool indexed = unpack_field(*in, bytes_of_string("index"), &index);
    TRY(fields_parse(in, indexed ? &of_index : &of_keys, &fields, error));
    if (indexed) {
        *read = (Read){.kind = READ_INDEX, .index = fields_index_range(&fields)};
    } else if (field_is_given(&fields, FIELD_KEY)) {
        *read = (Read){.kind = READ_KEY, .key = field_bytes(&fields, FIELD_KEY)};
    } else {
        *read = (Read){.kind = READ_RANGE, .range = request_range(request, &fields)};
    }
    return STATUS_OK;
}

static Status parse_condition(Request *request, Bytes *in, void *item, Error *error)
{
    static const Shape shape = {"a condition", HAS(KEY),
                                HAS(COMMIT) | HAS(VERSION) | HAS(VALUE) | HAS(EXISTS)};
    static const Field subjects[] = {
        [CONDITION_COMMIT] = FIELD_COMMIT,
        [CONDITION_VERSION] = FIELD_VERSION,
        [CONDITION_VALUE] = FIELD_VALUE,
        [CONDITION_EXISTS] = FIELD_EXISTS,
    };
    Fields fields;

    (void)request;
    TRY(fields_parse(in, &shape, &fields, error));
    for (size_t kind = 0; kind < COUNT_OF(subjects); kind++) {
        if (field_is_given(&fields, subjects[kind])) {
            *(Condition *)item = (Condition){
                .kind = (ConditionKind)kind,
                .key = field_bytes(&fields, FIELD_KEY),
                .number = kind == CONDITION_VALUE ? 0 : field_number(&fields, subjects[kind], 0),
                .value = field_bytes(&fields, FIELD_VALUE),
            };
            return STATUS_OK;
        }
    }
    return FAIL(error, STATUS_BAD_REQUEST,
                "a condition needs one of \"commit\", \"version\", \"value\" and \"exists\"");
}

typedef struct ListKind {
    const char *name;
    Field field;
    size_t item_size;
    Status (*parse)(Request *request, Bytes *in, void *item, Error *error);
} ListKind;

static Status parse_list(Request *request, const ListKind *kind, const void **items, size_t *count,
                         Error *error)
{
    Bytes in = field_bytes(&request->fields, kind->field);

    *items = NULL;
    if (!unpack_array(&in, count)) {
        *count = 0;
        return STATUS_OK;
    }
    char *space = request_allocate(request, *count * kind->item_size);
    for (size_t i = 0; i < *count; i++) {
        if (kind->parse(request, &in, space + i * kind->item_size, error) != STATUS_OK) {
            error_prefix(error, "%s[%zu]: ", kind->name, i);
            return error->status;
        }
    }
    *items = space;
    return STATUS_OK;
}

/* Each author has sessions of its own, so none can get another's answers, or use up its numbers. */
static Status mark_session(Request *request, Bytes *session, Error *error)
{
    size_t size = SESSION_MARK_BYTES + session->size;

    if (size > NAME_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE,
                    "\"session\" has %zu bytes, and the limit with a token is %zu", session->size,
                    NAME_BYTES_MAX - SESSION_MARK_BYTES);
    }
    char *marked = request_allocate(request, size);
    (void)snprintf(marked, size, "%016" PRIx64 ":", request->author.id);
    memcpy(marked + SESSION_MARK_BYTES, session->data, session->size);
    *session = bytes_of(marked, size);
    return STATUS_OK;
}

Status prepare_attempt(Request *request, Error *error)
{
    const Fields *fields = &request->fields;
    FieldSet given = fields->present & (HAS(SESSION) | HAS(SEQ) | HAS(DONE));
    Attempt attempt = {
        .session = field_bytes(fields, FIELD_SESSION),
        .sequence = field_number(fields, FIELD_SEQ, 0),
        .done = field_number(fields, FIELD_DONE, 0),
    };

    if (given != 0 && (attempt.session.size == 0 || attempt.sequence == 0)) {
        return FAIL(error, STATUS_BAD_REQUEST, "a retry needs both \"session\" and \"seq\"");
    }
    if (given != 0 && attempt.done >= attempt.sequence) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"done\" must be below \"seq\"");
    }
    if (request->author.id != 0 && given != 0) {
        TRY(mark_session(request, &attempt.session, error));
    }
    request->writing.proposal.author = request->author;
    request->writing.proposal.kind = request->operation->proposal;
    request->writing.proposal.attempt = attempt;
    return STATUS_OK;
}

static Status prepare_transaction(Request *request, Error *error)
{
    static const ListKind conditions = {"if", FIELD_IF, sizeof(Condition), parse_condition};
    Transaction *transaction = &request->writing.proposal.transaction;
    const void *items;

    TRY(parse_list(request, &conditions, &items, &transaction->condition_count, error));
    transaction->conditions = items;
    return prepare_attempt(request, error);
}

static Status prepare_single(Request *request, WriteKind kind, Error *error)
{
    Writing *writing = &request->writing;

    writing->only_write = write_of(request, kind, &request->fields);
    writing->proposal.transaction.writes = &writing->only_write;
    writing->proposal.transaction.write_count = 1;
    return prepare_transaction(request, error);
}

Status prepare_put(Request *request, Error *error)
{
    return prepare_single(request, WRITE_PUT, error);
}

Status prepare_delete(Request *request, Error *error)
{
    return prepare_single(request, WRITE_DELETE, error);
}

Status prepare_commit(Request *request, Error *error)
{
    static const ListKind writes = {"writes", FIELD_WRITES, sizeof(Write), parse_write};
    static const ListKind reads = {"reads", FIELD_READS, sizeof(Read), parse_read};
    Transaction *transaction = &request->writing.proposal.transaction;
    const void *items;

    TRY(parse_list(request, &writes, &items, &transaction->write_count, error));
    transaction->writes = items;
    TRY(parse_list(request, &reads, &items, &transaction->read_count, error));
    transaction->reads = items;
    transaction->has_snapshot = field_is_given(&request->fields, FIELD_SNAPSHOT);
    transaction->snapshot = field_number(&request->fields, FIELD_SNAPSHOT, 0);
    if (transaction->read_count > 0 && !transaction->has_snapshot) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"reads\" needs \"snapshot\", the view that they were made at");
    }
    return prepare_transaction(request, error);
}

Status prepare_txn(Request *request, Error *error)
{
    Proposal *proposal = &request->writing.proposal;

    proposal->txn.plain = plain_start;
    TRY(txn_unpack(request, field_bytes(&request->fields, FIELD_TXN), &proposal->txn.root, error));
    return prepare_attempt(request, error);
}

Status prepare_compact(Request *request, Error *error)
{
    request->writing.proposal.compact_to = field_number(&request->fields, FIELD_TO_COMMIT, 0);
    return prepare_attempt(request, error);
}

Status prepare_index(Request *request, Error *error)
{
    const Fields *fields = &request->fields;

    request->writing.proposal.index = (IndexDefinition){
        .name = field_bytes(fields, FIELD_NAME),
        .prefix = field_bytes(fields, FIELD_PREFIX),
        .field = field_bytes(fields, FIELD_FIELD),
        .unique = field_flag(fields, FIELD_UNIQUE),
    };
    return prepare_attempt(request, error);
}

Status prepare_pin(Request *request, Error *error)
{
    Proposal *proposal = &request->writing.proposal;

    proposal->pin.name = field_bytes(&request->fields, FIELD_NAME);
    proposal->pin.has_view = field_is_given(&request->fields, FIELD_AT);
    proposal->pin.view = field_number(&request->fields, FIELD_AT, 0);
    return prepare_attempt(request, error);
}

Status prepare_lease(Request *request, Error *error)
{
    const Fields *fields = &request->fields;
    Proposal *proposal = &request->writing.proposal;

    proposal->lease.id = field_number(fields, FIELD_LEASE, 0);
    proposal->lease.ttl_ms =
        field_number(fields, FIELD_TTL_MS, field_number(fields, FIELD_LONG_TTL_MS, 0));
    return prepare_attempt(request, error);
}
