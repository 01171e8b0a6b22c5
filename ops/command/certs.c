/* certs: a cluster's CAs, and a directory of certificates for each node or client. */
#include "node/security/authority.h"
#include "node/security/secret_file.h"
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "replication/raft/membership.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define DAYS_DEFAULT 825
#define AUTHORITY_DAYS 3650
#define HOST_BYTES_MAX 253
/* X.509's bound. */
#define CLIENT_NAME_BYTES_MAX 64
#define NODE_COMMON_NAME "Tidemark node"
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define PUBLIC_PERMISSIONS 0644
#define KEY_PERMISSIONS 0600
#define DIRECTORY_PERMISSIONS 0700

static const Flag DAYS = {"--days", FLAG_NUMBER,   "N", "How long the certificates last (825)",
                          1,        AUTHORITY_DAYS};
static const Flag CLIENT = {"--client", FLAG_SWITCH, NULL,
                            "Make a client's certificate, with HOST as its name"};

typedef struct Path {
    char text[PATH_MAX];
} Path;

/* One that does not fit is left empty, which no call accepts. */
static Path path_of(const char *directory, const char *name, const char *ending)
{
    Path path;

    if ((size_t)snprintf(path.text, PATH_MAX, "%s/%s%s", directory, name, ending) >= PATH_MAX) {
        path.text[0] = '\0';
    }
    return path;
}

static bool exists(Path path)
{
    return access(path.text, F_OK) == 0;
}

static Status make_directory(const char *path, Error *error)
{
    if (mkdir(path, DIRECTORY_PERMISSIONS) != 0 && errno != EEXIST) {
        return FAIL(error, STATUS_USAGE, "cannot make the directory %s: %s",
                    text_quote(bytes_of_string(path)).text, strerror(errno));
    }
    return STATUS_OK;
}

static Status save_certificate(const char *directory, const char *name, const KeyPair *pair,
                               Error *error)
{
    return secret_file_write(path_of(directory, name, ".crt").text,
                             buffer_bytes(&pair->certificate), PUBLIC_PERMISSIONS, error);
}

static Status save_pair(const char *directory, const char *name, const KeyPair *pair, Error *error)
{
    TRY(secret_file_write(path_of(directory, name, ".key").text, buffer_bytes(&pair->key),
                          KEY_PERMISSIONS, error));
    return save_certificate(directory, name, pair, error);
}

static Status open_authority(const char *directory, const char *name, const char *title,
                             KeyPair *authority, Error *error)
{
    Path certificate = path_of(directory, name, ".crt");
    Path key = path_of(directory, name, ".key");

    if (exists(certificate) || exists(key)) {
        return key_pair_read(certificate.text, key.text, authority, error);
    }
    TRY(authority_create(title, AUTHORITY_DAYS, authority, error));
    return save_pair(directory, name, authority, error);
}

static bool is_host(const char *name)
{
    size_t size = strlen(name);

    return size > 0 && size <= HOST_BYTES_MAX && strchr(ALPHANUMERIC ":", name[0]) != NULL &&
           strspn(name, ALPHANUMERIC ".-_:") == size;
}

/* Cuts the text up, and points to its parts. */
static Status parse_node(char *text, Subject *node, Error *error)
{
    while (text != NULL) {
        const char *name = strsep(&text, "+");

        if (!is_host(name) || node->name_count == CERTIFICATE_NAMES_MAX) {
            return FAIL_USAGE(error,
                              "write db1,db2,db3; a node has up to 8 names, as in db1+10.0.0.1",
                              "%s is not a host name or an IP address, or is one too many",
                              text_quote(bytes_of_string(name)).text);
        }
        node->names[node->name_count++] = name;
    }
    return STATUS_OK;
}

static Status refuse_taken(const char *name, Error *error)
{
    return FAIL_USAGE(error, "to renew them, move its directory away first",
                      "%s has certificates already, or is listed twice", name);
}

static Status parse_nodes(const char *directory, char *list, Subject *nodes, size_t *count,
                          Error *error)
{
    for (*count = 0; list != NULL; ++*count) {
        if (*count == MEMBERS_MAX) {
            return FAIL(error, STATUS_USAGE, "a cluster has at most %d nodes", MEMBERS_MAX);
        }
        TRY(parse_node(strsep(&list, ","), &nodes[*count], error));
        const char *name = nodes[*count].names[0];
        bool taken = exists(path_of(directory, name, ""));

        for (size_t i = 0; i < *count; i++) {
            taken |= strcmp(nodes[i].names[0], name) == 0;
        }
        if (taken) {
            return refuse_taken(name, error);
        }
    }
    return STATUS_OK;
}

