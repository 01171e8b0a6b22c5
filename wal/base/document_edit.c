/* `add` and `patch`. All of a patch's paths are sorted and then applied in one pass over the
 * document. Where two overlap, the later one wins. */
#include "wal/base/document.h"

#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <math.h>

typedef struct Edit {
    Bytes path;
    Bytes rest;   /* the part of the path below the value at hand */
    Bytes value;  /* empty: remove the field */
    size_t order; /* in which edits take effect, from 1 */
} Edit;

/* The edits that reach one value. Those up to `since` were overwritten further up. */
typedef struct Edits {
    Edit *items;
    size_t count;
    size_t since;
} Edits;

/* The edits that reach one field of a map. */
typedef struct Field {
    Bytes name;
    Edits edits;
    size_t made; /* the order of the first edit that sets it or something in it; 0 if none does */
    bool seen;
    bool removed;
} Field;

static Status edit_value(Bytes old, Edits edits, Buffer *out, Error *error);

/* By path, part by part, and then in order. */
static int compare_edits(const void *left, const void *right)
{
    const Edit *a = left;
    const Edit *b = right;
    Bytes rest_a = a->path;
    Bytes rest_b = b->path;

    while (rest_a.size > 0 || rest_b.size > 0) {
        int order = bytes_compare(document_path_take(&rest_a), document_path_take(&rest_b));

        if (order != 0) {
            return order;
        }
    }
    return (a->order > b->order) - (a->order < b->order);
}

static int compare_field_names(const void *left, const void *right)
{
    return bytes_compare(((const Field *)left)->name, ((const Field *)right)->name);
}

static int compare_fields_made(const void *left, const void *right)
{
    const Field *a = left;
    const Field *b = right;

    return (a->made > b->made) - (a->made < b->made);
}

/* Takes one part off each edit's path, and groups the edits by it. Returns the count of fields. */
static size_t group_by_field(Edits edits, Field *fields)
{
    size_t count = 0;

    for (Edit *edit = edits.items; edit < edits.items + edits.count; edit++) {
        Bytes name = document_path_take(&edit->rest);

        if (count == 0 || !bytes_equal(fields[count - 1].name, name)) {
            fields[count++] = (Field){.name = name, .edits = {edit, 0, edits.since}};
        }
        Field *field = &fields[count - 1];

        field->edits.count++;
        if (edit->value.size == 0) {
            field->removed |= edit->rest.size == 0;
        } else if (edit->order > edits.since && (field->made == 0 || edit->order < field->made)) {
            field->made = edit->order;
        }
    }
    return count;
}

/* Appends the field and counts it, unless it is removed; its edits must be possible even then. */
static Status edit_field(const Field *field, Bytes old, Buffer *out, size_t *count, Error *error)
{
    size_t start = out->size;

    pack_str(out, field->name);
    TRY(edit_value(old, field->edits, out, error));
    if (field->removed) {
        out->size = start;
    } else {
        ++*count;
    }
    return STATUS_OK;
}

static Field *find_field(Field *fields, size_t count, Bytes encoded_name)
{
    Item name;

    if (!unpack_item(&encoded_name, &name) || name.type != ITEM_STR) {
        return NULL;
    }
    return bsearch(&(Field){.name = name.bytes}, fields, count, sizeof *fields,
                   compare_field_names);
}

/* Old fields keep their places, and new ones follow in the order set. Of a name that a map holds
 * twice, the first is the field; an edit of it drops the others. */
static Status edit_fields(Bytes pairs, Field *fields, size_t field_count, Buffer *out,
                          size_t *count, Error *error)
{
    Bytes name;
    Bytes value;

    while (unpack_value(&pairs, &name) && unpack_value(&pairs, &value)) {
        Field *field = find_field(fields, field_count, name);

        if (field == NULL) {
            buffer_append(out, bytes_of(name.data, name.size + value.size));
            ++*count;
        } else if (!field->seen) {
            field->seen = true;
            TRY(edit_field(field, value, out, count, error));
        }
    }
    qsort(fields, field_count, sizeof *fields, compare_fields_made);
    for (size_t i = 0; i < field_count; i++) {
        if (!fields[i].seen && fields[i].made != 0) {
            TRY(edit_field(&fields[i], (Bytes){0}, out, count, error));
        }
    }
    return STATUS_OK;
}

static Status edit_map(Bytes pairs, Edits edits, Buffer *out, Error *error)
{
    Field *fields = memory_zeroed(edits.count, sizeof *fields);
    Buffer body = {0};
    size_t count = 0;
    Status status = edit_fields(pairs, fields, group_by_field(edits, fields), &body, &count, error);

    pack_map(out, count);
    buffer_append(out, buffer_bytes(&body));
    buffer_free(&body);
    free(fields);
    return status;
}

static Item first_item(Bytes *value)
{
    Item item;
    bool well_formed = unpack_item(value, &item);

    ASSERT(well_formed);
    return item;
}

/* What is not a map has nothing to remove, and nowhere to set a field. */
static Status keep_other(Bytes old, Edits edits, Buffer *out, Error *error)
{
    for (const Edit *edit = edits.items; edit < edits.items + edits.count; edit++) {
        if (edit->value.size > 0 && edit->order > edits.since) {
            return FAIL(error, STATUS_BAD_REQUEST,
                        "the field %s cannot be set: it would lie in %s, not in a map",
                        text_quote(edit->path).text, item_type_name(first_item(&old).type));
        }
    }
    buffer_append(out, old);
    return STATUS_OK;
}

