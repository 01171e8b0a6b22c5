#include "ops/files/account.h"

#include "ops/command/output.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

static void print_account(const Loader *loader)
{
    for (size_t i = 0; i < loader->span_count; i++) {
        const Span *span = &loader->spans[i];
        SCOPED(buffer_free) Buffer fate = {0};

        if (span->commit != 0) {
            buffer_printf(&fate, "were committed, by commit %" PRIu64, span->commit);
        } else {
            buffer_printf(&fate, "got no answer, and may yet commit");
        }
        output_remark(
            "note", "records %" PRIu64 " to %" PRIu64 " (lines %" PRIu64 " to %" PRIu64 ") %s",
            span->first, span->last, span->first_line, span->last_line, (const char *)fate.data);
    }
    output_remark("note", "%s",
                  loader->span_count == 0
                      ? "nothing was committed"
                      : "no other record was committed; importing the whole file again is safe");
}

static void pack_spans(const Loader *loader, bool committed, Buffer *out)
{
    size_t opened = pack_array_open(out);
    size_t count = 0;

    for (size_t i = 0; i < loader->span_count; i++) {
        const Span *span = &loader->spans[i];

        if ((span->commit != 0) == committed) {
            pack_map(out, committed ? 5 : 4);
            pack_uint_field(out, "first_record", span->first);
            pack_uint_field(out, "last_record", span->last);
            pack_uint_field(out, "first_line", span->first_line);
            pack_uint_field(out, "last_line", span->last_line);
            if (committed) {
                pack_uint_field(out, "commit", span->commit);
            }
            count++;
        }
    }
    pack_close(out, opened, count);
}

void account_give(Console *console, const Loader *loader, const Error *error)
{
    SCOPED(map_free) Map map = {0};
    Bytes refusal = buffer_bytes(&console->refusal);
    size_t count;
    Bytes name;
    Bytes value;

    if (!console->json) {
        print_account(loader);
        return;
    }
    if (!unpack_map(&refusal, &count)) {
        map_add_string(&map, "error", status_name(error->status));
    }
    while (unpack_bytes(&refusal, &name) && unpack_value(&refusal, &value)) {
        buffer_append(map_field_of(&map, name), value);
    }
    pack_spans(loader, true, map_field(&map, "committed"));
    pack_spans(loader, false, map_field(&map, "unknown"));

    TideValue whole = map_value(&map);
    buffer_clear(&console->refusal);
    buffer_append(&console->refusal, value_encoding(&whole));
}
