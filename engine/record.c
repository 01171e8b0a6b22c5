#include "engine/record.h"

#include "engine/catalog.h"
#include "engine/stored.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

/* A step's fields, in the order in which they are stored. */
enum {
    HAS_SPACE = 1,
    HAS_KEY = 2,
    HAS_TO = 4,
    HAS_VALUE = 8,
    HAS_NUMBER = 16,
};

static const struct {
    const char *name;
    unsigned fields;
} step_forms[STEP_KIND_COUNT] = {
    [STEP_END] = {"answer", HAS_VALUE},
    [STEP_PUT] = {"put", HAS_KEY | HAS_VALUE | HAS_NUMBER},
    [STEP_DELETE] = {"delete", HAS_KEY},
    [STEP_DELETE_RANGE] = {"delete from", HAS_KEY | HAS_TO},
    [STEP_SET] = {"set", HAS_SPACE | HAS_KEY | HAS_VALUE},
    [STEP_UNSET] = {"unset", HAS_SPACE | HAS_KEY},
    [STEP_REVOKE] = {"revoke", HAS_NUMBER},
    [STEP_BUILD] = {"build a slice of index", HAS_KEY | HAS_NUMBER},
    [STEP_CLEAR] = {"clear a slice of index", HAS_KEY | HAS_NUMBER},
};

void record_pack_header(Buffer *out, const RecordHeader *header)
{
    pack_uint(out, header->kind);
    pack_uint(out, header->moment.cluster_ms);
    pack_uint(out, header->moment.wall_ms);
    pack_bin(out, header->attempt.session);
    if (header->attempt.session.size > 0) {
        pack_uint(out, header->attempt.sequence);
        pack_uint(out, header->attempt.done);
    }
    if (header->kind == RECORD_COMMIT) {
        pack_uint(out, header->commit);
    } else if (header->kind == RECORD_VACUUM) {
        pack_uint(out, header->horizon);
        pack_uint(out, header->cutoff_ms);
    } else if (header->kind == RECORD_RAISE) {
        pack_uint(out, header->format);
    } else if (header->kind == RECORD_RENEWAL) {
        pack_uint(out, header->renewal.lease);
        pack_uint(out, header->renewal.deadline_ms);
    } else if (header->kind == RECORD_COMPACTION) {
        pack_uint(out, header->compacted);
    }
}

void record_pack_step(Buffer *out, const Step *step)
{
    unsigned fields = step_forms[step->kind].fields;

    pack_uint(out, step->kind);
    if (fields & HAS_SPACE) {
        pack_uint(out, step->space);
    }
    if (fields & HAS_KEY) {
        pack_bin(out, step->key);
    }
    if (fields & HAS_TO) {
        pack_bin(out, step->to);
    }
    if ((fields & HAS_VALUE) && step->value.size == 0) {
        pack_nil(out);
    } else if (fields & HAS_VALUE) {
        buffer_append(out, step->value);
    }
    if (fields & HAS_NUMBER) {
        pack_uint(out, step->number);
    }
}

static bool unpack_attempt(Bytes *in, Attempt *attempt)
{
    return unpack_bytes(in, &attempt->session) && attempt->session.size <= NAME_BYTES_MAX &&
           (attempt->session.size == 0 ||
            (unpack_uint(in, &attempt->sequence) && unpack_uint(in, &attempt->done)));
}

static bool unpack_subject(Bytes *in, RecordHeader *header)
{
    switch (header->kind) {
    case RECORD_COMMIT:
        return unpack_uint(in, &header->commit);
    case RECORD_VACUUM:
        return unpack_uint(in, &header->horizon) && unpack_uint(in, &header->cutoff_ms);
    case RECORD_RAISE:
        return unpack_uint(in, &header->format) && header->format <= FORMAT_NEWEST;
    case RECORD_RENEWAL:
        return unpack_uint(in, &header->renewal.lease) &&
               unpack_uint(in, &header->renewal.deadline_ms) && header->renewal.deadline_ms > 0;
    case RECORD_COMPACTION:
        return unpack_uint(in, &header->compacted);
    default:
        return true;
    }
}

static bool unpack_header(Bytes *in, RecordHeader *header)
{
    uint64_t kind = 0;

    if (in->size > RECORD_BYTES_MAX || !unpack_uint(in, &kind) || kind < RECORD_COMMIT ||
        kind > RECORD_COMPACTION) {
        return false;
    }
    header->kind = (RecordKind)kind;
    return unpack_uint(in, &header->moment.cluster_ms) &&
           unpack_uint(in, &header->moment.wall_ms) && unpack_attempt(in, &header->attempt) &&
           unpack_subject(in, header);
}

Status record_unpack_header(Bytes *in, RecordHeader *header, Error *error)
{
    *header = (RecordHeader){0};
    if (!unpack_header(in, header)) {
        return FAIL(error, STATUS_DAMAGED, "a record's header is malformed");
    }
    return STATUS_OK;
}

static bool unpack_step(Bytes *in, Step *step)
{
    uint64_t kind = 0;
    uint64_t space = SPACE_USER;

    if (!unpack_uint(in, &kind) || kind >= STEP_KIND_COUNT) {
        return false;
    }
    unsigned fields = step_forms[kind].fields;
    if ((fields & HAS_SPACE) &&
        (!unpack_uint(in, &space) || space < SPACE_FIRST_WITH_AGENDA || space >= SPACE_COUNT)) {
        return false;
    }
    *step = (Step){.kind = (StepKind)kind, .space = (Space)space};
    return (!(fields & HAS_KEY) || unpack_bytes(in, &step->key)) &&
           (!(fields & HAS_TO) || unpack_bytes(in, &step->to)) &&
           (!(fields & HAS_VALUE) || unpack_value(in, &step->value)) &&
           (!(fields & HAS_NUMBER) || unpack_uint(in, &step->number));
}

