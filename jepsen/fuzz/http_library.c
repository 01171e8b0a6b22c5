#include "jepsen/fuzz/http_library.h"

#include "wal/base/memory.h"

#include <strings.h>

const char *look_up(const SplitRequest *split, enum MHD_ValueKind kind,
                    const char *name) __asm__("__wrap_MHD_lookup_connection_value");
enum MHD_Result look_up_sized(const SplitRequest *split, enum MHD_ValueKind kind, const char *name,
                              size_t name_size, const char **value,
                              size_t *value_size) __asm__("__wrap_MHD_lookup_connection_value_n");
int visit_fields(const SplitRequest *split, enum MHD_ValueKind kind, MHD_KeyValueIterator visit,
                 void *context) __asm__("__wrap_MHD_get_connection_values");

static void add_fields(SplitRequest *split, enum MHD_ValueKind kind, char *text)
{
    bool headers = kind == MHD_HEADER_KIND;

    while (text != NULL && split->count < SPLIT_FIELDS_MAX) {
        char *value = strsep(&text, headers ? "\n" : "&");
        const char *name = strsep(&value, headers ? ":" : "=");

        if (!headers || value != NULL) {
            split->fields[split->count++] =
                (SplitField){kind, name, headers ? value + strspn(value, " ") : value};
        }
    }
}

void http_library_split(Bytes text, SplitRequest *split)
{
    const uint8_t *gap = memmem(text.data, text.size, "\n\n", 2);
    size_t head_size = gap != NULL ? (size_t)(gap - text.data) : text.size;

    *split = (SplitRequest){.head = strndup((const char *)text.data, head_size)};
    ASSERT(split->head != NULL);
    split->request.http = (struct MHD_Connection *)split;
    split->request.body = bytes_after(text, gap != NULL ? head_size + 2 : head_size);

    char *headers = split->head;
    char *line = strsep(&headers, "\n");
    split->request.method = strsep(&line, " ");
    split->path = line != NULL ? strsep(&line, "?") : "";
    add_fields(split, MHD_GET_ARGUMENT_KIND, line);
    add_fields(split, MHD_HEADER_KIND, headers);
    split->request.version = look_up(split, MHD_HEADER_KIND, "Host") != NULL ? MHD_HTTP_VERSION_1_1
                                                                             : MHD_HTTP_VERSION_1_0;
}

enum MHD_Result look_up_sized(const SplitRequest *split, enum MHD_ValueKind kind, const char *name,
                              size_t name_size, const char **value, size_t *value_size)
{
    ASSERT(name_size == strlen(name) && value_size == NULL);
    for (const SplitField *field = split->fields; field < split->fields + split->count; field++) {
        if (field->kind == kind && strcasecmp(field->name, name) == 0) {
            *value = field->value;
            return MHD_YES;
        }
    }
    return MHD_NO;
}

const char *look_up(const SplitRequest *split, enum MHD_ValueKind kind, const char *name)
{
    const char *value = NULL;

    look_up_sized(split, kind, name, strlen(name), &value, NULL);
    return value;
}

int visit_fields(const SplitRequest *split, enum MHD_ValueKind kind, MHD_KeyValueIterator visit,
                 void *context)
{
    int visited = 0;

    for (const SplitField *field = split->fields; field < split->fields + split->count; field++) {
        if (field->kind == kind) {
            visited++;
            if (visit(context, kind, field->name, field->value) == MHD_NO) {
                break;
            }
        }
    }
    return visited;
}
