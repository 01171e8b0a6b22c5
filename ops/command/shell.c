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

/* Leaves the console with the line's own -o, which its error follows too. */
static Status run_line(Console *console, bool json, Bytes line, Error *error)
{
    SCOPED(words_free) Words words = {0};

    console->json = json;
    TRY(words_split(line, &words, error));
    if (words.count > 0) {
        TRY(command_run(console, words.count, words.items, error));
    }
    return output_flush(error);
}

static void format_prompt(const Console *console, Buffer *prompt)
{
    buffer_printf(prompt, "tidemark");
    if (console->view.kind != TIDE_VIEW_LINEARIZABLE) {
        buffer_printf(prompt, "@%" PRIu64, console->view.commit);
    }
    buffer_printf(prompt, "%s> ", console->transaction != NULL ? "*" : "");
}

static Status converse(Console *console, Error *error)
{
    Editor *editor = editor_open();
    bool json = console->json;

    fputs("\"help\" lists the commands, and \"exit\" leaves.\n", stderr);
    while (!console->shell->leaving && output_check(error) == STATUS_OK) {
        SCOPED(buffer_free) Buffer prompt = {0};
        Bytes line;

        format_prompt(console, &prompt);
        if (!editor_read(editor, (char *)prompt.data, &line)) {
            break;
        }
        if (run_line(console, json, line, error) != STATUS_OK) {
            output_error(console, error);
        }
    }
    editor_close(editor);
    if (console->transaction != NULL) {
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

static Status run_next_line(Console *console, bool json, Error *error)
{
    SCOPED(buffer_free) Buffer text = {0};
    Bytes mark = bytes_of_string(BYTE_ORDER_MARK);

    TRY(read_line(&text, error));
    Bytes line = buffer_bytes(&text);
    console->shell->leaving = line.size == 0;
    return run_line(console, json, bytes_after(line, bytes_start_with(line, mark) ? mark.size : 0),
                    error);
}

/* The first failure ends it, or a later line could commit half of a transaction. */
static Status run_script(Console *console, Error *error)
{
    bool json = console->json;

    for (size_t number = 1; !console->shell->leaving; number++) {
        if (run_next_line(console, json, error) != STATUS_OK) {
            error_prefix(error, "line %zu: ", number);
            return error->status;
        }
    }
    if (console->transaction != NULL) {
        return FAIL_USAGE(error, "end it with commit or rollback",
                          "the script ends inside a transaction, which was rolled back");
    }
    return STATUS_OK;
}

static Status run_shell(Console *console, const Arguments *arguments, Error *error)
{
    Shell shell = {0};

    (void)arguments;
    console->shell = &shell;
    Status status = isatty(STDIN_FILENO) ? converse(console, error) : run_script(console, error);

    shell_drop_transaction(console);
    console->shell = NULL;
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

static Status run_at(Console *console, const Arguments *arguments, Error *error)
{
    TideView view;

    if (strcmp(arguments->operands[0], "now") == 0) {
        console->view = (TideView){0};
        return STATUS_OK;
    }
    TRY(view_parse(arguments->operands[0], &view, error));
    TRY(view_confirm(console, &view, error));
    console->view = view;
    output_number(console, "view", view.commit);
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

static Status run_exit(Console *console, const Arguments *arguments, Error *error)
{
    (void)arguments;
    (void)error;
    console->shell->leaving = true;
    return STATUS_OK;
}

const Command EXIT_COMMAND = {
    .name = "exit",
    .summary = "Leave the shell, and roll back an open transaction",
    .example = "exit",
    .places = PLACE_ONLY_SHELL,
    .run = run_exit,
};
