/* The tidemark program. */
#include "ops/command/command.h"
#include "ops/command/output.h"

#include <fcntl.h>
#include <unistd.h>

static int exit_code(Status status)
{
    switch (status) {
    case STATUS_OK:
        return 0;
    case STATUS_USAGE:
        return 2;
    case STATUS_UNAVAILABLE:
    case STATUS_UNKNOWN_OUTCOME:
        return 3;
    case STATUS_DAMAGED:
        return 65;
    case STATUS_DISK:
        return 74;
    default:
        return 1;
    }
}

/* If a standard stream is closed, a socket or a WAL segment would take its number and be printed
 * on. What stands in for it fails every write, as the closed one would have. */
static void occupy_closed_streams(void)
{
    int descriptor;

    do {
        descriptor = open("/dev/null", O_RDONLY);
    } while (descriptor >= 0 && descriptor <= STDERR_FILENO);
    if (descriptor >= 0) {
        close(descriptor);
    }
}

static Status run(Console *console, size_t count, char **words, Error *error)
{
    if (count == 0) {
        help_list(NULL, console);
        return FAIL_USAGE(error, "\"tidemark dev\" starts a cluster to try", "no command is given");
    }
    if (strcmp(words[0], "--help") == 0 || strcmp(words[0], "-h") == 0) {
        words[0] = "help";
    } else if (strcmp(words[0], "--version") == 0) {
        words[0] = "version";
    }
    TRY(command_run(console, count, words, error));
    return output_flush(error);
}

int main(int argc, char **argv)
{
    size_t count = argc > 0 ? (size_t)argc - 1 : 0;
    size_t used;
    const Command *command = command_find(count, argv + 1, &used);

    occupy_closed_streams();
    if (command != NULL && command->main != NULL) {
        return command->main(argc - 1, argv + 1);
    }
    Console console = {.program = argv[0]};
    Error error;
    Status status = run(&console, count, argv + 1, &error);

    if (status != STATUS_OK) {
        output_error(&console, &error);
    }
    console_free(&console);
    return exit_code(status);
}
