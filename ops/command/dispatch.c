/* From words to a running command. */
#include "node/settings/suggest.h"
#include "ops/command/command.h"
#include "wal/base/text.h"

#include <stdio.h>

static const Flag ENDPOINTS = {"--endpoints", FLAG_TEXT, "A,B,C",
                               "Nodes to ask ($TIDEMARK_ENDPOINTS, or else those of dev)"};
static const Flag TIMEOUT = {"--timeout", FLAG_DURATION,
                             "DURATION",  "For each request, with its retries (5s)",
                             1,           TIMEOUT_MS_MAX};
static const Flag TOKEN = {"--token", FLAG_TEXT, "TOKEN",
                           "Better set $TIDEMARK_TOKEN: other users can see flags"};
static const Flag CA = {"--ca", FLAG_TEXT, "FILE", "Use TLS, and trust this CA ($TIDEMARK_CA)"};
static const Flag CLIENT_CERT = {"--client-cert", FLAG_TEXT, "FILE",
                                 "Show this in place of a token ($TIDEMARK_CLIENT_CERT)"};
static const Flag CLIENT_KEY = {"--client-key", FLAG_TEXT, "FILE",
                                "That certificate's key ($TIDEMARK_CLIENT_KEY)"};
static const Flag CLUSTER_ID = {"--cluster-id", FLAG_TEXT, "ID",
                                "Use only nodes of this cluster ($TIDEMARK_CLUSTER_ID)"};
static const Flag OUTPUT = {"--output", FLAG_CHOICE, "text|json", "How to print results (text)",
                            .short_name = "-o"};
static const Flag HELP = {"--help", FLAG_SWITCH, NULL, "Show this", .short_name = "-h"};

void command_flags(const Command *command, const Console *console,
                   const Flag *flags[ARGUMENT_FLAGS_MAX])
{
    size_t count = 0;

    for (; count < COMMAND_FLAGS_MAX && command->flags[count] != NULL; count++) {
        flags[count] = command->flags[count];
    }
    if (!command->local && console->shell == NULL) {
        flags[count++] = &ENDPOINTS;
        flags[count++] = &CLUSTER_ID;
        flags[count++] = &TIMEOUT;
        flags[count++] = &TOKEN;
        flags[count++] = &CA;
        flags[count++] = &CLIENT_CERT;
        flags[count++] = &CLIENT_KEY;
    }
    flags[count++] = &OUTPUT;
    flags[count++] = &HELP;
    flags[count] = NULL;
}

/* How many of the words spell the name; 0 if they do not. */
static size_t words_in_name(const char *name, size_t count, char *const *words)
{
    for (size_t used = 0; used < count; used++) {
        size_t size = strcspn(name, " ");

        if (!bytes_equal(bytes_of(name, size), bytes_of_string(words[used]))) {
            break;
        }
        if (name[size] == '\0') {
            return used + 1;
        }
        name += size + 1;
    }
    return 0;
}

const Command *command_find(size_t count, char *const *words, size_t *used)
{
    const Command *found = NULL;

    *used = 0;
    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        for (const Command *const *command = group->commands; *command != NULL; command++) {
            size_t matched = words_in_name((*command)->name, count, words);

            if (matched > *used) {
                found = *command;
                *used = matched;
            }
        }
    }
    return found;
}

bool command_is_offered(const Command *command, const Console *console)
{
    return command->places & (console->shell == NULL ? PLACE_COMMAND_LINE : PLACE_ONLY_SHELL);
}

static const char *nearest_command(const Console *console, Bytes typed)
{
    Suggestion suggestion = suggestion_for(typed);

    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        for (const Command *const *command = group->commands; *command != NULL; command++) {
            if (command_is_offered(*command, console)) {
                suggestion_consider(&suggestion, (*command)->name);
            }
        }
    }
    return suggestion.best;
}

Status command_refuse_unknown(const Console *console, size_t count, char **words, Error *error)
{
    SCOPED(buffer_free) Buffer two = {0};
    const char *help = console->shell == NULL ? "tidemark help" : "help";
    const char *nearest = nearest_command(console, bytes_of_string(words[0]));
    bool starts_names = help_has_list(words[0], console);

    buffer_printf(&two, "%s%s%s", words[0], count > 1 ? " " : "", count > 1 ? words[1] : "");
    if (nearest == NULL || starts_names) {
        nearest = nearest_command(console, buffer_bytes(&two));
    }
    error_format(error, STATUS_USAGE, "unknown command %s",
                 text_quote(starts_names ? buffer_bytes(&two) : bytes_of_string(words[0])).text);
    if (nearest != NULL) {
        error_format_hint(error, "did you mean \"%s\"?", nearest);
    } else {
        error_format_hint(error, "\"%s%s%s\" lists the commands", help, starts_names ? " " : "",
                          starts_names ? words[0] : "");
    }
    return STATUS_USAGE;
}

