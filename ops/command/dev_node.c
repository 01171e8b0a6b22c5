#include "ops/command/dev_node.h"

#include "node/settings/configuration.h"
#include "ops/command/arguments.h"
#include "ops/command/output.h"
#include "wal/base/memory.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#define EXIT_USAGE 2

void dev_node_add_word(DevNode *node, const char *format, ...)
{
    char *word = NULL;
    va_list arguments;

    va_start(arguments, format);
    int size = vasprintf(&word, format, arguments);
    va_end(arguments);
    ASSERT(size >= 0);
    buffer_append(&node->command, bytes_of(word, (size_t)size + 1));
    free(word);
}

void dev_node_init(DevNode *node, const char *program, const char *directory, MemberId id,
                   unsigned port, bool serves_etcd)
{
    *node = (DevNode){id, port, serves_etcd};
    buffer_printf(&node->data, "%s/n%u", directory, id);
    buffer_printf(&node->log, "%s/n%u.log", directory, id);
    dev_node_add_word(node, "%s", program);
    dev_node_add_word(node, "serve");
    dev_node_add_word(node, "--id=%u", id);
    dev_node_add_word(node, "--data=%s", (char *)node->data.data);
    dev_node_add_word(node, "--client=tcp://127.0.0.1:%u", port + DEV_PORT_CLIENT);
    dev_node_add_word(node, "--peer=tcp://127.0.0.1:%u", port + DEV_PORT_PEER);
    dev_node_add_word(node, "--http=127.0.0.1:%u", port + DEV_PORT_HTTP);
    if (serves_etcd) {
        dev_node_add_word(node, "--etcd=127.0.0.1:%u", port + DEV_PORT_ETCD);
    }
}

void dev_node_free(DevNode *node)
{
    buffer_free(&node->data);
    buffer_free(&node->log);
    buffer_free(&node->command);
}

unsigned dev_node_last_port(const DevNode *node)
{
    return node->port + (node->serves_etcd ? DEV_PORT_ETCD : DEV_PORT_HTTP);
}

bool dev_node_has_files(const DevNode *node)
{
    return access((char *)node->data.data, F_OK) == 0 || access((char *)node->log.data, F_OK) == 0;
}

/* Ends with NULL. The caller frees the list. */
static char **list_words(const DevNode *node)
{
    char **words = memory_zeroed(node->command.size + 1, sizeof *words);

    for (size_t at = 0, count = 0; at < node->command.size; at += strlen(words[count++]) + 1) {
        words[count] = (char *)node->command.data + at;
    }
    return words;
}

static Status check_settings(const DevNode *node, Error *error)
{
    Configuration configuration;
    char **words = list_words(node);
    int count = 0;

    while (words[count] != NULL) {
        count++;
    }
    Status status = configuration_read(count - 1, words + 1, environ, &configuration, error);
    free(words);
    if (status == STATUS_OK &&
        (configuration.auth_tokens[0] != '\0' || configuration.tls.cert[0] != '\0')) {
        error_format(error, STATUS_USAGE, "dev runs on loopback, without TLS and tokens");
        error_format_hint(error, "use \"tidemark serve\" for those");
        return STATUS_USAGE;
    }
    return status;
}

/* Returns 0, or why the port cannot be had. */
static int try_port(unsigned port)
{
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (probe < 0) {
        return errno;
    }
    (void)setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    int failure = bind(probe, (struct sockaddr *)&address, sizeof address) == 0 ? 0 : errno;
    close(probe);
    return failure;
}

Status dev_node_check(const DevNode *node, Error *error)
{
    TRY(check_settings(node, error));
    for (unsigned port = node->port; port <= dev_node_last_port(node); port++) {
        int failure = try_port(port);

        if (failure != 0) {
            return FAIL_USAGE(error, "stop what holds it, or choose other ports with --port",
                              "node %u cannot have port %u: %s", node->id, port, strerror(failure));
        }
    }
    return STATUS_OK;
}

static _Noreturn void become_node(const DevNode *node, pid_t parent, int log)
{
    char *binary = realpath("/proc/self/exe", NULL);
    char **words = list_words(node);
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    /* In a group of its own, so that Ctrl-C reaches only the parent, which knows it was meant. */
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (getppid() == parent && dup2(log, STDOUT_FILENO) >= 0 && dup2(log, STDERR_FILENO) >= 0) {
        execvp(binary != NULL ? binary : words[0], words);
        fprintf(stderr, "error: cannot run %s: %s\n", words[0], strerror(errno));
    }
    _exit(EXIT_USAGE);
}

Status dev_node_start(DevNode *node, Error *error)
{
    const char *path = (char *)node->log.data;
    int log = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    pid_t parent = getpid();

    if (log < 0) {
        return FAIL_USAGE(error, "choose another directory with --dir", "cannot write %s: %s", path,
                          strerror(errno));
    }
    node->log_start = lseek(log, 0, SEEK_END);
    pid_t pid = fork();
    int failure = errno;

    if (pid == 0) {
        become_node(node, parent, log);
    }
    close(log);
    if (pid < 0) {
        return FAIL(error, STATUS_OVERLOADED, "cannot start node %u: %s", node->id,
                    strerror(failure));
    }
    node->pid = pid;
    return STATUS_OK;
}

void dev_node_stop(const DevNode *node)
{
    if (node->pid != 0) {
        kill(node->pid, SIGTERM);
        /* Someone may have paused it, to see what the others do. */
        kill(node->pid, SIGCONT);
    }
}

bool dev_node_reap(DevNode *node, bool wait)
{
    if (node->pid == 0 || waitpid(node->pid, &node->ending, wait ? 0 : WNOHANG) != node->pid) {
        return false;
    }
    node->pid = 0;
    return true;
}

static void copy_reason(const DevNode *node, Error *error)
{
    FILE *log = fopen((char *)node->log.data, "re");
    char line[2 * sizeof(Error)];

    if (log == NULL) {
        return;
    }
    (void)fseeko(log, node->log_start, SEEK_SET);
    while (fgets(line, sizeof line, log) != NULL) {
        line[strcspn(line, "\n")] = '\0';
        if (bytes_start_with(bytes_of_string(line), bytes_of_string("error: "))) {
            error_format(error, error->status, "node %u stopped: %s", node->id,
                         line + strlen("error: "));
        } else if (bytes_start_with(bytes_of_string(line), bytes_of_string("hint: "))) {
            error_format_hint(error, "%s", line + strlen("hint: "));
        }
    }
    fclose(log);
}

Status dev_node_explain(const DevNode *node, Error *error)
{
    int code = WEXITSTATUS(node->ending);
    Status status = code == EXIT_USAGE   ? STATUS_USAGE
                    : code == EX_DATAERR ? STATUS_DAMAGED
                    : code == EX_IOERR   ? STATUS_DISK
                                         : STATUS_UNAVAILABLE;

    if (WIFSIGNALED(node->ending)) {
        error_format(error, status, "node %u was ended by signal %d", node->id,
                     WTERMSIG(node->ending));
    } else {
        error_format(error, status, "node %u stopped with exit code %d", node->id, code);
        copy_reason(node, error);
    }
    if (error->hint[0] == '\0') {
        error_format_hint(error, "its log is %s", (char *)node->log.data);
    }
    return status;
}

void dev_node_format_command(const DevNode *node, Buffer *out)
{
    char **words = list_words(node);

    for (size_t i = 0; words[i] != NULL; i++) {
        buffer_printf(out, "%s", i > 0 ? " " : "");
        format_word(bytes_of_string(words[i]), out);
    }
    free(words);
}
