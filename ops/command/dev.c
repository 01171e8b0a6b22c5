/* dev: a cluster on this machine, with a process for each node. */
#include "ops/command/command.h"
#include "ops/command/dev_node.h"
#include "ops/command/moment.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define DIRECTORY_DEFAULT "tidemark-data"
#define PROBE_TIMEOUT_MS 250
#define PROBE_PAUSE_NS 20000000
#define SLOW_START_NS (10 * UINT64_C(1000000000))

static const Flag NODES = {"--nodes", FLAG_NUMBER,  "N", "How many (3, or as many as DIR holds)",
                           1,         DEV_NODES_MAX};
static const Flag DIRECTORY = {"--dir", FLAG_TEXT, "DIR",
                               "For the data and the logs (" DIRECTORY_DEFAULT ")"};
static const Flag PORT = {"--port", FLAG_NUMBER, "PORT", "The first node's client port (7400)",
                          1,        UINT16_MAX};
static const Flag ETCD = {"--etcd", FLAG_SWITCH, NULL,
                          "Serve etcd's API too, on each node's fourth port (7403)"};

typedef struct Dev {
    Console *console;
    const char *directory;
    DevNode nodes[DEV_NODES_MAX];
    size_t count;
    Buffer endpoints;
    sigset_t signals; /* blocked, and taken in turn */
    bool stopping;
} Dev;

static void dev_free(Dev *dev)
{
    for (size_t i = 0; i < DEV_NODES_MAX; i++) {
        dev_node_free(&dev->nodes[i]);
    }
    buffer_free(&dev->endpoints);
}

/* The operands go to every node, so they cannot say what tells the nodes apart. */
static Status check_operands(const Arguments *arguments, Error *error)
{
    static const char *const own[] = {"--id",   "--data", "--client",
                                      "--peer", "--http", "--cluster"};

    for (size_t i = 0; i < arguments->operand_count; i++) {
        const char *word = arguments->operands[i];

        for (size_t j = 0; j < COUNT_OF(own); j++) {
            if (bytes_equal(bytes_of(word, strcspn(word, "=")), bytes_of_string(own[j]))) {
                return FAIL_USAGE(error, "use --nodes, --dir and --port, or \"tidemark serve\"",
                                  "dev chooses %s for each node", own[j]);
            }
        }
    }
    if (arguments->operand_count > 0 && arguments->operands[0][0] != '-') {
        return FAIL_USAGE(error, "it takes only flags, such as --dir DIR", "dev does not expect %s",
                          text_quote(bytes_of_string(arguments->operands[0])).text);
    }
    return STATUS_OK;
}

static Status choose_count(Dev *dev, const Arguments *arguments, Error *error)
{
    size_t held = DEV_NODES_MAX;

    while (held > 0 && !dev_node_has_files(&dev->nodes[held - 1])) {
        held--;
    }
    dev->count = arguments_number(arguments, &NODES, held > 0 ? held : DEV_NODES_DEFAULT);
    if (held > 0 && dev->count != held) {
        return FAIL_USAGE(error, "leave out --nodes, or choose another directory with --dir",
                          "%s holds a cluster of %zu, not %zu", dev->directory, held, dev->count);
    }
    return STATUS_OK;
}

static void complete_commands(Dev *dev, const Arguments *arguments)
{
    SCOPED(buffer_free) Buffer members = {0};

    for (size_t i = 0; i < dev->count; i++) {
        buffer_printf(&members, "%s%u=tcp://127.0.0.1:%u", i > 0 ? "," : "", dev->nodes[i].id,
                      dev->nodes[i].port + DEV_PORT_PEER);
    }
    for (size_t i = 0; i < dev->count; i++) {
        dev_node_add_word(&dev->nodes[i], "--cluster=%s", (char *)members.data);
        for (size_t j = 0; j < arguments->operand_count; j++) {
            dev_node_add_word(&dev->nodes[i], "%s", arguments->operands[j]);
        }
    }
}

static Status plan(Dev *dev, const Arguments *arguments, Error *error)
{
    const char *directory = arguments_text(arguments, &DIRECTORY);
    unsigned port = (unsigned)arguments_number(arguments, &PORT, DEV_PORT_DEFAULT);

    TRY(check_operands(arguments, error));
    dev->directory = directory != NULL ? directory : DIRECTORY_DEFAULT;
    if (dev->directory[0] == '\0') {
        return FAIL(error, STATUS_USAGE, "--dir is empty");
    }
    for (unsigned i = 0; i < DEV_NODES_MAX; i++) {
        dev_node_init(&dev->nodes[i], dev->console->program, dev->directory, i + 1,
                      port + i * DEV_PORT_STEP, arguments_have(arguments, &ETCD));
    }
    TRY(choose_count(dev, arguments, error));
    if (dev_node_last_port(&dev->nodes[dev->count - 1]) > UINT16_MAX) {
        return FAIL_USAGE(error, "choose a lower --port", "the last node's ports would be above %d",
                          UINT16_MAX);
    }
    complete_commands(dev, arguments);
    console_dev_endpoints(dev->count, port, &dev->endpoints);
    return STATUS_OK;
}