static Status check_place(const Command *command, const Console *console, Error *error)
{
    if (!command_is_offered(command, console)) {
        return FAIL(error, STATUS_USAGE, "%s works only %s", command->name,
                    console->shell == NULL ? "inside \"tidemark shell\"" : "outside the shell");
    }
    if (console->transaction != NULL && !(command->places & PLACE_TRANSACTION)) {
        return FAIL_USAGE(error, "commit or rollback first", "%s cannot run inside a transaction",
                          command->name);
    }
    if (console->transaction == NULL && command->places == PLACE_TRANSACTION) {
        return FAIL_USAGE(error, "begin starts one", "%s needs a transaction, and none is open",
                          command->name);
    }
    return STATUS_OK;
}

static Status check_operands(const Command *command, const Arguments *arguments, Error *error)
{
    const char *names = command->operands == NULL ? "" : command->operands;
    size_t most = 0;

    for (const char *name = names; *name != '\0'; most++) {
        int size = (int)strcspn(name, " ");

        if (most == arguments->operand_count && name[0] != '[') {
            error_format(error, STATUS_USAGE, "%s needs %.*s", command->name, size, name);
            error_format_hint(error, "for example: %s", command->example);
            return STATUS_USAGE;
        }
        name += size + (name[size] == ' ');
    }
    if (arguments->operand_count > most && !command->passes_flags) {
        error_format(error, STATUS_USAGE, "%s does not expect %s", command->name,
                     text_quote(bytes_of_string(arguments->operands[most])).text);
        error_format_hint(error, "it takes %s; quote a word that has spaces",
                          most == 0 ? "only flags" : names);
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

/* Moves the common flags that stand before the command's name to just behind it. */
static void put_name_first(size_t count, char **words)
{
    static const Flag *const common[] = {&ENDPOINTS, &CLUSTER_ID, &TIMEOUT, &TOKEN,
                                         &CA,        &OUTPUT,     NULL};
    size_t leading = 0;

    while (leading < count && flag_find(common, words[leading]) != NULL) {
        leading += strchr(words[leading], '=') == NULL ? 2 : 1;
    }
    size_t used = 1;
    if (leading < count && command_find(count - leading, words + leading, &used) == NULL) {
        used = 1;
    }
    for (size_t i = 0; leading < count && i < used; i++) {
        char *word = words[leading + i];

        memmove(words + i + 1, words + i, leading * sizeof *words);
        words[i] = word;
    }
}

/* Before the rest is parsed, so that a mistake there is printed in the chosen form too. */
static void choose_output(Console *console, size_t count, char *const *words)
{
    static const Flag *const output[] = {&OUTPUT, NULL};

    for (size_t i = 0; i < count && strcmp(words[i], "--") != 0; i++) {
        const char *equals = strchr(words[i], '=');

        if (flag_find(output, words[i]) != NULL && (equals != NULL || i + 1 < count)) {
            console->json = strcmp(equals != NULL ? equals + 1 : words[i + 1], "json") == 0;
        }
    }
}

static Status parse_and_run(const Command *command, Console *console, size_t count, char **words,
                            Error *error)
{
    const Flag *flags[ARGUMENT_FLAGS_MAX];
    Arguments arguments;

    command_flags(command, console, flags);
    TRY(arguments_parse(flags, command->passes_flags, count, words, &arguments, error));
    if (arguments_have(&arguments, &HELP)) {
        help_command(command, console);
        return STATUS_OK;
    }
    TRY(check_place(command, console, error));
    TRY(check_operands(command, &arguments, error));
    if (!command->local && console->client == NULL) {
        console->timeout_ms = arguments_number(&arguments, &TIMEOUT, 0);
        console->token = arguments_text(&arguments, &TOKEN);
        console->ca = arguments_text(&arguments, &CA);
        console->client_cert = arguments_text(&arguments, &CLIENT_CERT);
        console->client_key = arguments_text(&arguments, &CLIENT_KEY);
        console->cluster_id = arguments_text(&arguments, &CLUSTER_ID);
        if (console->cluster_id != NULL && console->cluster_id[0] == '\0') {
            return FAIL_USAGE(error, "\"tidemark status\" shows the id", "--cluster-id is empty");
        }
        TRY(console_connect(console, arguments_text(&arguments, &ENDPOINTS), error));
    }
    return command->run(console, &arguments, error);
}

Status command_run(Console *console, size_t count, char **words, Error *error)
{
    static const Flag *const help[] = {&HELP, NULL};
    size_t used;

    choose_output(console, count, words);
    put_name_first(count, words);
    const Command *command = command_find(count, words, &used);
    if (command == NULL) {
        if (count == 2 && flag_find(help, words[1]) != NULL && help_has_list(words[0], console)) {
            help_list(words[0], console);
            return STATUS_OK;
        }
        return command_refuse_unknown(console, count, words, error);
    }
    if (command->run == NULL) {
        TRY(check_place(command, console, error));
        return FAIL(error, STATUS_USAGE, "%s must be the first word", command->name);
    }
    return parse_and_run(command, console, count - used, words + used, error);
}
