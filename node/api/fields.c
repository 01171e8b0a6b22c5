#include "node/api/fields.h"

#include "wal/base/bounds.h"
#include "wal/base/document.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

typedef enum FieldType {
    TYPE_NUMBER, /* from `least` to `most` */
    TYPE_FLAG,
    TYPE_BYTES, /* from `least` to `most` bytes */
    TYPE_TEXT,  /* the same, in UTF-8 */
    TYPE_PATH,
    TYPE_VALUE,
    TYPE_SCALAR,
    TYPE_AMOUNT,
    TYPE_LIST,
    TYPE_MAP,
    TYPE_PIN,
} FieldType;

typedef struct Rule {
    Bytes name;
    FieldType type;
    uint64_t least;
    uint64_t most;
    FieldSet excludes;
} Rule;

#define NAMED(literal)                                  \
    {                                                   \
        (const uint8_t *)(literal), sizeof(literal) - 1 \
    }

/* One more than a key, so that a bound can name the place just after the longest key. */
#define BOUND_BYTES_MAX (KEY_BYTES_MAX + 1)
#define NUMBER_MAX ((uint64_t)INT64_MAX)
#define TTL_MS_MAX (UINT64_C(366) * 24 * 3600 * 1000)
/* etcd's limit. */
#define LONG_TTL_MS_MAX (UINT64_C(9000000000) * 1000)

