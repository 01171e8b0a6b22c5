#include "ops/command/output.h"

#include "node/json/json.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define TABLE_COLUMNS_MAX 10

/* Why standard output first failed; errno does not last until someone asks. */
static int output_errno;

/* Escapes control characters and invalid UTF-8, except the bytes in `kept`, and puts a backslash
 * before those in `marked`. */
static void format_escaped(Bytes text, const char *kept, const char *marked, Buffer *out)
{
    while (text.size > 0) {
        uint8_t byte = text.data[0];
        size_t size = text_character_size(text);

        if ((size == 0 || text_starts_with_control(text)) &&
            (byte == '\0' || strchr(kept, byte) == NULL)) {
            buffer_printf(out, "\\x%02x", byte);
            size = 1;
        } else {
            buffer_append(out, bytes_of("\\", strchr(marked, byte) != NULL));
            buffer_append(out, bytes_of(text.data, size));
        }
        text = bytes_after(text, size);
    }
}

void format_word(Bytes bytes, Buffer *out)
{
    size_t start = out->size;

    format_escaped(bytes, "", " \"'\\", out);
    if (out->size - start != bytes.size || bytes.size == 0 ||
        strchr("#{[", bytes.data[0]) != NULL) {
        out->size = start;
        buffer_printf(out, "\"");
        format_escaped(bytes, "", "\"\\", out);
        buffer_printf(out, "\"");
    }
}

static void format_json(TideValue value, Buffer *out)
{
    Error error;

    /* Only a faulty server sends such a value. It must not pass for data. */
    if (json_from_msgpack(value_encoding(&value), out, &error) != STATUS_OK) {
        output_remark("error", "a reply cannot be read: %s", error.message);
        output_errno = EBADMSG;
    }
}

void format_entry_value(const TideEntry *entry, Buffer *out)
{
    if (entry->deleted) {
        buffer_printf(out, "(deleted)");
    } else {
        format_json(entry->value, out);
    }
}

void format_entry(const TideEntry *entry, Buffer *out)
{
    format_word(bytes_from_tide(entry->key), out);
    if (entry->deleted || entry->value.size > 0) {
        buffer_printf(out, "\t");
        format_entry_value(entry, out);
    }
}

static void note_failure(bool failed)
{
    if (failed && output_errno == 0) {
        output_errno = errno != 0 ? errno : EIO;
    }
}

static void write_bytes(Bytes bytes)
{
    note_failure(bytes.size > 0 && fwrite(bytes.data, 1, bytes.size, stdout) != bytes.size);
}

void output_line(const Buffer *line)
{
    write_bytes(buffer_bytes(line));
    write_bytes(bytes_of_string("\n"));
}

void output_json(TideValue value)
{
    SCOPED(buffer_free) Buffer line = {0};

    format_json(value, &line);
    output_line(&line);
}

void output_raw(Bytes bytes)
{
    SCOPED(buffer_free) Buffer escaped = {0};

    if (isatty(STDOUT_FILENO)) {
        format_escaped(bytes, "\n\t", "", &escaped);
        bytes = buffer_bytes(&escaped);
    }
    write_bytes(bytes);
}

static bool as_string(TideValue value, Bytes *string)
{
    Bytes encoded = bytes_of(value.data, value.size);
    Item item;

    if (!unpack_item(&encoded, &item) || item.type != ITEM_STR) {
        return false;
    }
    *string = item.bytes;
    return true;
}

void output_value(TideValue value)
{
    Bytes string;

    if (as_string(value, &string)) {
        output_raw(string);
        write_bytes(bytes_of_string("\n"));
    } else {
        output_json(value);
    }
}

static void format_cell(TideValue value, Buffer *out)
{
    Bytes string;

    if (value_encoding(&value).size == 0 || tide_is_nil(value)) {
        buffer_printf(out, "-");
    } else if (as_string(value, &string)) {
        format_word(string, out);
    } else {
        format_json(value, out);
    }
}

void output_fields(const Console *console, TideValue map)
{
    SCOPED(buffer_free) Buffer line = {0};
    TideItems items = tide_items(map);
    TideValue item;

    if (console->json) {
        output_json(map);
        return;
    }
    for (size_t i = 0; tide_items_next(&items, &item); i++) {
        buffer_printf(&line, "%s", i == 0 ? "" : i % 2 == 1 ? " " : ", ");
        format_cell(item, &line);
    }
    output_line(&line);
}

void output_number(const Console *console, const char *name, uint64_t number)
{
    SCOPED(map_free) Map map = {0};

    map_add_number(&map, name, number);
    output_fields(console, map_value(&map));
}