static void block_signals(Dev *dev)
{
    struct sigaction hangup;

    sigemptyset(&dev->signals);
    sigaddset(&dev->signals, SIGINT);
    sigaddset(&dev->signals, SIGTERM);
    sigaddset(&dev->signals, SIGCHLD);
    /* A blocked signal arrives even if it is ignored, as nohup has this one. */
    sigaction(SIGHUP, NULL, &hangup);
    if (hangup.sa_handler != SIG_IGN) {
        sigaddset(&dev->signals, SIGHUP);
    }
    (void)signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &dev->signals, NULL);
}

/* Waits for a signal, for ever if there is no timeout. */
static void take_signal(Dev *dev, const struct timespec *timeout)
{
    int number = sigtimedwait(&dev->signals, NULL, timeout);

    dev->stopping = number > 0 && number != SIGCHLD;
}

static Status make_directories(const char *path, Error *error)
{
    SCOPED(buffer_free) Buffer part = {0};

    for (size_t size = 1; size <= strlen(path); size++) {
        if (path[size] == '/' || path[size] == '\0') {
            buffer_clear(&part);
            buffer_printf(&part, "%.*s", (int)size, path);
            if (mkdir((char *)part.data, 0777) != 0 && errno != EEXIST) {
                return FAIL_USAGE(error, "choose another directory with --dir",
                                  "cannot make %s: %s", path, strerror(errno));
            }
        }
    }
    return STATUS_OK;
}

/* The checks come first, so that a mistake leaves no files, and another cluster's leader on the
 * same ports is not taken for this one's. */
static Status start_nodes(Dev *dev, Error *error)
{
    for (size_t i = 0; i < dev->count; i++) {
        TRY(dev_node_check(&dev->nodes[i], error));
    }
    TRY(make_directories(dev->directory, error));
    for (size_t i = 0; i < dev->count; i++) {
        TRY(dev_node_start(&dev->nodes[i], error));
    }
    return STATUS_OK;
}

/* The leader that the node follows, once it can serve a linearizable read; 0 before that. */
static uint64_t ask_for_leader(const DevNode *node)
{
    SCOPED(console_free)
    Console probe = {.timeout_ms = PROBE_TIMEOUT_MS, .token = "", .ca = ""};
    SCOPED(buffer_free) Buffer endpoint = {0};
    SCOPED(map_free) Map read = map_request("pin_list");
    SCOPED(map_free) Map status = map_request("status");
    TideValue reply;
    Error ignored;

    console_dev_endpoints(1, node->port, &endpoint);
    bool serves = console_connect(&probe, (char *)endpoint.data, &ignored) == STATUS_OK &&
                  console_call(&probe, &read, &reply, &ignored) == STATUS_OK &&
                  console_call(&probe, &status, &reply, &ignored) == STATUS_OK;
    return serves ? field_number(reply, "leader") : 0;
}

/* There is no deadline, since recovery takes as long as the data needs. */
static Status await_leader(Dev *dev, uint64_t *leader, Error *error)
{
    uint64_t remark_due_ns = moment_elapsed_ns() + SLOW_START_NS;

    for (size_t ready = 0; ready < dev->count && !dev->stopping;) {
        *leader = ask_for_leader(&dev->nodes[ready]);
        ready += *leader != 0;
        take_signal(dev, &(struct timespec){.tv_nsec = *leader != 0 ? 0 : PROBE_PAUSE_NS});
        for (size_t i = 0; i < dev->count && !dev->stopping; i++) {
            if (dev_node_reap(&dev->nodes[i], false)) {
                return dev_node_explain(&dev->nodes[i], error);
            }
        }
        if (*leader == 0 && moment_elapsed_ns() >= remark_due_ns) {
            remark_due_ns = UINT64_MAX;
            output_remark("note", "still waiting for node %u; its log is %s", dev->nodes[ready].id,
                          (char *)dev->nodes[ready].log.data);
        }
    }
    return STATUS_OK;
}

static void add_address(Map *map, const char *name, const char *scheme, unsigned port)
{
    SCOPED(buffer_free) Buffer address = {0};

    buffer_printf(&address, "%s127.0.0.1:%u", scheme, port);
    pack_str(map_field(map, name), buffer_bytes(&address));
}

static void pack_nodes(const Dev *dev, Buffer *out)
{
    pack_array(out, dev->count);
    for (const DevNode *node = dev->nodes; node < dev->nodes + dev->count; node++) {
        SCOPED(map_free) Map row = {0};

        map_add_number(&row, "id", node->id);
        map_add_number(&row, "pid", (uint64_t)node->pid);
        add_address(&row, "client", "", node->port + DEV_PORT_CLIENT);
        add_address(&row, "http", "http://", node->port + DEV_PORT_HTTP);
        if (node->serves_etcd) {
            add_address(&row, "etcd", "http://", node->port + DEV_PORT_ETCD);
        }
        pack_key(map_field(&row, "log"), buffer_bytes(&node->log));
        TideValue packed = map_value(&row);
        buffer_append(out, value_encoding(&packed));
    }
}

