#include "ops/files/csv_cell.h"

#include "node/json/json.h"
#include "ops/files/names.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define NUMBER_BYTES_MAX 400

static const struct {
    const char *name;
    const char *form;
} TYPES[] = {
    [CELL_STRING] = {"string"},
    [CELL_INT] = {"int", "an int is digits with an optional sign, within 64 bits"},
    [CELL_FLOAT] = {"float", "a float is written as 1234.5, or with --decimal-comma as 1234,5; "
                             "it has no unit, and no marks between thousands"},
    [CELL_BOOL] = {"bool", "a bool is true, false, yes, no, 1 or 0"},
    [CELL_JSON] = {"json", "a json cell is one JSON value, its strings in double quotes"},
};

Status cell_type_take(Bytes *list, Bytes *column, CellType *type, Error *error)
{
    /* A column's name may have commas and colons; a type ends it. */
    for (size_t colon = 0; colon < list->size; colon++) {
        if (list->data[colon] != ':') {
            continue;
        }
        Bytes rest = bytes_after(*list, colon + 1);
        const uint8_t *comma = memchr(rest.data, ',', rest.size);
        Bytes name = bytes_of(rest.data, comma == NULL ? rest.size : (size_t)(comma - rest.data));

        for (*type = 0; *type < COUNT_OF(TYPES); ++*type) {
            if (name_matches(name_trim(name), bytes_of_string(TYPES[*type].name))) {
                *column = name_trim(bytes_of(list->data, colon));
                *list = bytes_after(rest, name.size + (comma != NULL));
                return STATUS_OK;
            }
        }
    }
    error_format(error, STATUS_USAGE, "--types has %s where COLUMN:TYPE should be",
                 text_quote(*list).text);
    error_format_hint(error, "the types are string, int, float, bool and json, as in "
                             "--types age:int,price:float");
    return STATUS_USAGE;
}

/* Copies the cell as a C string, if it has only `allowed` characters. That keeps out what else the
 * C library takes for a number, such as "0x10" and "nan". */
static bool copy_number(Bytes cell, const char *allowed, char text[NUMBER_BYTES_MAX])
{
    if (cell.size >= NUMBER_BYTES_MAX) {
        return false;
    }
    memcpy(text, cell.data, cell.size);
    text[cell.size] = '\0';
    return strspn(text, allowed) == cell.size;
}

static bool pack_as_int(Bytes cell, Buffer *out)
{
    char text[NUMBER_BYTES_MAX];
    char *end;

    if (!copy_number(cell, "+-0123456789", text)) {
        return false;
    }
    errno = 0;
    bool negative = text[0] == '-';
    uint64_t bits = negative ? (uint64_t)strtoll(text, &end, 10) : strtoull(text, &end, 10);
    bool valid = errno == 0 && *end == '\0';
    if (negative) {
        pack_int(out, (int64_t)bits);
    } else {
        pack_uint(out, bits);
    }
    return valid;
}

static bool pack_as_float(Bytes cell, bool decimal_comma, Buffer *out)
{
    char text[NUMBER_BYTES_MAX];
    char *end;

    if (!copy_number(cell, decimal_comma ? "+-0123456789eE," : "+-0123456789eE.", text)) {
        return false;
    }
    char *comma = strchr(text, ',');
    if (comma != NULL) {
        *comma = '.';
    }
    double number = strtod(text, &end);
    pack_double(out, number);
    return *end == '\0' && isfinite(number);
}

static bool pack_as_bool(Bytes cell, Buffer *out)
{
    static const char *const words[] = {"false", "true", "no", "yes", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (name_matches(cell, bytes_of_string(words[i]))) {
            pack_bool(out, i % 2 == 1);
            return true;
        }
    }
    return false;
}

Status cell_pack(Bytes cell, CellType type, bool decimal_comma, Buffer *out, Error *error)
{
    if (type == CELL_STRING) {
        pack_str(out, cell);
        return STATUS_OK;
    }
    cell = name_trim(cell);
    if (cell.size == 0) {
        pack_nil(out);
        return STATUS_OK;
    }
    bool valid = type == CELL_INT     ? pack_as_int(cell, out)
                 : type == CELL_FLOAT ? pack_as_float(cell, decimal_comma, out)
                 : type == CELL_BOOL  ? pack_as_bool(cell, out)
                                      : json_to_msgpack(cell, out, error) == STATUS_OK;
    if (!valid) {
        error_format(error, STATUS_BAD_REQUEST, "%s is not of type %s", text_quote(cell).text,
                     TYPES[type].name);
        error_format_hint(error, "%s", TYPES[type].form);
        return STATUS_BAD_REQUEST;
    }
    return STATUS_OK;
}
