#include "node/settings/file.h"

#include "node/settings/value.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <errno.h>
#include <iconv.h>
#include <ini.h>

#define FILE_BYTES_MAX (64 * KIB)

typedef struct Reading {
    Configuration *configuration;
    Bytes rest;
    int line;
    bool *seen; /* for each setting */
    int failed_line;
    Error failure;
} Reading;

static Status load(const char *path, Buffer *text, Error *error)
{
    FILE *file = fopen(path, "rbe");
    int failure = errno;

    if (file != NULL) {
        buffer_reserve(text, FILE_BYTES_MAX + 1);
        text->size = fread(text->data, 1, FILE_BYTES_MAX + 1, file);
        failure = ferror(file) ? errno : 0;
        fclose(file);
    }
    if (failure != 0) {
        return FAIL(error, STATUS_USAGE, "cannot read the settings in %s: %s", path,
                    strerror(failure));
    }
    if (text->size > FILE_BYTES_MAX) {
        return FAIL(error, STATUS_USAGE, "%s is over %zu KiB, too long for a file of settings",
                    path, FILE_BYTES_MAX / KIB);
    }
    return STATUS_OK;
}

/* Leaves the text as it is if it cannot be converted. */
static void convert_from_utf16(Buffer *text)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    Buffer converted = {0};

    if ((intptr_t)converter == -1) {
        return;
    }
    buffer_reserve(&converted, 2 * text->size);
    char *from = (char *)text->data;
    char *to = (char *)converted.data;
    size_t unread = text->size;
    size_t room = converted.capacity;
    if (iconv(converter, &from, &unread, &to, &room) != (size_t)-1) {
        text->size = 0;
        buffer_append(text, bytes_of(converted.data, converted.capacity - room));
    }
    buffer_free(&converted);
    iconv_close(converter);
}

static Status decode(const char *path, Buffer *text, Error *error)
{
    if (bytes_start_with(buffer_bytes(text), bytes_of_string("\xff\xfe")) ||
        bytes_start_with(buffer_bytes(text), bytes_of_string("\xfe\xff"))) {
        convert_from_utf16(text);
    }
    if (!text_is_utf8(buffer_bytes(text)) ||
        (text->size > 0 && memchr(text->data, 0, text->size) != NULL)) {
        error_format(error, STATUS_USAGE, "%s is not text in UTF-8 or UTF-16", path);
        error_format_hint(error, "save it as UTF-8");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

/* inih's handler is not told the line, so lines are counted as they are handed over. */
static char *next_line(char *line, int capacity, void *context)
{
    Reading *reading = context;
    Bytes rest = reading->rest;

    if (rest.size == 0 || reading->failed_line != 0) {
        return NULL;
    }
    const uint8_t *end = memchr(rest.data, '\n', rest.size);
    size_t size = end != NULL ? (size_t)(end - rest.data) + 1 : rest.size;
    ASSERT(size < (size_t)capacity);
    memcpy(line, rest.data, size);
    line[size] = '\0';
    reading->rest = bytes_after(rest, size);
    reading->line++;
    return line;
}

static Status assign(Reading *reading, const char *name, const char *value)
{
    const Setting *setting = setting_find(bytes_of_string(name), SOURCE_FILE);
    size_t size = strlen(value);

    if (setting == NULL) {
        return setting_reject(bytes_of_string(name), SOURCE_FILE, &reading->failure);
    }
    if (reading->seen[setting - SETTINGS]) {
        return FAIL(&reading->failure, STATUS_USAGE, "%s is set a second time", name);
    }
    reading->seen[setting - SETTINGS] = true;

    bool quoted = size >= 2 && (value[0] == '"' || value[0] == '\'') && value[size - 1] == value[0];
    char *bare = memory_copy_string(value + quoted);
    bare[quoted ? size - 2 : size] = '\0';
    Status status =
        setting_assign(setting, SOURCE_FILE, bare, reading->configuration, &reading->failure);
    free(bare);
    return status;
}

static int take_pair(void *context, const char *section, const char *key, const char *value)
{
    Reading *reading = context;
    char name[2 * sizeof(Spelling)];

    (void)snprintf(name, sizeof name, "%s%s%s", section, section[0] != '\0' ? "." : "", key);
    if (assign(reading, name, value) != STATUS_OK) {
        reading->failed_line = reading->line;
    }
    return reading->failed_line == 0;
}

static Status parse(const char *path, Bytes text, Configuration *configuration, Error *error)
{
    static char comment_marks[] = ";#";
    Reading reading = {configuration, text, .seen = memory_zeroed(SETTINGS_COUNT, sizeof(bool))};

    /* By default inih cuts a line at 200 bytes, and joins an indented one to the line before. */
    ini_max_line = FILE_BYTES_MAX * 2;
    ini_allow_multiline = false;
    ini_inline_comment_prefixes = comment_marks;
    int line = ini_parse_stream(next_line, &reading, take_pair, &reading);
    free(reading.seen);
    if (line == 0) {
        return STATUS_OK;
    }
    if (line != reading.failed_line) {
        error_format(&reading.failure, STATUS_USAGE, "this is neither a setting nor a section");
        error_format_hint(&reading.failure,
                          "write \"name = value\", \"[section]\" or \"# comment\"");
    }
    error_format(error, STATUS_USAGE, "%s, line %d: %s", path, line, reading.failure.message);
    error_format_hint(error, "%s", reading.failure.hint);
    return STATUS_USAGE;
}

Status settings_read_file(const char *path, Configuration *configuration, Error *error)
{
    Buffer text = {0};
    Status status = load(path, &text, error);

    if (status == STATUS_OK) {
        status = decode(path, &text, error);
    }
    if (status == STATUS_OK) {
        status = parse(path, buffer_bytes(&text), configuration, error);
    }
    buffer_free(&text);
    return status;
}
