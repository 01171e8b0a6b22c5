#include "node/client/tests/cluster.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

/* Below the ephemeral ports, so that no outgoing connection takes that of a node that is down. */
#define PORT_FIRST 10000
#define PORT_END 32768
#define LOG_BYTES_SHOWN (6 * KIB)

static Cluster cluster;
static char directory[256];

/* The Python tests claim their ports by the same names. */
static bool try_to_claim(unsigned port)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
    int size = snprintf(name.sun_path + 1, sizeof name.sun_path - 1, "tidemark-test-port-%u", port);
    int claim = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    ASSERT(claim >= 0 && probe >= 0);
    bool is_free = bind(claim, (struct sockaddr *)&name,
                        offsetof(struct sockaddr_un, sun_path) + 1 + size) == 0 &&
                   bind(probe, (struct sockaddr *)&address, sizeof address) == 0;
    close(probe);
    if (!is_free) {
        close(claim);
    }
    return is_free;
}

unsigned claim_port(void)
{
    unsigned port;

    do {
        ssize_t filled = getrandom(&port, sizeof port, 0);

        ASSERT(filled == sizeof port);
        port = PORT_FIRST + port % (PORT_END - PORT_FIRST);
    } while (!try_to_claim(port));
    return port;
}

pid_t spawn(const char *const *arguments, const char *variable, const char *output_path)
{
    const char *environment[] = {variable, NULL};
    int output = open(output_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    pid_t parent = getpid();

    ASSERT(output >= 0);
    /* With nng's threads running, a child may do little but exec. */
    pid_t child = fork();
    if (child == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
            dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0) {
            execve(arguments[0], (char *const *)arguments, (char *const *)environment);
        }
        _exit(127);
    }
    ASSERT(child > 0);
    close(output);
    return child;
}

const char *cluster_path(const char *name)
{
    return text("%s/%s", directory, name);
}

Buffer read_file(const char *path)
{
    FILE *file = fopen(path, "rb");
    Buffer content = {0};
    char block[4096];
    size_t size;

    ASSERT(file != NULL);
    while ((size = fread(block, 1, sizeof block, file)) > 0) {
        buffer_append(&content, bytes_of(block, size));
    }
    fclose(file);
    buffer_printf(&content, "%s", "");
    return content;
}

static const char *log_path(const Node *node)
{
    return cluster_path(text("n%d.log", node->id));
}

void node_start(Node *node)
{
    const Node *nodes = cluster.nodes;
    const char *arguments[] = {
        TIDEMARK_BINARY,
        "serve",
        text("--id=%d", node->id),
        text("--data=%s/n%d", directory, node->id),
        text("--client=tcp://%s", node->endpoint),
        text("--peer=%s", node->peer),
        text("--http=%s", node->http),
        text("--cluster=1=%s,2=%s,3=%s", nodes[0].peer, nodes[1].peer, nodes[2].peer),
        NULL,
    };

    node->pid = spawn(arguments, NULL, log_path(node));
}

static void send_signal(const Node *node, int number)
{
    ASSERT(node->pid > 0);
    int result = kill(node->pid, number);

    ASSERT(result == 0);
}

/* Returns the status that the signal brings about. */
static int signal_and_wait(Node *node, int number)
{
    int status = 0;

    send_signal(node, number);
    pid_t awaited = waitpid(node->pid, &status, number == SIGSTOP ? WUNTRACED : 0);
    ASSERT(awaited == node->pid);
    node->is_paused = WIFSTOPPED(status);
    node->pid = node->is_paused ? node->pid : 0;
    return status;
}

