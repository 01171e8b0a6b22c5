/* inspect: checks a stopped node's directory or a saved file, and prints what it holds. */
#include "wal/inspect.h"

#include "engine/image.h"
#include "engine/record.h"
#include "engine/view.h"
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/rescue/saved_file.h"
#include "replication/raft/membership.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <sys/stat.h>

static const Flag SUMMARY = {"--summary", FLAG_SWITCH, NULL,
                             "Check everything, but leave out the batches and records"};

typedef struct Report {
    const Console *console;
    bool summary;
    uint64_t checkpoint_blocks;
    CommitId checkpoint_compacted;
    uint64_t batches;
    uint64_t entries;
} Report;

/* Prints the fields as a line about one `type` of thing, and frees them. */
static void print_line(const Report *report, const char *type, Map *fields)
{
    if (report->console->json) {
        map_add_string(fields, "type", type);
    } else {
        output_raw(bytes_of_string(type));
        output_raw(bytes_of_string(": "));
    }
    output_fields(report->console, map_value(fields));
    map_free(fields);
}

static void print_node(void *report, MemberId member, const StoreState *state)
{
    SCOPED(buffer_free) Buffer incarnation = {0};
    Map fields = {0};

    buffer_printf(&incarnation, "%016" PRIx64, state->incarnation);
    map_add_number(&fields, "id", member);
    pack_str(map_field(&fields, "incarnation"), buffer_bytes(&incarnation));
    map_add_number(&fields, "term", state->vote.term);
    map_add_number(&fields, "checkpoint_index", state->checkpoint.index);
    print_line(report, "node", &fields);
}

static void print_file(void *report, const InspectedFile *file)
{
    Map fields = {0};

    map_add_string(&fields, "path", file->path);
    map_add_number(&fields, "bytes", file->size);
    if (file->leftover) {
        pack_bool(map_field(&fields, "leftover"), true);
    }
    print_line(report, "file", &fields);
}

static Status count_block(void *context, Bytes block, Error *error)
{
    Report *report = context;

    (void)error;
    report->checkpoint_blocks++;
    report->checkpoint_compacted =
        max_u64(report->checkpoint_compacted, image_peek_compacted(block));
    return STATUS_OK;
}

static Status describe_membership(Bytes encoded, Buffer *text, Error *error)
{
    Membership membership;

    if (!membership_decode(&encoded, &membership)) {
        return FAIL(error, STATUS_DAMAGED, "a membership is malformed");
    }
    buffer_printf(text, "membership\n");
    for (size_t i = 0; i < membership.count; i++) {
        const Member *member = &membership.members[i];

        buffer_printf(text, "  %s %u at %s, incarnation %016" PRIx64 "\n",
                      member->voter ? "voter" : "learner", member->id,
                      text_quote(bytes_of_string(member->address)).text, member->incarnation);
    }
    return STATUS_OK;
}

/* Appends whole lines. */
static Status describe_entry(const LogEntry *entry, Buffer *text, Error *error)
{
    if (entry->kind == LOG_RECORD) {
        return record_describe(entry->data, text, error);
    }
    if (entry->kind == LOG_MEMBERSHIP) {
        return describe_membership(entry->data, text, error);
    }
    buffer_printf(text, "no-op\n");
    return STATUS_OK;
}

static void print_entry(const Report *report, LogIndex index, const LogEntry *entry, Bytes text)
{
    CommitId commit = entry->kind == LOG_RECORD ? record_commit(entry->data) : 0;
    SCOPED(buffer_free) Buffer lines = {0};
    Map fields = {0};

    if (!report->console->json) {
        buffer_printf(&lines, "entry: index %" PRIu64 ", term %" PRIu64 ", ", index, entry->term);
        buffer_append(&lines, text);
        output_raw(buffer_bytes(&lines));
        return;
    }
    map_add_number(&fields, "index", index);
    map_add_number(&fields, "term", entry->term);
    if (commit != 0) {
        map_add_number(&fields, "commit", commit);
    }
    pack_key(map_field(&fields, "description"), text);
    print_line(report, "entry", &fields);
}