static const Rule rules[FIELD_COUNT] = {
    [FIELD_OP] = {NAMED("op"), TYPE_BYTES, 1, NAME_BYTES_MAX},
    [FIELD_KEY] = {NAMED("key"), TYPE_BYTES, 1, KEY_BYTES_MAX, RANGE_FIELDS},
    [FIELD_VALUE] = {NAMED("value"), TYPE_VALUE},
    [FIELD_AT] = {NAMED("at"), TYPE_NUMBER, 0, NUMBER_MAX, HAS(AT_LEAST) | HAS(PIN)},
    [FIELD_SESSION] = {NAMED("session"), TYPE_BYTES, 1, NAME_BYTES_MAX},
    [FIELD_SEQ] = {NAMED("seq"), TYPE_NUMBER, 1, NUMBER_MAX},
    [FIELD_DONE] = {NAMED("done"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_CLUSTER] = {NAMED("cluster"), TYPE_BYTES, 0, NAME_BYTES_MAX},
    [FIELD_TIMEOUT_MS] = {NAMED("timeout_ms"), TYPE_NUMBER, 0, TIMEOUT_MS_MAX},
    [FIELD_TOKEN] = {NAMED("token"), TYPE_BYTES, 0, NAME_BYTES_MAX},
    [FIELD_AT_LEAST] = {NAMED("at_least"), TYPE_NUMBER, 0, NUMBER_MAX, HAS(PIN)},
    [FIELD_PIN] = {NAMED("pin"), TYPE_PIN},
    [FIELD_PIN_ID] = {NAMED("pin"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_PREFIX] = {NAMED("prefix"), TYPE_BYTES, 0, KEY_BYTES_MAX, HAS(FROM) | HAS(TO)},
    [FIELD_FROM] = {NAMED("from"), TYPE_BYTES, 0, BOUND_BYTES_MAX},
    /* An empty `to` could mean nothing or everything, and a range delete must not guess. */
    [FIELD_TO] = {NAMED("to"), TYPE_BYTES, 1, BOUND_BYTES_MAX},
    [FIELD_LIMIT] = {NAMED("limit"), TYPE_NUMBER, 1, NUMBER_MAX},
    [FIELD_REVERSE] = {NAMED("reverse"), TYPE_FLAG},
    [FIELD_KEYS_ONLY] = {NAMED("keys_only"), TYPE_FLAG},
    [FIELD_COUNT_ONLY] = {NAMED("count_only"), TYPE_FLAG},
    [FIELD_CURSOR] = {NAMED("cursor"), TYPE_BYTES, 1, MIB},
    [FIELD_INDEX] = {NAMED("index"), TYPE_TEXT, 1, NAME_BYTES_MAX},
    [FIELD_EQUALS] = {NAMED("equals"), TYPE_SCALAR, 0, 0, HAS(FROM_VALUE) | HAS(TO_VALUE)},
    [FIELD_FROM_VALUE] = {NAMED("from"), TYPE_SCALAR},
    [FIELD_TO_VALUE] = {NAMED("to"), TYPE_SCALAR},
    [FIELD_AFTER] = {NAMED("after"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_UNTIL_MS] = {NAMED("until_ms"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_WRITES] = {NAMED("writes"), TYPE_LIST, 0, COMMIT_WRITES_MAX},
    [FIELD_SNAPSHOT] = {NAMED("snapshot"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_READS] = {NAMED("reads"), TYPE_LIST, 0, COMMIT_WRITES_MAX},
    [FIELD_IF] = {NAMED("if"), TYPE_LIST, 0, COMMIT_WRITES_MAX},
    [FIELD_LEASE] = {NAMED("lease"), TYPE_NUMBER, 1, UINT64_MAX},
    [FIELD_BY] = {NAMED("by"), TYPE_AMOUNT},
    [FIELD_FIELD] = {NAMED("field"), TYPE_PATH},
    [FIELD_SET] = {NAMED("set"), TYPE_MAP},
    [FIELD_UNSET] = {NAMED("unset"), TYPE_LIST, 0, COMMIT_WRITES_MAX},
    [FIELD_COMMIT] = {NAMED("commit"), TYPE_NUMBER, 0, NUMBER_MAX,
                      HAS(VERSION) | HAS(VALUE) | HAS(EXISTS)},
    [FIELD_VERSION] = {NAMED("version"), TYPE_NUMBER, 0, NUMBER_MAX, HAS(VALUE) | HAS(EXISTS)},
    [FIELD_EXISTS] = {NAMED("exists"), TYPE_FLAG, 0, 0, HAS(VALUE)},
    [FIELD_NAME] = {NAMED("name"), TYPE_TEXT, 1, NAME_BYTES_MAX},
    [FIELD_UNIQUE] = {NAMED("unique"), TYPE_FLAG},
    [FIELD_TTL_MS] = {NAMED("ttl_ms"), TYPE_NUMBER, 1, TTL_MS_MAX},
    [FIELD_TO_COMMIT] = {NAMED("to"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_ID] = {NAMED("id"), TYPE_NUMBER, 1, UINT32_MAX},
    [FIELD_PEER] = {NAMED("peer"), TYPE_TEXT, 1, NAME_BYTES_MAX},
    [FIELD_LEARNER] = {NAMED("learner"), TYPE_FLAG},
    [FIELD_BACKUP] = {NAMED("backup"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_OFFSET] = {NAMED("offset"), TYPE_NUMBER, 0, NUMBER_MAX},
    [FIELD_TXN] = {NAMED("txn"), TYPE_BYTES, 1, REQUEST_BYTES_MAX},
    [FIELD_LONG_TTL_MS] = {NAMED("ttl_ms"), TYPE_NUMBER, 1, LONG_TTL_MS_MAX},
};

static Field first_of(FieldSet set)
{
    return (Field)__builtin_ctzll(set);
}

static const char *name_of(const Rule *rule)
{
    return (const char *)rule->name.data;
}

static Status malformed(Error *error)
{
    return FAIL(error, STATUS_BAD_REQUEST, "the request is not well-formed MessagePack");
}

static bool is_integer(ItemType type)
{
    return type == ITEM_UINT || type == ITEM_INT;
}

/* What the rule wants instead of this type; NULL if the type will do. */
static const char *wanted_type(const Rule *rule, ItemType type)
{
    bool bytes = type == ITEM_STR || type == ITEM_BIN;

    switch (rule->type) {
    case TYPE_NUMBER:
        return type == ITEM_UINT ? NULL : "a non-negative integer";
    case TYPE_FLAG:
        return type == ITEM_BOOL ? NULL : "true or false";
    case TYPE_BYTES:
    case TYPE_TEXT:
    case TYPE_PATH:
        return bytes ? NULL : "a string";
    case TYPE_SCALAR:
        return type < ITEM_EXT ? NULL : "null, a boolean, a number, a string or bytes";
    case TYPE_AMOUNT:
        return is_integer(type) || type == ITEM_FLOAT ? NULL : "a number";
    case TYPE_LIST:
        return type == ITEM_ARRAY ? NULL : "a list";
    case TYPE_MAP:
        return type == ITEM_MAP ? NULL : "a map";
    case TYPE_PIN:
        return bytes || type == ITEM_UINT ? NULL : "a pin's id or name";
    case TYPE_VALUE:
        break;
    }
    return NULL;
}

static Status check_length(const Rule *rule, size_t length, const char *unit, Error *error)
{
    if (length < rule->least) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"%s\" must not be empty", name_of(rule));
    }
    if (length > rule->most) {
        return FAIL(error, STATUS_TOO_LARGE, "\"%s\" has %zu %s, and the limit is %" PRIu64,
                    name_of(rule), length, unit, rule->most);
    }
    return STATUS_OK;
}

/* Puts the field's name before what a check of its content found. */
static Status in_field(const Rule *rule, Status status, Error *error)
{
    if (status != STATUS_OK) {
        error_prefix(error, "\"%s\": ", name_of(rule));
    }
    return status;
}

static Status check_content(const Rule *rule, const Item *item, Bytes encoded, Error *error)
{
    switch (rule->type) {
    case TYPE_NUMBER:
        if (item->natural < rule->least || item->natural > rule->most) {
            return FAIL(error, STATUS_BAD_REQUEST,
                        "\"%s\" must be from %" PRIu64 " to %" PRIu64 ", not %" PRIu64,
                        name_of(rule), rule->least, rule->most, item->natural);
        }
        return STATUS_OK;
    case TYPE_TEXT:
        if (!text_is_utf8(item->bytes)) {
            return FAIL(error, STATUS_BAD_REQUEST, "\"%s\" must be UTF-8", name_of(rule));
        }
        return check_length(rule, item->bytes.size, "bytes", error);
    case TYPE_BYTES:
        return check_length(rule, item->bytes.size, "bytes", error);
    case TYPE_LIST:
        return check_length(rule, item->count, "items", error);
    case TYPE_PATH:
        return in_field(rule, document_check_path(item->bytes, error), error);
    case TYPE_VALUE:
    case TYPE_SCALAR:
    case TYPE_MAP:
        return in_field(rule, document_check(encoded, error), error);
    default:
        return STATUS_OK;
    }
}

static Status parse_value(Bytes *in, Field field, Fields *fields, Error *error)
{
    const Rule *rule = &rules[field];
    Bytes start = *in;
    Item item;

    if (!unpack_item(in, &item)) {
        return malformed(error);
    }
    const char *wanted = wanted_type(rule, item.type);
    if (wanted != NULL) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"%s\" must be %s, not %s", name_of(rule), wanted,
                    item_type_name(item.type));
    }
    Bytes kept = bytes_of(start.data, start.size - in->size);
    if (item.type == ITEM_ARRAY || item.type == ITEM_MAP) {
        *in = start;
        if (!unpack_value(in, &kept)) {
            return malformed(error);
        }
    }
    TRY(check_content(rule, &item, kept, error));

    if (rule->type == TYPE_NUMBER || rule->type == TYPE_FLAG) {
        fields->values[field].number = rule->type == TYPE_FLAG ? item.boolean : item.natural;
        return STATUS_OK;
    }
    if (rule->type == TYPE_BYTES || rule->type == TYPE_TEXT || rule->type == TYPE_PATH) {
        kept = item.bytes;
    }
    fields->values[field].offset = (uint32_t)(kept.data - fields->base);
    fields->values[field].size = (uint32_t)kept.size;
    return STATUS_OK;
}

static Status unknown_field(Bytes name, const Shape *shape, Error *error)
{
    Buffer known = {0};

    for (FieldSet rest = shape->required | shape->optional; rest != 0; rest &= rest - 1) {
        buffer_printf(&known, "%s%s", known.size > 0 ? ", " : "", name_of(&rules[first_of(rest)]));
    }
    error_format(error, STATUS_BAD_REQUEST, "%s has no field %s", shape->name,
                 text_quote(name).text);
    error_format_hint(error, "its fields are %.*s", (int)known.size, (const char *)known.data);
    buffer_free(&known);
    return STATUS_BAD_REQUEST;
}

static Status parse_field(Bytes *in, const Shape *shape, Fields *fields, Error *error)
{
    Bytes name;

    if (!unpack_bytes(in, &name)) {
        return FAIL(error, STATUS_BAD_REQUEST, "the fields of %s must be named by strings",
                    shape->name);
    }
    for (FieldSet rest = shape->required | shape->optional; rest != 0; rest &= rest - 1) {
        Field field = first_of(rest);

        if (!bytes_equal(rules[field].name, name)) {
            continue;
        }
        if (field_is_given(fields, field)) {
            return FAIL(error, STATUS_BAD_REQUEST, "\"%s\" is given twice", name_of(&rules[field]));
        }
        fields->present |= (FieldSet)1 << field;
        return parse_value(in, field, fields, error);
    }
    return unknown_field(name, shape, error);
}

static Status check_combination(const Shape *shape, FieldSet present, Error *error)
{
    FieldSet missing = shape->required & ~present;

    if (missing != 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "%s needs the field \"%s\"", shape->name,
                    name_of(&rules[first_of(missing)]));
    }
    for (FieldSet rest = present; rest != 0; rest &= rest - 1) {
        const Rule *rule = &rules[first_of(rest)];
        FieldSet clash = rule->excludes & present;

        if (clash != 0) {
            return FAIL(error, STATUS_BAD_REQUEST, "give \"%s\" or \"%s\", not both", name_of(rule),
                        name_of(&rules[first_of(clash)]));
        }
    }
    return STATUS_OK;
}

Status fields_parse(Bytes *in, const Shape *shape, Fields *fields, Error *error)
{
    size_t count;

    fields->base = in->data;
    fields->present = 0;
    if (!unpack_map(in, &count)) {
        return FAIL(error, STATUS_BAD_REQUEST, "%s must be a map", shape->name);
    }
    for (size_t i = 0; i < count; i++) {
        TRY(parse_field(in, shape, fields, error));
    }
    return check_combination(shape, fields->present, error);
}

Status fields_peek_op(Bytes map, Bytes *op, Error *error)
{
    Bytes value;

    if (!unpack_field(map, rules[FIELD_OP].name, &value) || !unpack_bytes(&value, op)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "expected a well-formed MessagePack map whose field \"op\" is a string");
    }
    return STATUS_OK;
}

KeyRange fields_range(const Fields *fields, uint8_t *space)
{
    if (field_is_given(fields, FIELD_PREFIX)) {
        return key_range_of_prefix(field_bytes(fields, FIELD_PREFIX), space);
    }
    return (KeyRange){field_bytes(fields, FIELD_FROM), field_bytes(fields, FIELD_TO)};
}
