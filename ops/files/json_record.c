#include "ops/files/json_record.h"

#include "ops/files/entry_line.h"
#include "ops/files/names.h"
#include "wal/base/document.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

static Status append_key(Bytes encoded, const char *field, RecordBuffer *buffer, Error *error)
{
    Item key;
    bool well_formed = unpack_item(&encoded, &key);

    ASSERT(well_formed);
    switch (key.type) {
    case ITEM_STR:
    case ITEM_BIN:
        buffer_append(&buffer->key, key.bytes);
        return STATUS_OK;
    case ITEM_UINT:
        buffer_printf(&buffer->key, "%" PRIu64, key.natural);
        return STATUS_OK;
    case ITEM_INT:
        buffer_printf(&buffer->key, "%" PRId64, key.negative);
        return STATUS_OK;
    default:
        return FAIL_AT_LINE(error, buffer->line, "a key is a string, an integer or bytes",
                            "the key field %s is %s", text_quote(bytes_of_string(field)).text,
                            item_type_name(key.type));
    }
}

static bool is_list_of_maps(Bytes value)
{
    size_t count;

    return unpack_array(&value, &count) && count > 0 && unpack_map(&value, &count);
}

static Status refuse_keyless(Bytes document, const char *field, uint64_t line, Error *error)
{
    NameList names = {0};
    Bytes name;
    Bytes value;
    size_t count = 0;

    if (field == NULL) {
        error_format(error, STATUS_USAGE,
                     "line %" PRIu64 ": the record is not an export's, and no --key is given",
                     line);
    } else {
        error_format(error, STATUS_BAD_REQUEST, "line %" PRIu64 ": the record has no field %s",
                     line, text_quote(bytes_of_string(field)).text);
    }
    bool is_map = unpack_map(&document, &count);
    while (is_map && unpack_bytes(&document, &name) && unpack_value(&document, &value)) {
        if (is_list_of_maps(value) && line == 1) {
            error_format_hint(error, "if the records are the items of a field, add --records %s",
                              text_quote(name).text);
            return error->status;
        }
        name_list_add(&names, name);
    }
    error_format_hint(error, "--key names the field that holds the key; this record has %s",
                      count == 0 ? "none" : names.text);
    return error->status;
}

static Status extract_entry(const EntryLine *entry, RecordBuffer *buffer, Error *error)
{
    TRY(append_key(entry->key, "key", buffer, error));
    if (entry_line_value(entry, &buffer->value, error) != STATUS_OK) {
        error_prefix(error, "line %" PRIu64 ": ", buffer->line);
        return error->status;
    }
    return STATUS_OK;
}

Status json_record_extract(Bytes document, const char *field, RecordBuffer *buffer, Error *error)
{
    EntryLine entry;
    Bytes key;

    /* Whoever gives an export `--key key` wants its values back, not wrapped in its lines. */
    if ((field == NULL || strcmp(field, "key") == 0) && entry_line_read(document, &entry) &&
        (field == NULL || entry.version.size > 0)) {
        return extract_entry(&entry, buffer, error);
    }
    if (field == NULL || (!unpack_field(document, bytes_of_string(field), &key) &&
                          !document_field(document, bytes_of_string(field), &key))) {
        return refuse_keyless(document, field, buffer->line, error);
    }
    buffer_append(&buffer->value, document);
    return append_key(key, field, buffer, error);
}
