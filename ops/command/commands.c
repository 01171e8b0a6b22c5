/* The table of commands, in the order that --help lists them. */
#include "node/server/serve.h"
#include "ops/command/command.h"

#define COMMANDS(...) ((const Command *const[]){__VA_ARGS__, NULL})

const Command SERVE_COMMAND = {
    .name = "serve",
    .summary = "Run one node",
    .places = PLACE_COMMAND_LINE,
    .main = serve_main,
};

const CommandGroup COMMAND_GROUPS[] = {
    {"Run", COMMANDS(&DEV_COMMAND, &SERVE_COMMAND)},
    {"Read",
     COMMANDS(&GET_COMMAND, &SCAN_COMMAND, &QUERY_COMMAND, &HISTORY_COMMAND, &WATCH_COMMAND)},
    {"Write", COMMANDS(&PUT_COMMAND, &DELETE_COMMAND, &ADD_COMMAND, &PATCH_COMMAND)},
    {"Transactions", COMMANDS(&SHELL_COMMAND, &BEGIN_COMMAND, &SAVEPOINT_COMMAND,
                              &ROLLBACK_TO_COMMAND, &ROLLBACK_COMMAND, &COMMIT_COMMAND)},
    {"Files", COMMANDS(&IMPORT_COMMAND, &EXPORT_COMMAND)},
    {"Indexes", COMMANDS(&INDEX_CREATE_COMMAND, &INDEX_DROP_COMMAND, &INDEX_LIST_COMMAND)},
    {"Leases", COMMANDS(&LEASE_GRANT_COMMAND, &LEASE_RENEW_COMMAND, &LEASE_REVOKE_COMMAND)},
    {"The past", COMMANDS(&AT_COMMAND, &LOG_COMMAND, &LOG_FIND_COMMAND, &PIN_CREATE_COMMAND,
                          &PIN_DROP_COMMAND, &PIN_LIST_COMMAND, &VACUUM_COMMAND)},
    {"The cluster",
     COMMANDS(&STATUS_COMMAND, &DIGEST_COMMAND, &READERS_COMMAND, &READERS_END_COMMAND,
              &CHECKPOINT_COMMAND, &VERIFY_COMMAND, &BENCH_COMMAND)},
    {"Members", COMMANDS(&MEMBER_LIST_COMMAND, &MEMBER_ADD_COMMAND, &MEMBER_PROMOTE_COMMAND,
                         &MEMBER_UPDATE_COMMAND, &MEMBER_REMOVE_COMMAND, &TRANSFER_COMMAND)},
    {"Data directories", COMMANDS(&INSPECT_COMMAND)},
    {"Other", COMMANDS(&HELP_COMMAND, &MANUAL_COMMAND, &COMPLETION_BASH_COMMAND, &VERSION_COMMAND,
                       &EXIT_COMMAND)},
    {NULL},
};
