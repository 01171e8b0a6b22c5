/* The fields of requests: their names, types and limits. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* A name that has different types in different requests is a different Field in each. */
typedef enum Field {
    FIELD_OP,
    FIELD_KEY,
    FIELD_VALUE,
    FIELD_AT,
    FIELD_SESSION,
    FIELD_SEQ,
    FIELD_DONE,
    FIELD_CLUSTER,
    FIELD_TIMEOUT_MS,
    FIELD_TOKEN,
    FIELD_AT_LEAST,
    FIELD_PIN,
    FIELD_PIN_ID,
    FIELD_PREFIX,
    FIELD_FROM,
    FIELD_TO,
    FIELD_LIMIT,
    FIELD_REVERSE,
    FIELD_KEYS_ONLY,
    FIELD_COUNT_ONLY,
    FIELD_CURSOR,
    FIELD_INDEX,
    FIELD_EQUALS,
    FIELD_FROM_VALUE,
    FIELD_TO_VALUE,
    FIELD_AFTER,
    FIELD_UNTIL_MS,
    FIELD_WRITES,
    FIELD_SNAPSHOT,
    FIELD_READS,
    FIELD_IF,
    FIELD_LEASE,
    FIELD_BY,
    FIELD_FIELD,
    FIELD_SET,
    FIELD_UNSET,
    FIELD_COMMIT,
    FIELD_VERSION,
    FIELD_EXISTS,
    FIELD_NAME,
    FIELD_UNIQUE,
    FIELD_TTL_MS,
    FIELD_TO_COMMIT,
    FIELD_ID,
    FIELD_PEER,
    FIELD_LEARNER,
    FIELD_BACKUP,
    FIELD_OFFSET,
    FIELD_TXN,
    FIELD_LONG_TTL_MS,
    FIELD_COUNT,
} Field;

typedef uint64_t FieldSet;

#define HAS(name) ((FieldSet)1 << FIELD_##name)
#define RANGE_FIELDS (HAS(PREFIX) | HAS(FROM) | HAS(TO))
#define INDEX_RANGE_FIELDS (HAS(INDEX) | HAS(EQUALS) | HAS(FROM_VALUE) | HAS(TO_VALUE))
#define VIEW_FIELDS (HAS(AT) | HAS(AT_LEAST) | HAS(PIN))

/* Which fields a map may have. */
typedef struct Shape {
    const char *name; /* for messages */
    FieldSet required;
    FieldSet optional;
} Shape;

/* A checked map. It points into the bytes that it was parsed from. */
typedef struct Fields {
    const uint8_t *base;
    FieldSet present;
    union {
        uint64_t number;
        struct {
            uint32_t offset;
            uint32_t size;
        };
    } values[FIELD_COUNT];
} Fields;

/* Takes one map off `in`, and checks each field and the combinations that exclude each other. */
MUST_USE Status fields_parse(Bytes *in, const Shape *shape, Fields *fields, Error *error);

/* The `op` of a map that has not been checked. */
MUST_USE Status fields_peek_op(Bytes map, Bytes *op, Error *error);

static inline bool field_is_given(const Fields *fields, Field field)
{
    return (fields->present >> field & 1) != 0;
}

/* An integer or a boolean. */
static inline uint64_t field_number(const Fields *fields, Field field, uint64_t otherwise)
{
    return field_is_given(fields, field) ? fields->values[field].number : otherwise;
}

static inline bool field_flag(const Fields *fields, Field field)
{
    return field_number(fields, field, 0) != 0;
}

/* The content of a key or a string; any other type still encoded. Empty if absent. */
static inline Bytes field_bytes(const Fields *fields, Field field)
{
    if (!field_is_given(fields, field)) {
        return (Bytes){0};
    }
    return bytes_of(fields->base + fields->values[field].offset, fields->values[field].size);
}

/* The range of `prefix`, or of `from` and `to`. `space` has room for the prefix. */
KeyRange fields_range(const Fields *fields, uint8_t *space);
