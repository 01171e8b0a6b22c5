/* get, scan, query and history. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <stdio.h>

static const Flag RAW = {"--raw", FLAG_SWITCH, NULL,
                         "Print a string or bytes exactly, with no newline"};
static const Flag FOR_UPDATE = {"--for-update", FLAG_SWITCH, NULL,
                                "In a transaction: conflict if the key changes"};
static const Flag REVERSE = {"--reverse", FLAG_SWITCH, NULL, "Start from the end"};
static const Flag KEYS_ONLY = {"--keys-only", FLAG_SWITCH, NULL, "Leave out the values"};
static const Flag COUNT = {"--count", FLAG_SWITCH, NULL, "Print only how many there are"};
static const Flag EQUALS = {"--equals", FLAG_TEXT, "VALUE", "Fields equal to this value"};
static const Flag FROM_VALUE = {"--from", FLAG_TEXT, "VALUE", "Fields from this value"};
static const Flag TO_VALUE = {"--to", FLAG_TEXT, "VALUE", "Fields below this value"};

#define LIST_FLAGS &LIMIT_FLAG, &REVERSE, &KEYS_ONLY, &COUNT

static Status read_options(Console *console, const Arguments *arguments, TideReadOptions *options,
                           Error *error)
{
    *options = *TIDE_READ(.limit = arguments_number(arguments, &LIMIT_FLAG, 0),
                          .reverse = arguments_have(arguments, &REVERSE),
                          .keys_only = arguments_have(arguments, &KEYS_ONLY) ||
                                       arguments_have(arguments, &COUNT));
    return flags_view(console, arguments, &options->view, error);
}

static void print_entry_as_json(const TideEntry *entry)
{
    SCOPED(map_free) Map map = {0};

    entry_to_map(entry, &map);
    output_json(map_value(&map));
}

static Status fetch_entry(Console *console, const Arguments *arguments, TideEntry **entry,
                          Error *error)
{
    TideBytes key = tide_text(arguments->operands[0]);
    TideTransaction *transaction = console->transaction;
    bool for_update = arguments_have(arguments, &FOR_UPDATE);
    TideReadOptions options;

    TRY(read_options(console, arguments, &options, error));
    if (transaction == NULL && for_update) {
        return FAIL(error, STATUS_USAGE, "--for-update needs a transaction, in \"tidemark shell\"");
    }
    return console_check(console,
                         transaction == NULL ? tide_get(console->client, key, &options, entry)
                         : for_update ? tide_transaction_get_for_update(transaction, key, entry)
                                      : tide_transaction_get(transaction, key, entry),
                         error);
}

static Status run_get(Console *console, const Arguments *arguments, Error *error)
{
    TideEntry *entry = NULL;
    TideBytes bytes;

    TRY(fetch_entry(console, arguments, &entry, error));
    if (entry == NULL && console->shell == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "key %s is absent",
                    text_quote(bytes_of_string(arguments->operands[0])).text);
    }
    if (entry == NULL) {
        puts(console->json ? "null" : "(absent)");
    } else if (console->json) {
        print_entry_as_json(entry);
    } else if (arguments_have(arguments, &RAW) && tide_as_bytes(entry->value, &bytes)) {
        output_raw(bytes_from_tide(bytes));
    } else {
        output_value(entry->value);
    }
    tide_entry_free(entry);
    return STATUS_OK;
}

const Command GET_COMMAND = {
    .name = "get",
    .operands = "KEY",
    .summary = "Print a key's value",
    .details = "A string is printed as it is, and anything else as JSON. With -o json, the whole\n"
               "entry is printed. The exit code is 1 if the key is absent.",
    .example = "get greeting --at 1",
    .flags = {VIEW_FLAGS, &RAW, &FOR_UPDATE},
    .places = PLACE_ANY,
    .run = run_get,
};

typedef void EntryPrinter(const TideEntry *entry);

static void print_key_and_value(const TideEntry *entry)
{
    SCOPED(buffer_free) Buffer line = {0};

    format_entry(entry, &line);
    output_line(&line);
}

static void print_version(const TideEntry *entry)
{
    SCOPED(buffer_free) Buffer line = {0};

    buffer_printf(&line, "%" PRIu64 "\t", entry->commit);
    format_entry_value(entry, &line);
    output_line(&line);
}

/* Prints the entries, or with --count their number, and frees the iterator. */
static Status print_entries(Console *console, const Arguments *arguments, TideIterator *iterator,
                            EntryPrinter *print, uint64_t *count, Error *error)
{
    bool counting = arguments_have(arguments, &COUNT);
    const TideEntry *entry = NULL;
    Status status = console_check(console, tide_next(iterator, &entry), error);

    for (*count = 0; status == STATUS_OK && entry != NULL; ++*count) {
        if (!counting) {
            (console->json ? print_entry_as_json : print)(entry);
        }
        status = output_check(error);
        if (status == STATUS_OK) {
            status = console_check(console, tide_next(iterator, &entry), error);
        }
    }
    tide_iterator_free(iterator);
    if (status == STATUS_OK && counting) {
        output_answer(console, "count", *count);
    }
    return status;
}

