/* The fields of a request, or the items of one of its lists, as they are being encoded. The first
 * bad argument is remembered, so that only the end needs checking. */
#pragma once

#include "node/client/support.h"

typedef enum Fault {
    FAULT_NONE,
    FAULT_VALUE,
    FAULT_SIZE,
    FAULT_NULL,
    FAULT_RANGE,
    FAULT_VIEW,
    FAULT_CONDITION,
} Fault;

/* All zeros is empty. */
typedef struct Fields {
    Buffer encoded;
    size_t count;
    Fault fault;
} Fields;

void fields_number(Fields *fields, const char *name, uint64_t number);
/* Adds nothing if the flag is false. */
void fields_flag(Fields *fields, const char *name, bool flag);
void fields_string(Fields *fields, const char *name, const char *text);
void fields_key(Fields *fields, const char *name, TideBytes key);
void fields_value(Fields *fields, const char *name, TideValue value);
/* Adds nothing if there is no value. */
void fields_optional(Fields *fields, const char *name, TideValue value);
void fields_range(Fields *fields, TideRange range);
void fields_query(Fields *fields, TideQuery query);
void fields_view(Fields *fields, TideView view);
/* Adds nothing if the list is empty. */
void fields_list(Fields *fields, const char *name, const Fields *list);
void fields_append(Fields *fields, const Fields *more);

/* Makes the fields that are added between the two calls one map, the next item of a list. */
typedef struct ItemMark {
    size_t offset;
    size_t count;
} ItemMark;

static inline ItemMark fields_end(const Fields *list)
{
    return (ItemMark){list->encoded.size, list->count};
}

ItemMark fields_open_item(Fields *list);
void fields_close_item(Fields *list, ItemMark mark);
/* Takes back the item that was opened at `mark` and all after it, and any fault. */
void fields_truncate(Fields *list, ItemMark mark);

/* Adds an item to a list of conditions, unless the condition is TIDE_ALWAYS. */
void fields_condition_item(Fields *list, TideBytes key, TideCondition condition);

/* Reports the remembered fault, or that the fields are too large for a request. */
MUST_USE TideStatus fields_check(const Fields *fields);
void fields_free(Fields *fields);
