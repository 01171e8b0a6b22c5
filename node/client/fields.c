#include "node/client/fields.h"

#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

enum {
    MARKER_FIXMAP = 0x80,
    FIXMAP_FIELDS_MAX = 15
};

static void note_fault(Fields *fields, Fault fault)
{
    if (fields->fault == FAULT_NONE) {
        fields->fault = fault;
    }
}

/* False, with nothing added, if a value of that size cannot be in any request. */
static bool add_name(Fields *fields, const char *name, size_t value_size)
{
    if (value_size > REQUEST_BYTES_MAX || fields->encoded.size > REQUEST_BYTES_MAX) {
        note_fault(fields, FAULT_SIZE);
        return false;
    }
    pack_string(&fields->encoded, name);
    fields->count++;
    return true;
}

static bool has_data(Fields *fields, const void *data, size_t size)
{
    if (data == NULL && size > 0) {
        note_fault(fields, FAULT_NULL);
        return false;
    }
    return true;
}

void fields_number(Fields *fields, const char *name, uint64_t number)
{
    if (add_name(fields, name, 0)) {
        pack_uint(&fields->encoded, number);
    }
}

void fields_flag(Fields *fields, const char *name, bool flag)
{
    if (flag && add_name(fields, name, 0)) {
        pack_bool(&fields->encoded, true);
    }
}

void fields_string(Fields *fields, const char *name, const char *text)
{
    Bytes bytes = bytes_from_public(tide_text(text));

    if (add_name(fields, name, bytes.size)) {
        pack_str(&fields->encoded, bytes);
    }
}

void fields_key(Fields *fields, const char *name, TideBytes key)
{
    if (has_data(fields, key.data, key.size) && add_name(fields, name, key.size)) {
        pack_bin(&fields->encoded, bytes_from_public(key));
    }
}

void fields_value(Fields *fields, const char *name, TideValue value)
{
    if (!has_data(fields, value.data, value.size) || !add_name(fields, name, value.size)) {
        return;
    }
    size_t start = fields->encoded.size;

    value_append(&fields->encoded, value);
    /* Anything but exactly one value would change the meaning of the fields after it. */
    Bytes rest = bytes_after(buffer_bytes(&fields->encoded), start);
    Bytes whole;
    if (!unpack_value(&rest, &whole) || rest.size > 0) {
        note_fault(fields, FAULT_VALUE);
    }
}

void fields_optional(Fields *fields, const char *name, TideValue value)
{
    if (value_is_given(value)) {
        fields_value(fields, name, value);
    }
}

static void add_bound(Fields *fields, const char *name, TideBytes bound)
{
    if (bound.size > 0) {
        fields_key(fields, name, bound);
    }
}

void fields_range(Fields *fields, TideRange range)
{
    if (range.prefix.size > 0 && (range.from.size > 0 || range.to.size > 0)) {
        note_fault(fields, FAULT_RANGE);
    }
    add_bound(fields, "prefix", range.prefix);
    add_bound(fields, "from", range.from);
    add_bound(fields, "to", range.to);
}

void fields_query(Fields *fields, TideQuery query)
{
    fields_string(fields, "index", query.index);
    fields_optional(fields, "equals", query.equals);
    fields_optional(fields, "from", query.from);
    fields_optional(fields, "to", query.to);
}

void fields_view(Fields *fields, TideView view)
{
    switch (view.kind) {
    case TIDE_VIEW_LINEARIZABLE:
        /* Whoever set only the commit or the pin did not mean the newest view. */
        if (view.commit != 0 || view.pin != NULL) {
            note_fault(fields, FAULT_VIEW);
        }
        break;
    case TIDE_VIEW_AT:
        fields_number(fields, "at", view.commit);
        break;
    case TIDE_VIEW_AT_LEAST:
        fields_number(fields, "at_least", view.commit);
        break;
    case TIDE_VIEW_PINNED:
        fields_string(fields, "pin", view.pin);
        break;
    default:
        note_fault(fields, FAULT_VIEW);
    }
}

void fields_list(Fields *fields, const char *name, const Fields *list)
{
    note_fault(fields, list->fault);
    if (list->count > 0 && add_name(fields, name, list->encoded.size)) {
        pack_array(&fields->encoded, list->count);
        buffer_append(&fields->encoded, buffer_bytes(&list->encoded));
    }
}

void fields_append(Fields *fields, const Fields *more)
{
    note_fault(fields, more->fault);
    buffer_append(&fields->encoded, buffer_bytes(&more->encoded));
    fields->count += more->count;
}

ItemMark fields_open_item(Fields *list)
{
    ItemMark mark = fields_end(list);

    buffer_extend(&list->encoded, 1);
    return mark;
}

void fields_close_item(Fields *list, ItemMark mark)
{
    size_t added = list->count - mark.count;

    ASSERT(added <= FIXMAP_FIELDS_MAX);
    list->encoded.data[mark.offset] = (uint8_t)(MARKER_FIXMAP | added);
    list->count = mark.count + 1;
}

void fields_truncate(Fields *list, ItemMark mark)
{
    list->encoded.size = mark.offset;
    list->count = mark.count;
    list->fault = FAULT_NONE;
}

void fields_condition_item(Fields *list, TideBytes key, TideCondition condition)
{
    static const char *const names[] = {
        [TIDE_IF_COMMIT] = "commit",
        [TIDE_IF_VERSION] = "version",
        [TIDE_IF_VALUE] = "value",
        [TIDE_IF_EXISTS] = "exists",
    };

    if (condition.kind == TIDE_ALWAYS && !value_is_given(condition.operand)) {
        return;
    }
    if (condition.kind == TIDE_ALWAYS || (size_t)condition.kind >= COUNT_OF(names)) {
        note_fault(list, FAULT_CONDITION);
        return;
    }
    ItemMark mark = fields_open_item(list);

    fields_key(list, "key", key);
    fields_value(list, names[condition.kind], condition.operand);
    fields_close_item(list, mark);
}

TideStatus fields_check(const Fields *fields)
{
    static const char *const messages[] = {
        [FAULT_VALUE] = ("a value is not exactly one MessagePack value; make it with tide_string "
                         "and its like, and give a map or a list as many items as its count says"),
        [FAULT_NULL] = "a key or a value has a size but its data is NULL; point it at its bytes",
        [FAULT_RANGE] = "a range has both a prefix and bounds; give one or the other",
        [FAULT_VIEW] = "a view has no valid kind; make it with tide_at or its like",
        [FAULT_CONDITION] =
            "a condition has no valid kind; make it with tide_if_commit or its like",
    };

    if (fields->fault == FAULT_SIZE || fields->encoded.size > REQUEST_BYTES_MAX) {
        return REFUSE(TIDE_TOO_LARGE, "the request is over the limit of %zu MiB; split it",
                      REQUEST_BYTES_MAX / MIB);
    }
    if (fields->fault != FAULT_NONE) {
        return REFUSE(TIDE_BAD_REQUEST, "%s", messages[fields->fault]);
    }
    return TIDE_OK;
}

void fields_free(Fields *fields)
{
    buffer_free(&fields->encoded);
    *fields = (Fields){0};
}