static Status issue(const KeyPair *server_ca, const KeyPair *peer_ca, const Subject *node,
                    const char *directory, Error *error)
{
    SCOPED(key_pair_free) KeyPair for_clients = {0};
    SCOPED(key_pair_free) KeyPair for_peers = {0};
    Subject peer = {NODE_COMMON_NAME, {PEER_CERTIFICATE_NAME}, 1, USAGE_PEER, node->days};

    TRY(authority_issue(server_ca, node, &for_clients, error));
    TRY(authority_issue(peer_ca, &peer, &for_peers, error));
    TRY(make_directory(directory, error));
    TRY(save_pair(directory, "node", &for_clients, error));
    TRY(save_pair(directory, "peer", &for_peers, error));
    return save_certificate(directory, "peer-ca", peer_ca, error);
}

static void report(Console *console, const char *kind, const char *name, const Path *directory)
{
    SCOPED(map_free) Map result = {0};

    map_add_string(&result, kind, name);
    pack_key(map_field(&result, "directory"), bytes_of_string(directory->text));
    output_fields(console, map_value(&result));
}

static Status certify_nodes(Console *console, const Arguments *arguments, Error *error)
{
    const char *directory = arguments->operands[0];
    SCOPED(key_pair_free) KeyPair server_ca = {0};
    SCOPED(key_pair_free) KeyPair peer_ca = {0};
    Subject nodes[MEMBERS_MAX] = {0};
    size_t count;

    TRY(parse_nodes(directory, arguments->operands[1], nodes, &count, error));
    TRY(make_directory(directory, error));
    TRY(open_authority(directory, "ca", "Tidemark server CA", &server_ca, error));
    TRY(open_authority(directory, "peer-ca", "Tidemark peer CA", &peer_ca, error));
    for (Subject *node = nodes; node < nodes + count; node++) {
        Path own = path_of(directory, node->names[0], "");

        node->common_name = NODE_COMMON_NAME;
        node->usage = USAGE_SERVER;
        node->days = arguments_number(arguments, &DAYS, DAYS_DEFAULT);
        TRY(issue(&server_ca, &peer_ca, node, own.text, error));
        report(console, "node", node->names[0], &own);
    }
    return STATUS_OK;
}

static Status check_client_name(const char *name, Error *error)
{
    size_t size = strlen(name);

    if (size == 0 || size > CLIENT_NAME_BYTES_MAX || strchr(ALPHANUMERIC, name[0]) == NULL ||
        strspn(name, ALPHANUMERIC ".-_@:") != size) {
        return FAIL_USAGE(error,
                          "give one name of up to 64 letters, digits and the signs . - _ @ :",
                          "%s is not a name for a client", text_quote(bytes_of_string(name)).text);
    }
    return STATUS_OK;
}

static Status certify_client(Console *console, const Arguments *arguments, Error *error)
{
    const char *directory = arguments->operands[0];
    const char *name = arguments->operands[1];
    Subject client = {name, .usage = USAGE_CLIENT,
                      .days = arguments_number(arguments, &DAYS, DAYS_DEFAULT)};
    SCOPED(key_pair_free) KeyPair client_ca = {0};
    SCOPED(key_pair_free) KeyPair pair = {0};
    Path own = path_of(directory, name, "");

    TRY(check_client_name(name, error));
    if (exists(own)) {
        return refuse_taken(name, error);
    }
    TRY(make_directory(directory, error));
    TRY(open_authority(directory, "client-ca", "Tidemark client CA", &client_ca, error));
    TRY(authority_issue(&client_ca, &client, &pair, error));
    TRY(make_directory(own.text, error));
    TRY(save_pair(own.text, "client", &pair, error));
    report(console, "client", name, &own);
    return STATUS_OK;
}

static Status run_certs(Console *console, const Arguments *arguments, Error *error)
{
    return arguments_have(arguments, &CLIENT) ? certify_client(console, arguments, error)
                                              : certify_nodes(console, arguments, error);
}

const Command CERTS_COMMAND = {
    .name = "certs",
    .operands = "DIR HOST,HOST,...",
    .summary = "Make certificates for nodes, or for a client",
    .details =
        "Each node gets DIR/HOST, and clients get DIR/ca.crt. HOST is the name or address that\n"
        "clients use; join several for one node with +. The two CAs in DIR are made if they\n"
        "are missing, so run it again to add a node. Keep their keys off the nodes.\n"
        "\"tidemark certs DIR NAME --client\" makes DIR/NAME for a client. A third CA signs it,\n"
        "DIR/client-ca.crt, which is for the nodes' tls.client_ca. Give the name a role with\n"
        "\"tidemark token create NAME --certificate\".",
    .example = "certs certs db1.example,db2.example,db3.example+10.0.3.2",
    .flags = {&DAYS, &CLIENT},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_certs,
};
