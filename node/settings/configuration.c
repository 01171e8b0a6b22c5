/* Gathers the settings from their sources, and checks them against each other. */
#include "node/settings/configuration.h"

#include "node/settings/advertise.h"
#include "node/settings/file.h"
#include "node/settings/listen_policy.h"
#include "node/settings/machine.h"
#include "node/settings/value.h"
#include "wal/base/text.h"

#define CONFIG_FLAG "--config"
#define CONFIG_VARIABLE "TIDEMARK_CONFIG"
#define MEMORY_PERCENT_DEFAULT 40
#define HEARTBEATS_PER_ELECTION_MIN 2

/* NAME=VALUE, or NAME alone. */
typedef struct Pair {
    Bytes name;
    const char *value;
} Pair;

static Pair split(const char *text)
{
    size_t size = strcspn(text, "=");

    return (Pair){bytes_of(text, size), text[size] == '=' ? text + size + 1 : NULL};
}

static bool is_named(Pair pair, const char *name)
{
    return bytes_equal(pair.name, bytes_of_string(name));
}

static bool is_flag(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

/* Takes the argument at `*next`, and the one after it if that is its value. */
static Pair take_flag(int argc, char **argv, int *next)
{
    Pair flag = split(argv[(*next)++]);

    if (flag.value == NULL && *next < argc && !is_flag(argv[*next])) {
        flag.value = argv[(*next)++];
    }
    return flag;
}

static const char *find_file(int argc, char **argv, char **variables)
{
    const char *path = NULL;

    for (char **variable = variables; *variable != NULL; variable++) {
        Pair pair = split(*variable);

        if (is_named(pair, CONFIG_VARIABLE) && pair.value != NULL && pair.value[0] != '\0') {
            path = pair.value;
        }
    }
    for (int next = 1; next < argc;) {
        Pair flag = take_flag(argc, argv, &next);

        path = is_named(flag, CONFIG_FLAG) ? flag.value : path;
    }
    return path;
}

/* A variable of the clients that would pass for a misspelt TIDEMARK_CLUSTER. */
#define CLIENTS_CLUSTER_ID "TIDEMARK_CLUSTER_ID"

/* Clients, and platforms such as Kubernetes, have TIDEMARK_ variables of their own. So one that is
 * not a setting is an error only if it nearly is. */
static Status read_variable(Pair pair, Configuration *configuration, Error *error)
{
    Spelling prefix = setting_spell("", SOURCE_VARIABLE);

    if (!bytes_start_with(pair.name, bytes_of_string(prefix.text)) || pair.value == NULL ||
        pair.value[0] == '\0' || bytes_equal(pair.name, bytes_of_string(CLIENTS_CLUSTER_ID))) {
        return STATUS_OK;
    }
    const Setting *setting = setting_find(pair.name, SOURCE_VARIABLE);
    if (setting != NULL) {
        return setting_assign(setting, SOURCE_VARIABLE, pair.value, configuration, error);
    }
    if (setting_guess(pair.name, SOURCE_VARIABLE) != NULL) {
        return setting_reject(pair.name, SOURCE_VARIABLE, error);
    }
    return STATUS_OK;
}

static Status read_flag(Pair flag, Configuration *configuration, Error *error)
{
    const Setting *setting = setting_find(flag.name, SOURCE_FLAG);

    if (setting == NULL && !is_named(flag, CONFIG_FLAG)) {
        return setting_reject(flag.name, SOURCE_FLAG, error);
    }
    if (flag.value == NULL && (setting == NULL || setting->type != SETTING_SWITCH)) {
        error_format(error, STATUS_USAGE, "%.*s needs a value", (int)flag.name.size,
                     (const char *)flag.name.data);
        error_format_hint(error, "follow it with %s",
                          setting != NULL ? setting_placeholder(setting) : "FILE");
        return STATUS_USAGE;
    }
    if (setting == NULL) {
        return STATUS_OK;
    }
    return setting_assign(setting, SOURCE_FLAG, flag.value != NULL ? flag.value : "true",
                          configuration, error);
}

static Status read_flags(int argc, char **argv, Configuration *configuration, Error *error)
{
    for (int next = 1; next < argc;) {
        if (!is_flag(argv[next])) {
            error_format(error, STATUS_USAGE, "%s is not a flag",
                         text_quote(bytes_of_string(argv[next])).text);
            error_format_hint(error, "settings are written as in \"tidemark serve --data DIR\"");
            return STATUS_USAGE;
        }
        TRY(read_flag(take_flag(argc, argv, &next), configuration, error));
    }
    return STATUS_OK;
}

static Status settle_membership(Configuration *configuration, Error *error)
{
    ReplicaSettings *replica = &configuration->replica;
    Membership *cluster = &replica->cluster;

    if (cluster->count == 0) {
        replica->solitary = configuration->peer[0] == '\0';
        cluster->count = 1;
        cluster->members[0] = (Member){.id = replica->id, .voter = true};
        (void)snprintf(cluster->members[0].address, ADDRESS_BYTES_MAX, "%s",
                       configuration->peer[0] != '\0' ? configuration->peer : PEER_DEFAULT);
        return STATUS_OK;
    }
    const Member *self = membership_find_id(cluster, replica->id);
    if (self == NULL) {
        error_format(error, STATUS_USAGE, "--cluster does not list this node, whose id is %u",
                     replica->id);
        error_format_hint(error, "give each node the same --cluster, and its own --id from it");
        return STATUS_USAGE;
    }
    if (configuration->peer[0] == '\0') {
        memcpy(configuration->peer, self->address, ADDRESS_BYTES_MAX);
    }
    return STATUS_OK;
}

static Status check_together(const Configuration *configuration, Error *error)
{
    const ReplicaSettings *replica = &configuration->replica;

    if (configuration->data[0] == '\0') {
        error_format(error, STATUS_USAGE, "no data directory is set");
        error_format_hint(error, "name one with --data DIR; it is made if it is missing");
        return STATUS_USAGE;
    }
    if (replica->election_ms < HEARTBEATS_PER_ELECTION_MIN * replica->heartbeat_ms) {
        error_format(error, STATUS_USAGE,
                     "--election-timeout is less than twice --heartbeat-interval");
        error_format_hint(error, "ten times is usual");
        return STATUS_USAGE;
    }
    return listen_policy_check(configuration, error);
}

Status configuration_read(int argc, char **argv, char **variables, Configuration *configuration,
                          Error *error)
{
    const char *path = find_file(argc, argv, variables);

    *configuration = (Configuration){.replica.data = configuration->data};
    configuration->replica.max_memory = machine_memory_bytes() / 100 * MEMORY_PERCENT_DEFAULT;
    for (size_t i = 0; i < SETTINGS_COUNT; i++) {
        if (SETTINGS[i].initial != NULL) {
            TRY(setting_assign(&SETTINGS[i], SOURCE_FILE, SETTINGS[i].initial, configuration,
                               error));
        }
    }
    if (path != NULL) {
        TRY(settings_read_file(path, configuration, error));
    }
    for (char **variable = variables; *variable != NULL; variable++) {
        TRY(read_variable(split(*variable), configuration, error));
    }
    TRY(read_flags(argc, argv, configuration, error));
    TRY(settle_membership(configuration, error));
    TRY(check_together(configuration, error));
    return advertise_settle(configuration, error);
}

bool configuration_wants_help(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            return true;
        }
    }
    return false;
}