static void print_batch(const Report *report, const InspectedBatch *batch)
{
    Map fields = {0};

    map_add_string(&fields, "path", batch->path);
    map_add_number(&fields, "offset", batch->offset);
    map_add_number(&fields, "bytes", batch->size);
    map_add_number(&fields, "committed_index", batch->batch.committed);
    pack_bool(map_field(&fields, "replayed"), batch->replayed);
    print_line(report, "batch", &fields);
}

static Status inspect_batch(void *context, const InspectedBatch *batch, Error *error)
{
    Report *report = context;
    LogSlice slice = batch->batch.entries;

    report->batches++;
    report->entries += slice.count;
    if (!report->summary) {
        print_batch(report, batch);
    }
    for (size_t i = 0; i < slice.count; i++) {
        SCOPED(buffer_free) Buffer text = {0};

        if (describe_entry(&slice.entries[i], &text, error) != STATUS_OK) {
            error_prefix(error, "entry %" PRIu64 " in %s at offset %" PRIu64 ": ", slice.first + i,
                         batch->path, batch->offset);
            return error->status;
        }
        if (!report->summary) {
            print_entry(report, slice.first + i, &slice.entries[i], buffer_bytes(&text));
        }
    }
    return output_check(error);
}

static void destroy_engine(Engine **engine)
{
    engine_destroy(*engine);
}

/* Loads it just as "restore" would. */
static Status inspect_saved_file(const Report *report, const char *path, Error *error)
{
    SCOPED(destroy_engine) Engine *engine = engine_create(&(EngineOptions){true, SIZE_MAX});
    SavedFile saved = {path, .hash_optional = true};
    Map fields = {0};

    TRY(saved_file_load(&saved, engine, error));
    map_add_string(&fields, "kind", saved.kind == SAVED_ETCD_SNAPSHOT ? "etcd" : "backup");
    map_add_number(&fields, "commit", engine_published(engine));
    map_add_number(&fields, "horizon", engine_horizon(engine));
    saved_file_describe(&saved, engine, &fields);
    print_line(report, "intact", &fields);
    return STATUS_OK;
}

static Status run_inspect(Console *console, const Arguments *arguments, Error *error)
{
    Report report = {console, arguments_have(arguments, &SUMMARY)};
    Inspector inspector = {&report, print_node, print_file, count_block, inspect_batch};
    Recovery recovery;
    Disk *disk = NULL;
    Map totals = {0};
    struct stat facts;

    if (stat(arguments->operands[0], &facts) == 0 && S_ISREG(facts.st_mode)) {
        return inspect_saved_file(&report, arguments->operands[0], error);
    }
    TRY(disk_open_existing(arguments->operands[0], &disk, error));
    Status status = inspect_directory(disk, &inspector, &recovery, error);
    disk_close(disk);
    TRY(status);

    map_add_number(&totals, "checkpoint_blocks", report.checkpoint_blocks);
    if (report.checkpoint_compacted > 0) {
        map_add_number(&totals, "checkpoint_compacted", report.checkpoint_compacted);
    }
    map_add_number(&totals, "batches", report.batches);
    map_add_number(&totals, "entries", report.entries);
    if (recovery.torn_tail[0] != '\0') {
        map_add_string(&totals, "torn_tail", recovery.torn_tail);
    }
    print_line(&report, "intact", &totals);
    return STATUS_OK;
}

const Command INSPECT_COMMAND = {
    .name = "inspect",
    .operands = "PATH",
    .summary = "Check a stopped node's files, and print its records",
    .details = "Nothing is changed. At the first damage it stops, with exit code 65. So it\n"
               "does at the end, if the node was stopped because its data is not its cluster's.\n"
               "Given a backup or a snapshot of etcd, it says what \"restore\" would make of it.",
    .example = "inspect tidemark-data/n1 --summary",
    .flags = {&SUMMARY},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_inspect,
};
