/* tidemark import. */
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/files/account.h"
#include "ops/files/file_source.h"
#include "ops/files/progress.h"
#include "ops/files/seen_keys.h"
#include "wal/base/text.h"

#include <signal.h>
#include <strings.h>

#define DUPLICATES_NAMED_MAX 10

typedef enum Duplicates {
    DUPLICATES_LAST,
    DUPLICATES_FIRST,
    DUPLICATES_STOP,
} Duplicates;

static const Flag KEY = {"--key", FLAG_TEXT, "FIELD",
                         "The field or column that holds the key; an export needs none"};
static const Flag PREFIX = {"--prefix", FLAG_TEXT, "P", "Put P before each key"};
static const Flag DUPLICATES = {"--duplicates", FLAG_CHOICE, "last|first|stop",
                                "Which of the records with one key to keep (last)"};
static const Flag DRY_RUN = {"--dry-run", FLAG_SWITCH, NULL, "Check the file, and write nothing"};
static const Flag FORMAT = {"--format", FLAG_CHOICE, "json|csv", "The file's format (detected)"};
static const Flag ENCODING = {"--encoding", FLAG_TEXT, "NAME",
                              "Of a file that is not Unicode, such as windows-1252"};
static const Flag RECORDS = {"--records", FLAG_TEXT, "FIELD",
                             "JSON: the records are an array in this field of one object"};
static const Flag TYPES = {"--types", FLAG_TEXT, "COLUMN:TYPE,...",
                           "CSV: columns of type int, float, bool or json"};
static const Flag SEPARATOR = {"--separator", FLAG_TEXT, "C",
                               "CSV: one character, or \"tab\" (detected)"};
static const Flag DECIMAL_COMMA = {"--decimal-comma", FLAG_SWITCH, NULL,
                                   "CSV: floats are written as 1,5"};

typedef struct Import {
    Console *console;
    const char *name; /* of the file, for messages */
    Duplicates policy;
    bool dry_run;
    FileSource file;
    RecordReader *reader;
    SeenKeys seen;
    Loader loader;
    Progress progress;
    uint64_t records;
    uint64_t duplicates;
    CommitId view; /* from before the first write */
} Import;

static FileFormat format_of_name(const char *path)
{
    static const struct {
        const char *extension;
        FileFormat format;
    } known[] = {{".json", FORMAT_JSON},
                 {".jsonl", FORMAT_JSON},
                 {".ndjson", FORMAT_JSON},
                 {".csv", FORMAT_CSV},
                 {".tsv", FORMAT_CSV}};
    const char *extension = strrchr(path, '.');

    for (size_t i = 0; extension != NULL && i < COUNT_OF(known); i++) {
        if (strcasecmp(extension, known[i].extension) == 0) {
            return known[i].format;
        }
    }
    return FORMAT_DETECT;
}

static Status read_options(const Arguments *arguments, RecordOptions *options, Error *error)
{
    const char *separator = arguments_text(arguments, &SEPARATOR);

    *options = (RecordOptions){
        .format = arguments_number(arguments, &FORMAT, format_of_name(arguments->operands[0])),
        .encoding = arguments_text(arguments, &ENCODING),
        .key = arguments_text(arguments, &KEY),
        .prefix = arguments_bytes(arguments, &PREFIX),
        .records = arguments_text(arguments, &RECORDS),
        .types = arguments_text(arguments, &TYPES),
        .decimal_comma = arguments_have(arguments, &DECIMAL_COMMA),
    };
    if (separator == NULL) {
        return STATUS_OK;
    }
    if (strcmp(separator, "tab") == 0 || strcmp(separator, "\\t") == 0) {
        separator = "\t";
    }
    if (strlen(separator) != 1 || (uint8_t)separator[0] > 0x7f || strpbrk(separator, "\"\r\n")) {
        return FAIL_USAGE(error, "give one ASCII character, or \"tab\"", "--separator cannot be %s",
                          text_quote(bytes_of_string(separator)).text);
    }
    options->separator = separator[0];
    return STATUS_OK;
}

static Status report_duplicate(Import *import, const Record *record, uint64_t earlier, Error *error)
{
    if (import->policy == DUPLICATES_STOP) {
        return FAIL_AT_LINE(error, record->line, "--duplicates last or first keeps one of them",
                            "duplicate key %s, first on line %" PRIu64,
                            text_quote(record->key).text, earlier);
    }
    if (++import->duplicates <= DUPLICATES_NAMED_MAX || import->dry_run) {
        progress_clear(&import->progress);
        output_remark("warning",
                      "%s: line %" PRIu64 ": duplicate key %s, first on line %" PRIu64
                      "; the %s is kept",
                      import->name, record->line, text_quote(record->key).text, earlier,
                      import->policy == DUPLICATES_LAST ? "last" : "first");
    }
    return STATUS_OK;
}

/* Also stops, with STATUS_OK, when the loader has a failure. */
static Status load_records(Import *import, Error *error)
{
    for (;;) {
        const Record *record;
        uint64_t earlier;

        TRY(records_next(import->reader, &record, error));
        TRY(file_source_check_signal(error));
        if (record == NULL) {
            loader_flush(&import->loader);
            return STATUS_OK;
        }
        TRY(seen_keys_add(&import->seen, record->key, record->line, &earlier, error));
        if (earlier != 0) {
            TRY(report_duplicate(import, record, earlier, error));
        }
        import->records++;
        progress_update(&import->progress, import->records, import->file.offset, import->file.size);

        bool wanted = !import->dry_run && (earlier == 0 || import->policy == DUPLICATES_LAST);
        if (wanted && !loader_add(&import->loader, record, earlier != 0)) {
            return STATUS_OK;
        }
    }
}

