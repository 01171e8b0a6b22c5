/* tidemark export. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "ops/files/entry_line.h"
#include "ops/files/progress.h"

#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

typedef struct Export {
    Progress progress;
    uint64_t keys;
    uint64_t leased_keys;
} Export;

static Status print_entries(Console *console, TideIterator *iterator, Export *export, Error *error)
{
    SCOPED(buffer_free) Buffer line = {0};

    for (;;) {
        const TideEntry *entry;

        TRY(console_check(console, tide_next(iterator, &entry), error));
        if (entry == NULL) {
            return output_flush(error);
        }
        buffer_clear(&line);
        TRY(entry_line_write(bytes_from_tide(entry->key), value_encoding(&entry->value), &line,
                             error));
        output_line(&line);
        TRY(output_check(error));
        export->leased_keys += entry->lease != 0;
        progress_update(&export->progress, ++export->keys, 0, 0);
    }
}

static Status export_view(Console *console, TideTransaction *transaction, TideRange range,
                          Error *error)
{
    CommitId view = tide_transaction_view(transaction);
    Export export = {progress_start(isatty(STDOUT_FILENO) ? NULL : "keys exported")};
    TideIterator *iterator;

    TRY(console_check(console, tide_transaction_scan(transaction, range, NULL, &iterator), error));
    Status status = print_entries(console, iterator, &export, error);
    tide_iterator_free(iterator);
    progress_clear(&export.progress);
    if (status != STATUS_OK) {
        error_prefix(error, "the export of commit %" PRIu64 " stopped part way: ", view);
        return status;
    }
    if (export.leased_keys > 0) {
        output_remark("warning", "keys with a lease: %" PRIu64 "; once imported they never expire",
                      export.leased_keys);
    }
    output_remark("note", "exported %" PRIu64 " key%s at commit %" PRIu64, export.keys,
                  export.keys == 1 ? "" : "s", view);
    return STATUS_OK;
}

static Status export_pinned(Console *console, const Arguments *arguments, Error *error)
{
    TideTransaction *transaction;
    TideRange range;
    TideView view;

    TRY(flags_range(arguments, &range, error));
    TRY(flags_view(console, arguments, &view, error));
    /* A transaction pins its view, so that vacuum cannot overtake a long export. */
    TRY(console_check(
        console, tide_begin(console->client, TIDE_TRANSACTION(.view = view), &transaction), error));

    Status status = export_view(console, transaction, range, error);
    tide_transaction_rollback(transaction);
    return status;
}

/* SIGPIPE, as from "export | head", is held back until the pin has been released. */
static Status run_export(Console *console, const Arguments *arguments, Error *error)
{
    sigset_t broken_pipe;
    sigset_t before;

    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);

    Status status = export_pinned(console, arguments, error);
    tide_close(console->client);
    console->client = NULL;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return status;
}

const Command EXPORT_COMMAND = {
    .name = "export",
    .summary = "Print the keys and values of one view as JSON Lines",
    .details = "\"tidemark import FILE\" stores them again, byte for byte. With --at, any replica\n"
               "can serve it alone.",
    .example = "export --prefix people/ --at 1",
    .flags = {VIEW_FLAGS, RANGE_FLAGS},
    .places = PLACE_COMMAND_LINE,
    .run = run_export,
};
