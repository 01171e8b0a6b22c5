#include "ops/files/entry_line.h"

#include "node/json/json.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <math.h>

#define EXPORT_VERSION 1

/* As node/json packs it. Packs nothing for an extension value, which so counts as changed. */
static void repack(const Item *item, Buffer *out)
{
    switch (item->type) {
    case ITEM_NIL:
        pack_nil(out);
        break;
    case ITEM_BOOL:
        pack_bool(out, item->boolean);
        break;
    case ITEM_UINT:
        pack_uint(out, item->natural);
        break;
    case ITEM_INT:
        pack_int(out, item->negative);
        break;
    case ITEM_FLOAT:
        pack_double(out, isnan(item->real) ? NAN : item->real);
        break;
    case ITEM_STR:
        pack_str(out, item->bytes);
        break;
    case ITEM_BIN:
        pack_bin(out, item->bytes);
        break;
    case ITEM_ARRAY:
        pack_array(out, item->count);
        break;
    case ITEM_MAP:
        pack_map(out, item->count);
        break;
    case ITEM_EXT:
        break;
    }
}

/* Borrows the space past the end of `scratch`. */
static bool survives_json(Bytes value, Buffer *scratch)
{
    size_t start = scratch->size;
    Item item;

    for (Bytes rest = value; unpack_item(&rest, &item);) {
        repack(&item, scratch);
    }
    bool same = bytes_equal(bytes_after(buffer_bytes(scratch), start), value);
    scratch->size = start;
    return same;
}

Status entry_line_write(Bytes key, Bytes value, Buffer *out, Error *error)
{
    Buffer map = {0};
    size_t opened = pack_map_open(&map);
    bool survives = survives_json(value, out);

    pack_key_field(&map, "key", key);
    pack_string(&map, "value");
    buffer_append(&map, value);
    if (!survives) {
        pack_string(&map, "msgpack");
        pack_bin(&map, value);
    }
    pack_uint_field(&map, "tidemark", EXPORT_VERSION);
    pack_close(&map, opened, survives ? 3 : 4);

    Status status = json_from_msgpack(buffer_bytes(&map), out, error);
    buffer_free(&map);
    return status;
}

bool entry_line_read(Bytes map, EntryLine *entry)
{
    Bytes unused;
    const struct {
        const char *name;
        Bytes *place;
    } fields[] = {
        {"key", &entry->key},         {"value", &entry->value}, {"tidemark", &entry->version},
        {"msgpack", &entry->msgpack}, {"commit", &unused},      {"created", &unused},
        {"version", &unused},         {"lease", &unused},
    };
    size_t unknown = 0;
    Bytes name;
    Bytes value;

    *entry = (EntryLine){0};
    bool is_map = unpack_map(&map, &unknown);
    while (is_map && unpack_bytes(&map, &name) && unpack_value(&map, &value)) {
        for (size_t i = 0; i < COUNT_OF(fields); i++) {
            if (bytes_equal(name, bytes_of_string(fields[i].name))) {
                *fields[i].place = value;
                unknown--;
            }
        }
    }
    return entry->key.size > 0 && entry->value.size > 0 &&
           (entry->version.size > 0 || unknown == 0);
}

static bool have_same_json(Bytes one, Bytes other)
{
    Buffer one_text = {0};
    Buffer other_text = {0};
    Error ignored;
    bool same = json_from_msgpack(one, &one_text, &ignored) == STATUS_OK &&
                json_from_msgpack(other, &other_text, &ignored) == STATUS_OK &&
                bytes_equal(buffer_bytes(&one_text), buffer_bytes(&other_text));

    buffer_free(&one_text);
    buffer_free(&other_text);
    return same;
}

Status entry_line_value(const EntryLine *entry, Buffer *value, Error *error)
{
    Bytes field = entry->version;
    Bytes exact;
    uint64_t version;

    if (field.size > 0 && (!unpack_uint(&field, &version) || version != EXPORT_VERSION)) {
        error_format(error, STATUS_BAD_REQUEST, "the export's version is not %d", EXPORT_VERSION);
        error_format_hint(error, "import it with the release that wrote it, or a later one");
        return STATUS_BAD_REQUEST;
    }
    /* Someone who edits a value will not think of editing its encoding too. */
    field = entry->msgpack;
    bool unedited = unpack_bytes(&field, &exact) && have_same_json(exact, entry->value);
    buffer_append(value, unedited ? exact : entry->value);
    return STATUS_OK;
}