static Status run_scan(Console *console, const Arguments *arguments, Error *error)
{
    TideTransaction *transaction = console->transaction;
    TideReadOptions options;
    TideRange range;
    TideIterator *iterator = NULL;
    uint64_t count = 0;

    TRY(read_options(console, arguments, &options, error));
    TRY(flags_range(arguments, &range, error));
    if (arguments_have(arguments, &COUNT) && transaction == NULL && options.limit == 0) {
        const TideReadOptions *view = TIDE_READ(.view = options.view);

        TRY(console_check(console, tide_count(console->client, range, view, &count), error));
        output_answer(console, "count", count);
        return STATUS_OK;
    }
    TRY(console_check(console,
                      transaction == NULL
                          ? tide_scan(console->client, range, &options, &iterator)
                          : tide_transaction_scan(transaction, range, &options, &iterator),
                      error));
    return print_entries(console, arguments, iterator, print_key_and_value, &count, error);
}

const Command SCAN_COMMAND = {
    .name = "scan",
    .summary = "List keys in order, with their values",
    .details = "Each line is a key, a tab, and the value as JSON. All come from one view.",
    .example = "scan --prefix users/ --limit 10",
    .flags = {RANGE_FLAGS, VIEW_FLAGS, LIST_FLAGS},
    .places = PLACE_ANY,
    .run = run_scan,
};

/* Leaves the buffer empty, which is no value, if the flag was not given. */
static Status query_bound(const Arguments *arguments, const Flag *flag, Buffer *value, Error *error)
{
    return arguments_have(arguments, flag)
               ? flags_value(arguments, arguments_bytes(arguments, flag), value, error)
               : STATUS_OK;
}

static void note_if_compared_as_string(const Arguments *arguments, const Flag *flag)
{
    SCOPED(buffer_free) Buffer value = {0};
    Error ignored;

    if (!arguments_have(arguments, &JSON_FLAG) &&
        word_as_json(arguments_bytes(arguments, flag), &value, &ignored) == STATUS_OK) {
        output_remark("note", "the value of %s was taken for a string; --json reads it as JSON",
                      flag->name);
    }
}

static Status run_query(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(buffer_free) Buffer equals = {0};
    SCOPED(buffer_free) Buffer from = {0};
    SCOPED(buffer_free) Buffer to = {0};
    TideTransaction *transaction = console->transaction;
    TideReadOptions options;
    TideIterator *iterator = NULL;
    uint64_t count = 0;

    TRY(read_options(console, arguments, &options, error));
    TRY(arguments_exclude(arguments, &EQUALS, &FROM_VALUE, error));
    TRY(arguments_exclude(arguments, &EQUALS, &TO_VALUE, error));
    TRY(query_bound(arguments, &EQUALS, &equals, error));
    TRY(query_bound(arguments, &FROM_VALUE, &from, error));
    TRY(query_bound(arguments, &TO_VALUE, &to, error));

    TideQuery query = {arguments->operands[0], value_in(&equals), value_in(&from), value_in(&to)};
    TRY(console_check(console,
                      transaction == NULL
                          ? tide_query(console->client, query, &options, &iterator)
                          : tide_transaction_query(transaction, query, &options, &iterator),
                      error));
    TRY(print_entries(console, arguments, iterator, print_key_and_value, &count, error));
    if (count == 0) {
        note_if_compared_as_string(arguments, equals.size > 0 ? &EQUALS : &FROM_VALUE);
    }
    return STATUS_OK;
}

const Command QUERY_COMMAND = {
    .name = "query",
    .operands = "INDEX",
    .summary = "List documents by an indexed field",
    .details = "They come in the order of the field, and then of the key. Numbers need --json.",
    .example = "query by_age --json --from 18 --to 65",
    .flags = {&EQUALS, &FROM_VALUE, &TO_VALUE, &JSON_FLAG, VIEW_FLAGS, LIST_FLAGS},
    .places = PLACE_ANY,
    .run = run_query,
};

static Status run_history(Console *console, const Arguments *arguments, Error *error)
{
    const char *key = arguments->operands[0];
    TideReadOptions options;
    TideIterator *iterator = NULL;
    uint64_t count = 0;

    TRY(read_options(console, arguments, &options, error));
    TRY(console_check(console, tide_history(console->client, tide_text(key), &options, &iterator),
                      error));
    TRY(print_entries(console, arguments, iterator, print_version, &count, error));
    if (count == 0 && console->shell == NULL) {
        return FAIL(error, STATUS_NOT_FOUND, "key %s has no history",
                    text_quote(bytes_of_string(key)).text);
    }
    return STATUS_OK;
}

const Command HISTORY_COMMAND = {
    .name = "history",
    .operands = "KEY",
    .summary = "List a key's versions, newest first",
    .details = "Each line is a commit id, a tab, and the value as JSON or \"(deleted)\".",
    .example = "history greeting",
    .flags = {VIEW_FLAGS, &LIMIT_FLAG},
    .places = PLACE_NO_TRANSACTION,
    .run = run_history,
};