void output_answer(const Console *console, const char *name, uint64_t number)
{
    if (console->json) {
        output_number(console, name, number);
    } else {
        output_json(tide_uint(number));
    }
}

void entry_to_map(const TideEntry *entry, Map *map)
{
    pack_key(map_field(map, "key"), bytes_from_tide(entry->key));
    if (entry->value.size > 0) {
        buffer_append(map_field(map, "value"), value_encoding(&entry->value));
    }
    map_add_number(map, "commit", entry->commit);
    if (entry->deleted) {
        pack_bool(map_field(map, "deleted"), true);
        return;
    }
    map_add_number(map, "created", entry->created);
    map_add_number(map, "version", entry->version);
    if (entry->lease != 0) {
        map_add_number(map, "lease", entry->lease);
    }
}

/* Lays out one line, and widens the columns that are too narrow for it. No row is the heading. */
static void format_row(const TideValue *row, const char *const *columns, size_t *widths,
                       Buffer *line)
{
    buffer_clear(line);
    for (size_t i = 0; columns[i] != NULL; i++) {
        size_t start = line->size;
        size_t width = 0;

        ASSERT(i < TABLE_COLUMNS_MAX);
        if (row != NULL) {
            format_cell(tide_field(*row, columns[i]), line);
        }
        for (const char *letter = columns[i]; row == NULL && *letter != '\0'; letter++) {
            buffer_printf(line, "%c", toupper(*letter));
        }
        for (size_t at = start; at < line->size; at++) {
            width += (line->data[at] & 0xc0) != 0x80;
        }
        widths[i] = max_u64(widths[i], width);
        if (columns[i + 1] != NULL) {
            buffer_printf(line, "%*s", (int)(widths[i] - width + 2), "");
        }
    }
}

void output_table(const Console *console, TideValue rows, const char *const *columns)
{
    SCOPED(buffer_free) Buffer line = {0};
    size_t widths[TABLE_COLUMNS_MAX] = {0};
    TideValue row;

    for (TideItems items = tide_items(rows); tide_items_next(&items, &row);) {
        if (console->json) {
            output_json(row);
        } else {
            format_row(&row, columns, widths, &line);
        }
    }
    if (!console->json) {
        format_row(NULL, columns, widths, &line);
        output_line(&line);
        for (TideItems items = tide_items(rows); tide_items_next(&items, &row);) {
            format_row(&row, columns, widths, &line);
            output_line(&line);
        }
    }
}

Status output_check(Error *error)
{
    if (output_errno != 0) {
        return FAIL(error, STATUS_DISK, "the output is incomplete: %s", strerror(output_errno));
    }
    return STATUS_OK;
}

Status output_flush(Error *error)
{
    note_failure(fflush(stdout) != 0 || ferror(stdout));
    return output_check(error);
}

static void print_remark_line(const Buffer *line)
{
    /* What was printed before it should be seen before it. */
    note_failure(fflush(stdout) != 0);
    fprintf(stderr, "%.*s\n", (int)line->size, (const char *)line->data);
}

void output_remark(const char *label, const char *format, ...)
{
    SCOPED(buffer_free) Buffer line = {0};
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    buffer_printf(&line, "%s: ", label);
    format_escaped(bytes_of_string(text), "", "", &line);
    print_remark_line(&line);
}

static void print_error_as_json(TideValue refusal, const Error *error)
{
    SCOPED(map_free) Map map = {0};
    SCOPED(buffer_free) Buffer line = {0};
    TideItems items = tide_items(refusal);
    TideValue name;
    TideValue value;
    Bytes text;

    if (refusal.size == 0) {
        map_add_string(&map, "error", status_name(error->status));
    }
    while (tide_items_next(&items, &name) && tide_items_next(&items, &value)) {
        if (as_string(name, &text) && !bytes_equal(text, bytes_of_string("message"))) {
            buffer_append(map_field_of(&map, text), value_encoding(&value));
        }
    }
    pack_string(map_field(&map, "message"), error->message);
    if (error->hint[0] != '\0') {
        pack_string(map_field(&map, "hint"), error->hint);
    }
    format_json(map_value(&map), &line);
    print_remark_line(&line);
}

void output_error(Console *console, const Error *error)
{
    if (console->json) {
        print_error_as_json(value_in(&console->refusal), error);
    } else {
        if (console->refusal.size > 0) {
            output_remark("error", "%s (%s)", error->message, status_name(error->status));
        } else {
            output_remark("error", "%s", error->message);
        }
        if (error->hint[0] != '\0') {
            output_remark("hint", "%s", error->hint);
        }
    }
    buffer_clear(&console->refusal);
}
