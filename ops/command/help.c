/* help, --help and version, all drawn from the table of commands. */
#include "ops/command/command.h"
#include "ops/command/output.h"

#include <stdio.h>

#define LEFT_COLUMN_WIDTH 26

static void print_item(const Buffer *left, const char *text)
{
    bool fits = left->size < LEFT_COLUMN_WIDTH;

    printf("  %s%s%*s%s\n", (const char *)left->data, fits ? "" : "\n  ",
           LEFT_COLUMN_WIDTH - (fits ? (int)left->size : 0), "", text);
}

static void format_synopsis(const Command *command, Buffer *out)
{
    buffer_printf(out, "%s", command->name);
    if (command->operands != NULL) {
        buffer_printf(out, " %s", command->operands);
    }
}

static void print_flag(const Flag *flag)
{
    SCOPED(buffer_free) Buffer left = {0};

    if (flag->short_name != NULL) {
        buffer_printf(&left, "%s, ", flag->short_name);
    }
    buffer_printf(&left, "%s", flag->name);
    if (flag->value != NULL) {
        buffer_printf(&left, " %s", flag->value);
    }
    print_item(&left, flag->help);
}

void help_command(const Command *command, const Console *console)
{
    SCOPED(buffer_free) Buffer synopsis = {0};
    bool in_shell = console->shell != NULL || !command_is_offered(command, console);
    const char *program = in_shell ? "" : "tidemark ";
    const Flag *flags[ARGUMENT_FLAGS_MAX];

    format_synopsis(command, &synopsis);
    printf("%s.\n\nUsage: %s%s [FLAG...]\n", command->summary, program, (char *)synopsis.data);
    if (command->details != NULL) {
        printf("\n%s\n", command->details);
    }
    printf("\nFlags:\n");
    command_flags(command, console, flags);
    for (size_t i = 0; flags[i] != NULL; i++) {
        print_flag(flags[i]);
    }
    printf("\nExample:\n  %s%s\n", program, command->example);
}

static bool is_listed(const Command *command, const char *first, const Console *console)
{
    Bytes word = bytes_of(command->name, strcspn(command->name, " "));

    return command_is_offered(command, console) &&
           (first == NULL || bytes_equal(word, bytes_of_string(first)));
}

bool help_has_list(const char *first, const Console *console)
{
    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        for (const Command *const *command = group->commands; *command != NULL; command++) {
            if (is_listed(*command, first, console)) {
                return true;
            }
        }
    }
    return false;
}

static void list_group(const CommandGroup *group, const char *first, const Console *console)
{
    size_t listed = 0;

    for (const Command *const *command = group->commands; *command != NULL; command++) {
        SCOPED(buffer_free) Buffer synopsis = {0};

        if (is_listed(*command, first, console)) {
            if (listed++ == 0) {
                printf("%s:\n", group->title);
            }
            format_synopsis(*command, &synopsis);
            print_item(&synopsis, (*command)->summary);
        }
    }
    printf("%s", listed > 0 ? "\n" : "");
}

void help_list(const char *first, const Console *console)
{
    if (first == NULL && console->shell == NULL) {
        printf("Tidemark is a replicated, transactional database that can be read at any commit.\n"
               "\nUsage: tidemark COMMAND [FLAG...]\n\n");
    }
    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        list_group(group, first, console);
    }
    printf("\"%sCOMMAND --help\" gives a command's flags and an example.\n",
           console->shell == NULL ? "tidemark " : "");
}

static Status run_help(Console *console, const Arguments *arguments, Error *error)
{
    size_t used;
    const Command *command = command_find(arguments->operand_count, arguments->operands, &used);
    char *first = arguments->operand_count > 0 ? arguments->operands[0] : NULL;

    if (command != NULL && command->main != NULL) {
        command->main(2, (char *[]){first, "--help", NULL});
    } else if (command != NULL) {
        help_command(command, console);
    } else if (help_has_list(first, console)) {
        help_list(first, console);
    } else {
        return command_refuse_unknown(console, arguments->operand_count, arguments->operands,
                                      error);
    }
    return STATUS_OK;
}

const Command HELP_COMMAND = {
    .name = "help",
    .operands = "[COMMAND] [SUBCOMMAND]",
    .summary = "List the commands, or explain one",
    .example = "help index create",
    .places = PLACE_ANY,
    .local = true,
    .run = run_help,
};

static Status run_version(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(map_free) Map result = {0};

    (void)arguments;
    map_add_string(&result, console->json ? "version" : "tidemark", TIDEMARK_VERSION);
    output_fields(console, map_value(&result));
    return output_check(error);
}

const Command VERSION_COMMAND = {
    .name = "version",
    .summary = "Print this program's release",
    .example = "version",
    .places = PLACE_ANY,
    .local = true,
    .run = run_version,
};
