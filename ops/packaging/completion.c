/* completion bash: a script drawn from the tables of commands and settings.
 *
 * In the script, `flags` has each command's flags. `values` has what the value of "COMMAND --flag"
 * is called, unless it is a switch, and the same for "COMMAND operands". */
#include "node/settings/value.h"
#include "ops/command/command.h"
#include "ops/command/output.h"

static const char OPENING[] = "# Bash completion for tidemark " TIDEMARK_VERSION ".\n"
                              "_tidemark() {\n"
                              "    local -A flags=() values=()\n";

/* Bash splits words at "=" and ":", so "--flag=value" comes as three. */
static const char CLOSING[] =
    "    local typed=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}\n"
    "    local command='' word name value='' offers=''\n"
    "\n"
    "    [[ $typed == = ]] && typed=''\n"
    "    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}\n"
    "    for word in \"${COMP_WORDS[@]:1:COMP_CWORD - 1}\"; do\n"
    "        for name in \"${!flags[@]}\"; do\n"
    "            if [[ \"$name \" == \"$command$word \"* ]]; then\n"
    "                [[ $name == help && $typed != -* ]] || command+=\"$word \"\n"
    "                break\n"
    "            fi\n"
    "        done\n"
    "    done\n"
    "    if [[ $previous == -* && -n ${values[$command$previous]-} ]]; then\n"
    "        value=${values[$command$previous]}\n"
    "    elif [[ $typed == -* ]]; then\n"
    "        offers=${command:+${flags[${command% }]-}}\n"
    "        offers=${offers:---help}\n"
    "    else\n"
    "        value=${values[${command}operands]-}\n"
    "        for name in \"${!flags[@]}\"; do\n"
    "            word=${name#\"$command\"}\n"
    "            [[ $name == \"$command\"* ]] && offers+=\" ${word%% *}\"\n"
    "        done\n"
    "    fi\n"
    "    case $value in\n"
    "    *FILE*) compopt -o default 2>/dev/null ;;\n"
    "    *DIR*) compopt -o dirnames 2>/dev/null ;;\n"
    "    *'|'*) [[ $value == *[[:upper:]]* ]] || offers=${value//|/ } ;;\n"
    "    esac\n"
    "    mapfile -t COMPREPLY < <(compgen -W \"$offers\" -- \"$typed\")\n"
    "}\n"
    "complete -F _tidemark tidemark\n";

static void print_value(const Command *command, const char *word, const char *value)
{
    if (word != NULL && value != NULL) {
        printf("    values['%s %s']='%s'\n", command->name, word, value);
    }
}

static void add_flag(const Command *command, const Flag *flag, Buffer *names)
{
    buffer_printf(names, " %s", flag->name);
    print_value(command, flag->name, flag->value);
    print_value(command, flag->short_name, flag->value);
}

static void add_settings(const Command *command, Buffer *names)
{
    add_flag(command, &(Flag){.name = "--config", .value = "FILE"}, names);
    for (const Setting *setting = SETTINGS; setting < SETTINGS + SETTINGS_COUNT; setting++) {
        Spelling name = setting_spell(setting->name, SOURCE_FLAG);
        const char *value = setting->type == SETTING_SWITCH ? NULL : setting_placeholder(setting);

        add_flag(command, &(Flag){.name = name.text, .value = value}, names);
    }
}

static void print_command(const Command *command, const Console *console)
{
    SCOPED(buffer_free) Buffer names = {0};
    const Flag *flags[ARGUMENT_FLAGS_MAX];

    if (command->main != NULL) {
        add_flag(command, &(Flag){.name = "--help"}, &names);
    } else {
        command_flags(command, console, flags);
        for (size_t i = 0; flags[i] != NULL; i++) {
            add_flag(command, flags[i], &names);
        }
    }
    if (command == &SERVE_COMMAND || command == &DEV_COMMAND) {
        add_settings(command, &names);
    }
    print_value(command, "operands", command->operands);
    printf("    flags['%s']='%s'\n", command->name, (const char *)names.data);
}

static Status run_completion(Console *console, const Arguments *arguments, Error *error)
{
    (void)arguments;
    fputs(OPENING, stdout);
    for (const CommandGroup *group = COMMAND_GROUPS; group->title != NULL; group++) {
        for (const Command *const *command = group->commands; *command != NULL; command++) {
            if (command_is_offered(*command, console)) {
                print_command(*command, console);
            }
        }
    }
    fputs(CLOSING, stdout);
    return output_check(error);
}

const Command COMPLETION_BASH_COMMAND = {
    .name = "completion bash",
    .summary = "Print a script that completes commands and flags in bash",
    .example = "completion bash > ~/.tidemark.bash",
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_completion,
};
