/* shell, at and exit: commands from a terminal or a script, over one client. */
#include "ops/command/shell.h"

#include "ops/command/command.h"
#include "ops/command/editor.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "ops/command/words.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Leaves the context with the line's own -o, which its error follows too. */
static Status run_line(Context *context, bool json, Bytes line, Error *error)
{
    SCOPED(words_free) Words words = {0};

    context->json = json;
    TRY(words_split(line, &words, error));
    if (words.count > 0) {
        TRY(command_run(context, words.count, words.items, error));
    }
    return output_flush(error);
}

static void format_prompt(const Context *context, Buffer *prompt)
{
    buffer_printf(prompt, "tidemark");
    if (context->view.kind != TIDE_VIEW_LINEARIZABLE) {
        buffer_printf(prompt, "@%" PRIu64, context->view.commit);
    }
    buffer_printf(prompt, "%s> ", context->transaction != NULL ? "*" : "");
}

static Status converse(Context *context, Error *error)
{
    Editor *editor = editor_open();
    bool json = context->json;

    fputs("\"help\" lists the commands, and \"exit\" leaves.\n", stderr);
    while (!context->shell->leaving && output_check(error) == STATUS_OK) {
        SCOPED(buffer_free) Buffer prompt = {0};
        Bytes line;

        format_prompt(context, &prompt);
        if (!editor_read(editor, (char *)prompt.data, &line)) {
            break;
        }
        if (run_line(context, json, line, error) != STATUS_OK) {
            output_error(context, error);
        }
    }
    editor_close(editor);
    if (context->transaction != NULL) {
        output_remark("note", "the open transaction was rolled back");
    }
    return output_check(error);
}

/* The line keeps its newline, so it is empty only at the end. */
static Status read_line(Buffer *line, Error *error)
{
    int byte = 0;

    while (byte != '\n' && (byte = getchar()) != EOF) {
        if (line->size == REQUEST_BYTES_MAX) {
            return FAIL(error, STATUS_TOO_LARGE, "the line is over %zu MiB",
                        REQUEST_BYTES_MAX / MIB);
        }
        *buffer_extend(line, 1) = (uint8_t)byte;
    }
    if (ferror(stdin)) {
        return FAIL(error, STATUS_DISK, "cannot read standard input: %s", strerror(errno));
    }
    return STATUS_OK;
}

static Status run_next_line(Context *context, bool json, Error *error)
{
    SCOPED(buffer_free) Buffer text = {0};
    Bytes mark = bytes_of_string(BYTE_ORDER_MARK);

    TRY(read_line(&text, error));
    Bytes line = buffer_bytes(&text);
    context->shell->leaving = line.size == 0;
    return run_line(context, json, bytes_after(line, bytes_start_with(line, mark) ? mark.size : 0),
                    error);
}

/* The first failure ends it, or a later line could commit half of a transaction. */
static Status run_script(Context *context, Error *error)
{
    bool json = context->json;

    for (size_t number = 1; !context->shell->leaving; number++) {
        if (run_next_line(context, json, error) != STATUS_OK) {
            error_prefix(error, "line %zu: ", number);
            return error->status;
        }
    }
    if (context->transaction != NULL) {
        return FAIL_USAGE(error, "end it with commit or rollback",
                          "the script ends inside a transaction, which was rolled back");
    }
    return STATUS_OK;
}

static Status run_shell(Context *context, const Arguments *arguments, Error *error)
{
    Shell shell = {0};

    (void)arguments;
    context->shell = &shell;
    Status status = isatty(STDIN_FILENO) ? converse(context, error) : run_script(context, error);

    shell_drop_transaction(context);
    context->shell = NULL;
    return status;
}

const Command SHELL_COMMAND = {
    .name = "shell",
    .summary = "Type commands and transactions, or pipe in a script",
    .details =
        "It takes the commands that talk to a cluster, and also begin, savepoint, rollback,\n"
        "commit and at. A script stops at its first error.",
    .example = "shell < transfer.txt",
    .places = PLACE_COMMAND_LINE,
    .run = run_shell,
};

static Status run_at(Context *context, const Arguments *arguments, Error *error)
{
    TideView view;

    if (strcmp(arguments->operands[0], "now") == 0) {
        context->view = (TideView){0};
        return STATUS_OK;
    }
    TRY(view_parse(arguments->operands[0], &view, error));
    TRY(view_confirm(context, &view, error));
    context->view = view;
    output_number(context, "view", view.commit);
    return STATUS_OK;
}

const Command AT_COMMAND = {
    .name = "at",
    .operands = "N|PIN|now",
    .summary = "Read the view of a commit id or named pin from here on",
    .details = "Writes are refused until \"at now\".",
    .example = "at 1",
    .places = PLACE_SHELL,
    .run = run_at,
};

static Status run_exit(Context *context, const Arguments *arguments, Error *error)
{
    (void)arguments;
    (void)error;
    context->shell->leaving = true;
    return STATUS_OK;
}

const Command EXIT_COMMAND = {
    .name = "exit",
    .summary = "Leave the shell, and roll back an open transaction",
    .example = "exit",
    .places = PLACE_ONLY_SHELL,
    .run = run_exit,
};