void node_kill(Node *node)
{
    int status = signal_and_wait(node, SIGKILL);

    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

void node_pause(Node *node)
{
    signal_and_wait(node, SIGSTOP);
    assert_true(node->is_paused);
}

void node_resume(Node *node)
{
    send_signal(node, SIGCONT);
    node->is_paused = false;
}

static bool is_running(const Node *node)
{
    return node->pid != 0 && !node->is_paused;
}

/* 0 if it knows none, or does not answer. */
static uint64_t leader_named_by(const Node *node)
{
    TideValue reply;
    uint64_t leader = 0;

    assert_int_equal(waitpid(node->pid, NULL, WNOHANG), 0);
    if (tide_call(node->client, json("{'op':'status','timeout_ms':1000}"), NULL, &reply) ==
        TIDE_OK) {
        tide_as_uint(tide_field(reply, "leader"), &leader);
    }
    tide_reply_free(reply);
    return leader;
}

static Node *agreed_leader(void)
{
    uint64_t agreed = 0;

    for (Node *node = cluster.nodes; node < cluster.nodes + NODE_COUNT; node++) {
        if (is_running(node)) {
            uint64_t named = leader_named_by(node);

            if (named == 0 || named > NODE_COUNT || (agreed != 0 && named != agreed)) {
                return NULL;
            }
            agreed = named;
        }
    }
    return agreed != 0 && is_running(&cluster.nodes[agreed - 1]) ? &cluster.nodes[agreed - 1]
                                                                 : NULL;
}

Node *cluster_leader(void)
{
    Node *leader;

    AWAIT((leader = agreed_leader()) != NULL);
    return leader;
}

Node *cluster_follower(void)
{
    return &cluster.nodes[cluster_leader()->id % NODE_COUNT];
}

static TideClient *connect_to(const char *endpoints)
{
    TideClient *client;

    assert_ok(tide_open(TIDE_CLIENT(.endpoints = endpoints, .timeout_ms = PATIENCE_MS), &client));
    return client;
}

TideClient *cluster_connect_through(const Node *first)
{
    return connect_to(text("%s,%s,%s", first->endpoint,
                           cluster.nodes[first->id % NODE_COUNT].endpoint,
                           cluster.nodes[(first->id + 1) % NODE_COUNT].endpoint));
}

static void create(void)
{
    const char *parent = getenv("TMPDIR");

    snprintf(directory, sizeof directory, "%s/tidemark-XXXXXX", parent != NULL ? parent : "/tmp");
    const char *made = mkdtemp(directory);
    ASSERT(made != NULL);
    for (int i = 0; i < NODE_COUNT; i++) {
        Node *node = &cluster.nodes[i];

        node->id = i + 1;
        snprintf(node->endpoint, sizeof node->endpoint, "127.0.0.1:%u", claim_port());
        snprintf(node->peer, sizeof node->peer, "tcp://127.0.0.1:%u", claim_port());
        snprintf(node->http, sizeof node->http, "127.0.0.1:%u", claim_port());
        node->client = connect_to(node->endpoint);
    }
    snprintf(cluster.endpoints, sizeof cluster.endpoints, "%s,%s,%s", cluster.nodes[0].endpoint,
             cluster.nodes[1].endpoint, cluster.nodes[2].endpoint);
    cluster.client = connect_to(cluster.endpoints);
}

int cluster_prepare(void **state)
{
    if (cluster.client == NULL) {
        create();
    }
    for (Node *node = cluster.nodes; node < cluster.nodes + NODE_COUNT; node++) {
        if (node->pid == 0) {
            node_start(node);
        } else if (node->is_paused) {
            node_resume(node);
        }
    }
    cluster_leader();
    assert_ok(tide_delete_range(cluster.client, tide_all(), NULL, NULL));
    *state = &cluster;
    return 0;
}

/* Under the sanitizers, a clean exit also says that nothing leaked. */
static bool stop(Node *node)
{
    tide_close(node->client);
    if (node->pid == 0) {
        return true;
    }
    kill(node->pid, SIGCONT);
    return signal_and_wait(node, SIGTERM) == 0;
}

static void show_log(const Node *node)
{
    Buffer log = read_file(log_path(node));

    fprintf(stderr, "--- node %d\n%s", node->id,
            (const char *)log.data + log.size - min_u64(log.size, LOG_BYTES_SHOWN));
    buffer_free(&log);
}

static int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

int cluster_finish(int failed_tests)
{
    bool is_good = failed_tests == 0;

    if (cluster.client != NULL) {
        tide_close(cluster.client);
        for (int i = 0; i < NODE_COUNT; i++) {
            is_good &= stop(&cluster.nodes[i]);
        }
        for (int i = 0; i < NODE_COUNT && !is_good; i++) {
            show_log(&cluster.nodes[i]);
        }
        is_good &= nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0;
    }
    return is_good ? EXIT_SUCCESS : EXIT_FAILURE;
}