static void print_suggestions(const Dev *dev)
{
    static const char *const commands[] = {"put greeting hello", "get greeting", "history greeting",
                                           "status", "shell"};
    SCOPED(buffer_free) Buffer text = {0};

    buffer_printf(&text, "\nTry, in another terminal:\n");
    if (dev->nodes[0].port != DEV_PORT_DEFAULT || dev->count > DEV_NODES_DEFAULT ||
        getenv("TIDEMARK_ENDPOINTS") != NULL) {
        buffer_printf(&text, "  export TIDEMARK_ENDPOINTS=%s\n", (char *)dev->endpoints.data);
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        buffer_printf(&text, "  ");
        format_word(bytes_of_string(dev->console->program), &text);
        buffer_printf(&text, " %s\n", commands[i]);
    }
    if (dev->nodes[0].serves_etcd) {
        buffer_printf(&text, "  etcdctl --endpoints 127.0.0.1:%u get greeting\n",
                      dev->nodes[0].port + DEV_PORT_ETCD);
    }
    buffer_printf(&text, "\nCtrl-C stops the cluster. Its data stays in ");
    format_word(bytes_of_string(dev->directory), &text);
    buffer_printf(&text, ".");
    output_line(&text);
}

static Status announce(const Dev *dev, uint64_t leader, Error *error)
{
    static const char *const columns[] = {"id", "pid", "client", "http", "log", NULL};
    static const char *const with_etcd[] = {"id", "pid", "client", "http", "etcd", "log", NULL};
    SCOPED(map_free) Map cluster = {0};

    pack_str(map_field(&cluster, "endpoints"), buffer_bytes(&dev->endpoints));
    map_add_number(&cluster, "leader", leader);
    pack_nodes(dev, map_field(&cluster, "nodes"));
    if (dev->console->json) {
        output_json(map_value(&cluster));
    } else {
        printf("Tidemark is ready, and node %" PRIu64 " leads.\n\n", leader);
        output_table(dev->console, tide_field(map_value(&cluster), "nodes"),
                     dev->nodes[0].serves_etcd ? with_etcd : columns);
        print_suggestions(dev);
    }
    return output_flush(error);
}

static void report_loss(const DevNode *node)
{
    SCOPED(buffer_free) Buffer command = {0};
    Error reason;

    dev_node_explain(node, &reason);
    dev_node_format_command(node, &command);
    output_remark("note", "%s; to start it again: %.*s", reason.message, (int)command.size,
                  (char *)command.data);
}

/* A node that ends stays down while the others go on, which is how people try a failover. */
static Status supervise(Dev *dev, Error *error)
{
    size_t running = dev->count;

    while (!dev->stopping) {
        for (DevNode *node = dev->nodes; node < dev->nodes + dev->count; node++) {
            if (dev_node_reap(node, false)) {
                if (--running == 0) {
                    return dev_node_explain(node, error);
                }
                report_loss(node);
            }
        }
        take_signal(dev, NULL);
    }
    return STATUS_OK;
}

static Status run_cluster(Dev *dev, Error *error)
{
    uint64_t leader = 0;

    TRY(start_nodes(dev, error));
    TRY(await_leader(dev, &leader, error));
    if (!dev->stopping) {
        TRY(announce(dev, leader, error));
    }
    return supervise(dev, error);
}

/* Returns `status` if that is a failure already, and otherwise any that the stop brings. */
static Status stop_nodes(Dev *dev, Status status, Error *error)
{
    for (size_t i = 0; i < dev->count; i++) {
        dev_node_stop(&dev->nodes[i]);
    }
    for (DevNode *node = dev->nodes; node < dev->nodes + dev->count; node++) {
        /* A node that has only just started is ended by the signal itself. */
        if (dev_node_reap(node, true) && node->ending != 0 && node->ending != SIGTERM &&
            status == STATUS_OK) {
            status = dev_node_explain(node, error);
        }
    }
    return status;
}

static Status run_dev(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(dev_free) Dev dev = {console};

    /* It names some other cluster, or this one, whose nodes need not be told. */
    unsetenv("TIDEMARK_CLUSTER_ID");
    TRY(plan(&dev, arguments, error));
    block_signals(&dev);
    return stop_nodes(&dev, run_cluster(&dev, error), error);
}

const Command DEV_COMMAND = {
    .name = "dev",
    .summary = "Run a cluster on this machine until Ctrl-C",
    .details = "Each node is a process, with ports for clients, peers and HTTP in a row, 10 above\n"
               "those of the node before. A later run goes on with the same data. Other flags are\n"
               "settings for every node; \"tidemark serve --help\" lists them.",
    .example = "dev --nodes 5 --dir /tmp/five --vacuum-retention-window 1h",
    .flags = {&NODES, &DIRECTORY, &PORT, &ETCD},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .passes_flags = true,
    .run = run_dev,
};