void configuration_print_help(FILE *out)
{
    fputs("Usage: tidemark serve --data DIR [flags]\n\n"
          "Runs one node until SIGTERM or SIGINT.\n\n"
          "Example, the first of three nodes:\n"
          "  tidemark serve --id 1 --data n1 --client tcp://127.0.0.1:7400 \\\n"
          "      --cluster 1=tcp://127.0.0.1:7401,2=tcp://127.0.0.1:7411,3=tcp://127.0.0.1:7421\n\n"
          "Flags:\n"
          "  " CONFIG_FLAG " FILE\n"
          "      An INI file of settings\n",
          out);
    for (const Setting *setting = SETTINGS; setting < SETTINGS + SETTINGS_COUNT; setting++) {
        fprintf(out, setting->type == SETTING_SWITCH ? "  %s[=%s]" : "  %s %s",
                setting_spell(setting->name, SOURCE_FLAG).text, setting_placeholder(setting));
        if (setting->initial != NULL) {
            fprintf(out, "  (default %s)", setting->initial);
        }
        fprintf(out, "\n      %s\n", setting->meaning);
    }
    fputs("\nA flag overrides a variable, which overrides the file: --vacuum-interval is\n"
          "TIDEMARK_VACUUM_INTERVAL, and \"interval\" under [vacuum].\n"
          "Exit codes: 0 stopped, 2 usage, 65 damaged data, 74 disk error.\n",
          out);
}