static Status open_file(Import *import, const char *path, const RecordOptions *options,
                        Error *error)
{
    Source source;

    TRY(file_source_open(&import->file, path, &source, error));
    TRY(records_open(source, options, &import->reader, error));

    uint64_t header_line = records_header_below_title(import->reader);
    if (header_line != 0) {
        output_remark("note", "%s: the header is on line %" PRIu64 "; what is above it is skipped",
                      import->name, header_line);
    }
    return STATUS_OK;
}

/* A cluster that is not there should not take a batch's long timeout to find out. */
static Status reach_cluster(Import *import, Error *error)
{
    Map request = map_request("index_list");
    TideValue reply;

    TRY(console_call(import->console, &request, &reply, error));
    import->view = field_number(reply, "view");
    return STATUS_OK;
}

static Status name_file(const Import *import, Status status, Error *error)
{
    if (status != STATUS_OK) {
        error_prefix(error, "%.200s: ", import->name);
    }
    return status;
}

static Status fail_with_batch(Import *import, const Flight *flight, Error *error)
{
    TideError failure = {flight->status, (const char *)flight->message.data,
                         .reply = value_in(&flight->reply)};
    uint64_t line = seen_keys_line(&import->seen, buffer_bytes(&flight->key));
    Status status = console_fail(import->console, &failure, error);

    /* A repeated key is known by its first line, which may lie in an earlier batch. */
    if (line >= flight->span.first_line) {
        error_prefix(error, "line %" PRIu64 ": ", line);
    } else {
        error_prefix(error, "lines %" PRIu64 " to %" PRIu64 ": ", flight->span.first_line,
                     flight->span.last_line);
    }
    return status;
}

static Status load_file(Import *import, const char *path, const RecordOptions *options,
                        Error *error)
{
    TRY(name_file(import, open_file(import, path, options, error), error));
    if (!import->dry_run) {
        TRY(reach_cluster(import, error));
    }
    Status status = load_records(import, error);

    loader_settle(&import->loader);
    progress_clear(&import->progress);
    /* A batch lies earlier in the file than whatever stopped the reading. */
    if (import->loader.failure != NULL) {
        status = fail_with_batch(import, import->loader.failure, error);
    }
    return name_file(import, status, error);
}

static void print_result(const Import *import)
{
    SCOPED(map_free) Map result = {0};
    CommitId commit = import->loader.span_count > 0 ? import->loader.spans[0].commit : import->view;

    if (import->records == 0) {
        output_remark("warning", "%s has no records", import->name);
    }
    if (records_totals_line(import->reader) != 0) {
        output_remark("warning", "%s: line %" PRIu64 " looks like totals, but counts as a record",
                      import->name, records_totals_line(import->reader));
    }
    if (import->duplicates > DUPLICATES_NAMED_MAX && !import->dry_run) {
        output_remark("warning", "%" PRIu64 " more duplicate keys; --dry-run lists them all",
                      import->duplicates - DUPLICATES_NAMED_MAX);
    }
    map_add_number(&result, "records", import->records);
    if (import->duplicates > 0 || import->console->json) {
        map_add_number(&result, "duplicates", import->duplicates);
    }
    if (!import->dry_run) {
        map_add_number(&result, "commit", commit);
    }
    output_fields(import->console, map_value(&result));
}

static Status run_import(Console *console, const Arguments *arguments, Error *error)
{
    const char *path = arguments->operands[0];
    RecordOptions options;
    Import import = {
        .console = console,
        .name = strcmp(path, "-") == 0 ? "standard input" : path,
        .policy = arguments_number(arguments, &DUPLICATES, DUPLICATES_LAST),
        .dry_run = arguments_have(arguments, &DRY_RUN),
        .progress = progress_start("records read"),
    };

    TRY(read_options(arguments, &options, error));
    loader_init(&import.loader, console);

    Status status = load_file(&import, path, &options, error);
    if (status == STATUS_OK) {
        print_result(&import);
    } else if (!import.dry_run && (status != STATUS_USAGE || import.records > 0)) {
        account_give(console, &import.loader, error);
    }
    loader_free(&import.loader);
    seen_keys_free(&import.seen);
    records_close(import.reader);
    file_source_close(&import.file);
    /* Dying of the signal is what tells a shell to stop its script too. */
    if (status != STATUS_OK && file_source_signal() != 0) {
        output_error(console, error);
        raise(file_source_signal());
    }
    return status;
}

const Command IMPORT_COMMAND = {
    .name = "import",
    .operands = "FILE",
    .summary = "Store the records of a JSON Lines, JSON or CSV file",
    .details =
        "Each record becomes a document under its key; \"-\" reads standard input. Prints the\n"
        "commit id at which the import was complete, or else exactly what was committed.",
    .example = "import people.csv --key id --prefix people/ --types age:int",
    .flags = {&KEY, &PREFIX, &DUPLICATES, &DRY_RUN, &FORMAT, &ENCODING, &RECORDS, &TYPES,
              &SEPARATOR, &DECIMAL_COMMA},
    .places = PLACE_COMMAND_LINE,
    .run = run_import,
};
