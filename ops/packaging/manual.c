/* manual: the man page, drawn from the tables of commands and settings. */
#include "node/settings/value.h"
#include "ops/command/command.h"
#include "ops/command/output.h"

static const char OPENING[] =
    ".TH TIDEMARK 1 \"\" \"Tidemark " TIDEMARK_VERSION "\"\n"
    ".nh\n.ad l\n"
    ".SH NAME\n"
    "tidemark \\- replicated, transactional key-value and document database\n"
    ".SH SYNOPSIS\n"
    ".B tidemark\n.I COMMAND\n.RI [ FLAG ...]\n"
    ".SH DESCRIPTION\n"
    "Runs the nodes of a cluster, and talks to them.\n"
    "Each commit has an id, and the data can be read as it was at any retained one.\n";

static const char SETTINGS_OPENING[] =
    ".SH SETTINGS\n"
    ".B tidemark serve\n"
    "takes each setting from a flag, or else a variable, or else the INI file named by\n"
    ".B \\-\\-config\nor\n.BR TIDEMARK_CONFIG .\n"
    "In the file, the part of a name before the dot is its section.\n";

static const char CLOSING[] =
    ".SH EXIT STATUS\n"
    ".TP\n0\nDone, or stopped by a signal\n"
    ".TP\n1\nThe key is absent, the request was refused, or the endpoints belong to different "
    "clusters\n"
    ".TP\n2\nWrong usage\n"
    ".TP\n3\nThe cluster is unreachable, a write's outcome is unknown, or a check of the status "
    "found a fault\n"
    ".TP\n65\nDamaged data\n"
    ".TP\n74\nA disk error\n"
    ".SH FILES\n"
    ".TP\n.I /etc/tidemark/tidemark.conf\nThe settings of tidemark.service\n"
    ".TP\n.I /var/lib/tidemark\nIts data\n"
    ".SH SEE ALSO\n"
    "deployment.md, runbooks.md and the other pages in\n.I share/doc/tidemark\n"
    "under the installation's prefix.\n";

/* Roff would read a leading dot as a request, and set dashes and quotes in forms that no shell
 * takes. */
static void print_escaped(const char *text)
{
    static const char *const escapes[UCHAR_MAX + 1] = {
        ['\\'] = "\\e",  ['-'] = "\\-",   ['\''] = "\\(aq", ['"'] = "\\(dq",
        ['`'] = "\\(ga", ['~'] = "\\(ti", ['^'] = "\\(ha",
    };

    for (const char *at = text; *at != '\0'; at++) {
        const char *escape = escapes[(unsigned char)*at];

        if (*at == '.' && (at == text || at[-1] == '\n')) {
            fputs("\\&", stdout);
        }
        if (escape != NULL) {
            fputs(escape, stdout);
        } else {
            putchar(*at);
        }
    }
}

/* Prints nothing if the text is NULL. */
static void print_between(const char *before, const char *text, const char *after)
{
    if (text != NULL) {
        fputs(before, stdout);
        print_escaped(text);
        fputs(after, stdout);
    }
}

static void print_flag(const Flag *flag)
{
    fputs(".TP\n", stdout);
    print_between("\\fB", flag->short_name, "\\fR, ");
    print_between("\\fB", flag->name, "\\fR");
    print_between(" \\fI", flag->value, "\\fR");
    print_between("\n", flag->help, "\n");
}

static void print_command(const Command *command, const Console *console)
{
    bool offered = command_is_offered(command, console);

    print_between(".TP\n\\fB", command->name, "\\fR");
    print_between(" \\fI", command->operands, "\\fR");
    print_between("\n", command->summary, offered ? ".\n" : ". Only in the shell.\n");
    print_between("", command->details, "\n");
    if (command == &SERVE_COMMAND) {
        fputs("Its flags are under SETTINGS.\n", stdout);
    }
    fputs(".RS\n", stdout);
    for (size_t i = 0; i < COMMAND_FLAGS_MAX && command->flags[i] != NULL; i++) {
        print_flag(command->flags[i]);
    }
    print_between(offered ? ".PP\nExample: tidemark " : ".PP\nExample: ", command->example, "\n");
    fputs(".RE\n", stdout);
}

static void print_common_flags(const Console *console)
{
    const Flag *flags[ARGUMENT_FLAGS_MAX];

    fputs(".SH FLAGS\nEvery command that talks to a cluster takes these.\n", stdout);
    command_flags(&(Command){0}, console, flags);
    for (size_t i = 0; flags[i] != NULL; i++) {
        print_flag(flags[i]);
    }
}

static void print_setting(const Setting *setting)
{
    print_between(".TP\n\\fB", setting_spell(setting->name, SOURCE_FLAG).text, "\\fR");
    print_between(" \\fI", setting_placeholder(setting), "\\fR\n");
    print_between("", setting->meaning, ".\n");
    print_between("The default is ", setting->initial, ".\n");
    print_between(".br\nIn a file: ", setting->name, ".\n");
    print_between("Variable: ", setting_spell(setting->name, SOURCE_VARIABLE).text, ".\n");
}

static Status run_manual(Console *console, const Arguments *arguments, Error *error)
{
    (void)arguments;
    fputs(OPENING, stdout);
    print_common_flags(console);
    fputs(".SH COMMANDS\n", stdout);
    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        print_between(".SS ", group->title, "\n");
        for (const Command *const *command = group->commands; *command != NULL; command++) {
            print_command(*command, console);
        }
    }
    fputs(SETTINGS_OPENING, stdout);
    for (size_t i = 0; i < SETTINGS_COUNT; i++) {
        print_setting(&SETTINGS[i]);
    }
    fputs(CLOSING, stdout);
    return output_check(error);
}

const Command MANUAL_COMMAND = {
    .name = "manual",
    .summary = "Print the source of the man page",
    .example = "manual | man -l -",
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_manual,
};
