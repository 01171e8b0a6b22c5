/* A command, as the command line, the shell and --help all see it.
 *
 * To add one, define a Command in its group's file, declare it below, and list it in commands.c. */
#pragma once

#include "ops/command/arguments.h"
#include "ops/command/console.h"

#define COMMAND_FLAGS_MAX 12

/* Where a command may run. */
typedef enum Place {
    PLACE_COMMAND_LINE = 1,
    PLACE_SHELL = 2,       /* outside a transaction */
    PLACE_TRANSACTION = 4, /* in the shell, inside one */
    PLACE_NO_TRANSACTION = PLACE_COMMAND_LINE | PLACE_SHELL,
    PLACE_ONLY_SHELL = PLACE_SHELL | PLACE_TRANSACTION,
    PLACE_ANY = PLACE_COMMAND_LINE | PLACE_ONLY_SHELL,
} Place;

typedef struct Command {
    const char *name;     /* one word or two, as in "index create" */
    const char *operands; /* as in "KEY [VALUE]", which also says how many it takes */
    const char *summary;
    const char *details; /* may be NULL */
    const char *example; /* what follows "tidemark " */
    const Flag *flags[COMMAND_FLAGS_MAX];
    Place places;
    bool local;        /* it talks to no cluster, so it has no client and no client's flags */
    bool passes_flags; /* flags that it does not know become operands, in any number */

    /* One of these. `main` takes the arguments from the command's name on, parses them itself, and
     * returns the exit code. */
    Status (*run)(Console *console, const Arguments *arguments, Error *error);
    int (*main)(int count, char **words);
} Command;

typedef struct CommandGroup {
    const char *title;
    const Command *const *commands; /* ends with NULL */
} CommandGroup;

/* Ends with a group that has no title. */
extern const CommandGroup COMMAND_GROUPS[];

/* Finds the command that the words name, parses the rest, and runs it. May reorder the words. */
MUST_USE Status command_run(Console *console, size_t count, char **words, Error *error);

/* The command whose name the words start with, or NULL. *used is the number of words in it. */
const Command *command_find(size_t count, char *const *words, size_t *used);

/* Says that the words, of which there is at least one, name no command, and guesses. */
Status command_refuse_unknown(const Console *console, size_t count, char **words, Error *error);

/* Whether it can run here at all, in or out of a transaction. */
bool command_is_offered(const Command *command, const Console *console);

/* Fills `flags` with the command's own and the common ones, and a NULL. */
void command_flags(const Command *command, const Console *console,
                   const Flag *flags[ARGUMENT_FLAGS_MAX]);

/* Prints the help of one command. */
void help_command(const Command *command, const Console *console);
/* Lists the commands whose first word is `first`, or all if it is NULL. */
void help_list(const char *first, const Console *console);
bool help_has_list(const char *first, const Console *console);

extern const Command SERVE_COMMAND, DEV_COMMAND;
extern const Command GET_COMMAND, SCAN_COMMAND, QUERY_COMMAND, HISTORY_COMMAND, WATCH_COMMAND;
extern const Command PUT_COMMAND, DELETE_COMMAND, ADD_COMMAND, PATCH_COMMAND;
extern const Command IMPORT_COMMAND, EXPORT_COMMAND;
extern const Command INDEX_CREATE_COMMAND, INDEX_DROP_COMMAND, INDEX_LIST_COMMAND;
extern const Command LEASE_GRANT_COMMAND, LEASE_RENEW_COMMAND, LEASE_REVOKE_COMMAND;
extern const Command LOG_COMMAND, LOG_FIND_COMMAND, VACUUM_COMMAND;
extern const Command PIN_CREATE_COMMAND, PIN_DROP_COMMAND, PIN_LIST_COMMAND;
extern const Command STATUS_COMMAND, DIGEST_COMMAND, CHECKPOINT_COMMAND, VERIFY_COMMAND;
extern const Command READERS_COMMAND, READERS_END_COMMAND;
extern const Command MEMBER_LIST_COMMAND, MEMBER_ADD_COMMAND, MEMBER_PROMOTE_COMMAND;
extern const Command MEMBER_UPDATE_COMMAND, MEMBER_REMOVE_COMMAND, TRANSFER_COMMAND;
extern const Command INSPECT_COMMAND;
extern const Command BACKUP_COMMAND, RESTORE_COMMAND, REPAIR_COMMAND, FORCE_NEW_CLUSTER_COMMAND;
extern const Command CERTS_COMMAND, TOKEN_CREATE_COMMAND, TOKEN_LIST_COMMAND, TOKEN_REVOKE_COMMAND;
extern const Command SHELL_COMMAND, AT_COMMAND, EXIT_COMMAND;
extern const Command BEGIN_COMMAND, SAVEPOINT_COMMAND, COMMIT_COMMAND;
extern const Command ROLLBACK_COMMAND, ROLLBACK_TO_COMMAND;
extern const Command BENCH_COMMAND;
extern const Command HELP_COMMAND, VERSION_COMMAND;
extern const Command MANUAL_COMMAND, COMPLETION_BASH_COMMAND;
