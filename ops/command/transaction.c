/* begin, savepoint, rollback and commit: the shell's transaction. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "ops/command/shell.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <stdio.h>

/* In the order of TideIsolation. */
static const Flag ISOLATION = {"--isolation", FLAG_CHOICE, "snapshot|serializable|read-committed",
                               "What the transaction sees and checks (snapshot)"};

static Status run_begin(Console *console, const Arguments *arguments, Error *error)
{
    TideTransactionOptions options = *TIDE_TRANSACTION(.isolation = (TideIsolation)arguments_number(
                                                           arguments, &ISOLATION, TIDE_SNAPSHOT));

    TRY(flags_view(console, arguments, &options.view, error));
    TRY(console_check(console, tide_begin(console->client, &options, &console->transaction),
                      error));
    if (options.isolation != TIDE_READ_COMMITTED) {
        output_number(console, "view", tide_transaction_view(console->transaction));
    }
    return STATUS_OK;
}

const Command BEGIN_COMMAND = {
    .name = "begin",
    .summary = "Start a transaction",
    .details = "Its reads see one view and its own writes, which nobody else sees before commit.",
    .example = "begin --isolation serializable",
    .flags = {&ISOLATION, VIEW_FLAGS},
    .places = PLACE_SHELL,
    .run = run_begin,
};

static Status run_savepoint(Console *console, const Arguments *arguments, Error *error)
{
    Shell *shell = console->shell;
    const char *name = arguments->operands[0];

    if (strlen(name) > NAME_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "a savepoint's name has at most %d bytes",
                    NAME_BYTES_MAX);
    }
    if (shell->savepoint_count == SAVEPOINTS_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "a transaction has at most %d savepoints",
                    SAVEPOINTS_MAX);
    }
    shell->savepoints =
        memory_resize(shell->savepoints, ++shell->savepoint_count, sizeof(Savepoint));

    Savepoint *savepoint = &shell->savepoints[shell->savepoint_count - 1];
    (void)snprintf(savepoint->name, sizeof savepoint->name, "%s", name);
    savepoint->id = tide_transaction_savepoint(console->transaction);
    return STATUS_OK;
}

const Command SAVEPOINT_COMMAND = {
    .name = "savepoint",
    .operands = "NAME",
    .summary = "Mark a place to roll back to",
    .example = "savepoint before_fees",
    .places = PLACE_TRANSACTION,
    .run = run_savepoint,
};

static Status run_rollback_to(Console *console, const Arguments *arguments, Error *error)
{
    Shell *shell = console->shell;
    const char *name = arguments->operands[0];

    for (size_t count = shell->savepoint_count; count > 0; count--) {
        const Savepoint *savepoint = &shell->savepoints[count - 1];

        if (strcmp(savepoint->name, name) == 0) {
            shell->savepoint_count = count;
            return console_check(
                console, tide_transaction_rollback_to(console->transaction, savepoint->id), error);
        }
    }
    return FAIL(error, STATUS_NOT_FOUND, "there is no savepoint %s",
                text_quote(bytes_of_string(name)).text);
}

const Command ROLLBACK_TO_COMMAND = {
    .name = "rollback to",
    .operands = "NAME",
    .summary = "Drop the writes and savepoints since a savepoint",
    .example = "rollback to before_fees",
    .places = PLACE_TRANSACTION,
    .run = run_rollback_to,
};

void shell_drop_transaction(Console *console)
{
    Shell *shell = console->shell;

    tide_transaction_rollback(console->transaction);
    console->transaction = NULL;
    free(shell->savepoints);
    shell->savepoints = NULL;
    shell->savepoint_count = 0;
}

static Status run_rollback(Console *console, const Arguments *arguments, Error *error)
{
    (void)arguments;
    (void)error;
    shell_drop_transaction(console);
    return STATUS_OK;
}

const Command ROLLBACK_COMMAND = {
    .name = "rollback",
    .summary = "End the transaction, and drop its writes",
    .example = "rollback",
    .places = PLACE_TRANSACTION,
    .run = run_rollback,
};

static Status run_commit(Console *console, const Arguments *arguments, Error *error)
{
    CommitId commit = 0;
    Status status =
        console_check(console, tide_transaction_commit(console->transaction, &commit), error);

    (void)arguments;
    console->transaction = NULL;
    shell_drop_transaction(console);
    TRY(status);
    output_number(console, "commit", commit);
    return STATUS_OK;
}

const Command COMMIT_COMMAND = {
    .name = "commit",
    .summary = "End the transaction, and make its writes one commit",
    .details = "The transaction is over even if the commit is refused.",
    .example = "commit",
    .places = PLACE_TRANSACTION,
    .run = run_commit,
};