static Status edit_value(Bytes old, Edits edits, Buffer *out, Error *error)
{
    /* The edits of the value itself sort before those of its fields. */
    for (; edits.count > 0 && edits.items->rest.size == 0; edits.items++, edits.count--) {
        if (edits.items->value.size > 0 && edits.items->order > edits.since) {
            old = edits.items->value;
            edits.since = edits.items->order;
        }
    }
    Bytes pairs = old;

    if (old.size > 0 && (edits.count == 0 || first_item(&pairs).type != ITEM_MAP)) {
        return keep_other(old, edits, out, error);
    }
    return edit_map(pairs, edits, out, error);
}

static Status apply(Bytes old, Edits edits, Buffer *out, Error *error)
{
    size_t start = out->size;

    qsort(edits.items, edits.count, sizeof(Edit), compare_edits);
    Status status = edit_value(old, edits, out, error);

    if (status == STATUS_OK) {
        status = document_check(bytes_after(buffer_bytes(out), start), error);
    }
    if (status != STATUS_OK) {
        out->size = start;
    }
    return status;
}

/* Reads `count` more edits: paths, each followed by a value if `with_values`. */
static Status read_edits(Bytes in, size_t count, bool with_values, Edits *edits, Error *error)
{
    for (size_t i = 0; i < count; i++) {
        Edit edit = {.order = edits->count + 1};

        if (!unpack_bytes(&in, &edit.path) || (with_values && !unpack_value(&in, &edit.value))) {
            return FAIL(error, STATUS_BAD_REQUEST, "the fields in \"%s\" must be strings",
                        with_values ? "set" : "unset");
        }
        TRY(document_check_path(edit.path, error));
        edit.rest = edit.path;
        edits->items[edits->count++] = edit;
    }
    return STATUS_OK;
}

Status document_patch(Bytes old, Bytes set, Bytes unset, Buffer *out, Error *error)
{
    size_t set_count = 0;
    size_t unset_count = 0;
    Bytes pairs = old;
    ItemType type = old.size == 0 ? ITEM_MAP : first_item(&pairs).type;

    if ((set.size > 0 && !unpack_map(&set, &set_count)) ||
        (unset.size > 0 && !unpack_array(&unset, &unset_count))) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"set\" must be a map, and \"unset\" a list");
    }
    if (set_count + unset_count > PATCH_FIELDS_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the patch names %zu fields, over the limit of %d",
                    set_count + unset_count, PATCH_FIELDS_MAX);
    }
    if (type != ITEM_MAP) {
        return FAIL(error, STATUS_BAD_REQUEST, "the value is %s, and only a map can be patched",
                    item_type_name(type));
    }
    Edits edits = {.items = memory_zeroed(set_count + unset_count, sizeof(Edit))};
    Status status = read_edits(set, set_count, true, &edits, error);

    if (status == STATUS_OK) {
        status = read_edits(unset, unset_count, false, &edits, error);
    }
    if (status == STATUS_OK) {
        status = apply(old, edits, out, error);
    }
    free(edits.items);
    return status;
}

static bool is_number(const Item *item)
{
    return item->type == ITEM_UINT || item->type == ITEM_INT || item->type == ITEM_FLOAT;
}

static __int128 integer_of(const Item *item)
{
    return item->type == ITEM_INT ? (__int128)item->negative : (__int128)item->natural;
}

static double real_of(const Item *item)
{
    return item->type == ITEM_FLOAT ? item->real : (double)integer_of(item);
}

static Status add_numbers(Bytes old, Bytes by, Buffer *sum, Error *error)
{
    Item a = old.size == 0 ? (Item){.type = ITEM_UINT} : first_item(&old);
    Item b = first_item(&by);

    if (!is_number(&b)) {
        return FAIL(error, STATUS_BAD_REQUEST, "\"by\" must be a number, not %s",
                    item_type_name(b.type));
    }
    if (!is_number(&a)) {
        return FAIL(error, STATUS_BAD_REQUEST, "cannot add to %s, only to a number",
                    item_type_name(a.type));
    }
    if (a.type == ITEM_FLOAT || b.type == ITEM_FLOAT) {
        double real = real_of(&a) + real_of(&b);

        if (!isfinite(real)) {
            return FAIL(error, STATUS_BAD_REQUEST, "the sum is not a finite number");
        }
        pack_double(sum, real);
        return STATUS_OK;
    }
    __int128 integer = integer_of(&a) + integer_of(&b);

    if (integer < INT64_MIN || integer > INT64_MAX) {
        return FAIL(error, STATUS_BAD_REQUEST, "the sum overflows a signed 64-bit integer");
    }
    pack_int(sum, (int64_t)integer);
    return STATUS_OK;
}

Status document_add(Bytes old, Bytes path, Bytes by, Buffer *out, Buffer *sum, Error *error)
{
    size_t start = sum->size;
    Bytes number = {0};

    if (path.size > 0) {
        TRY(document_check_path(path, error));
    }
    TRY(add_numbers(document_field(old, path, &number) ? number : (Bytes){0}, by, sum, error));
    Edit edit = {path, path, bytes_after(buffer_bytes(sum), start), 1};
    Status status = apply(old, (Edits){&edit, 1, 0}, out, error);

    if (status != STATUS_OK) {
        sum->size = start;
    }
    return status;
}