/* Leaves the value empty in place of nil, which only a commit may have. */
static bool accept_answer(const RecordHeader *header, Step *step)
{
    Bytes unread = step->value;
    Item item;

    if (!unpack_item(&unread, &item)) {
        return false;
    }
    if (item.type == ITEM_NIL && header->kind == RECORD_COMMIT) {
        step->value = (Bytes){0};
        return true;
    }
    return stored_reply_is_sound(step->value);
}

static bool accept_step(const RecordHeader *header, Step *step, Bytes rest)
{
    if (step->kind == STEP_END) {
        return rest.size == 0 && accept_answer(header, step);
    }
    bool writes_one_key = step->kind == STEP_PUT || step->kind == STEP_DELETE ||
                          step->kind == STEP_SET || step->kind == STEP_UNSET;
    return header->kind == RECORD_COMMIT &&
           (!writes_one_key || catalog_accepts(step->space, step->key, step->value));
}

Status record_unpack_step(Bytes *in, const RecordHeader *header, Step *step, Error *error)
{
    size_t left = in->size;

    if (!unpack_step(in, step) || !accept_step(header, step, *in)) {
        return FAIL(error, STATUS_DAMAGED, "a record is malformed %zu bytes before its end", left);
    }
    return STATUS_OK;
}

Status answer_status(Bytes answer)
{
    Bytes name = lookup_bytes(answer, "error");

    for (Status status = STATUS_BAD_REQUEST; name.size > 0 && status < STATUS_USAGE; status++) {
        if (bytes_equal(name, bytes_of_string(status_name(status)))) {
            return status;
        }
    }
    return STATUS_OK;
}

CommitId record_commit(Bytes record)
{
    RecordHeader header = {0};

    return unpack_header(&record, &header) ? header.commit : 0;
}

Format record_format(Bytes record)
{
    RecordHeader header = {0};

    return unpack_header(&record, &header) ? header.format : 0;
}

static void describe_header(const RecordHeader *header, Buffer *text)
{
    if (header->kind == RECORD_COMMIT) {
        buffer_printf(text, "commit %" PRIu64, header->commit);
    } else if (header->kind == RECORD_VACUUM) {
        buffer_printf(text, "vacuum to horizon %" PRIu64, header->horizon);
    } else if (header->kind == RECORD_RAISE) {
        buffer_printf(text, "raise to format %" PRIu64, header->format);
    } else if (header->kind == RECORD_RENEWAL) {
        buffer_printf(text, "renewal of lease %" PRIu64 " until %" PRIu64 " ms",
                      header->renewal.lease, header->renewal.deadline_ms);
    } else if (header->kind == RECORD_COMPACTION) {
        buffer_printf(text, "compaction to revision %" PRIu64, header->compacted);
    } else {
        buffer_printf(text, "answer without a commit");
    }
    buffer_printf(text, ", cluster time %" PRIu64 " ms, wall time %" PRIu64 " ms",
                  header->moment.cluster_ms, header->moment.wall_ms);
    if (header->attempt.session.size > 0) {
        buffer_printf(text, ", session %s seq %" PRIu64 " done %" PRIu64,
                      text_quote(header->attempt.session).text, header->attempt.sequence,
                      header->attempt.done);
    }
    buffer_printf(text, "\n");
}

static void describe_step(const Step *step, Buffer *text)
{
    static const char *const space_names[SPACE_COUNT] = {[SPACE_INDEXES] = "index",
                                                         [SPACE_CLEARINGS] = "clearing of index",
                                                         [SPACE_LEASES] = "lease",
                                                         [SPACE_PINS] = "pin"};
    unsigned fields = step_forms[step->kind].fields;
    bool keyed_by_id =
        step->space == SPACE_CLEARINGS || step->space == SPACE_LEASES || step->kind == STEP_CLEAR;

    buffer_printf(text, "  %s", step_forms[step->kind].name);
    if (fields & HAS_SPACE) {
        buffer_printf(text, " %s", space_names[step->space]);
    }
    if (keyed_by_id && step->key.size == ID_BYTES) {
        buffer_printf(text, " %" PRIu64, load_u64(step->key.data));
    } else if (fields & HAS_KEY) {
        buffer_printf(text, " %s", text_quote(step->key).text);
    }
    if (fields & HAS_TO) {
        buffer_printf(text, " to %s", step->to.size > 0 ? text_quote(step->to).text : "the end");
    }
    if (step->kind == STEP_PUT) {
        buffer_printf(text, ", %zu bytes%s", step->value.size, step->number != 0 ? "," : "");
    }
    if ((step->kind == STEP_PUT || step->kind == STEP_REVOKE) && step->number != 0) {
        buffer_printf(text, " lease %" PRIu64, step->number);
    }
    buffer_printf(text, "\n");
}

Status record_describe(Bytes record, Buffer *text, Error *error)
{
    RecordHeader header;
    Step step = {0};

    TRY(record_unpack_header(&record, &header, error));
    describe_header(&header, text);
    TRY(record_unpack_step(&record, &header, &step, error));
    while (step.kind != STEP_END) {
        describe_step(&step, text);
        TRY(record_unpack_step(&record, &header, &step, error));
    }
    Status status = answer_status(step.value);
    if (status != STATUS_OK) {
        buffer_printf(text, "  refused with %s: %s\n", status_name(status),
                      text_quote(lookup_bytes(step.value, "message")).text);
    }
    return STATUS_OK;
}
