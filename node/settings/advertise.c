#include "node/settings/advertise.h"

#include "node/settings/table.h"
#include "replication/net/url.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <unistd.h>

/* The rest of such a setting's name is that of its listener's. */
#define SECTION "advertise."

/* All are empty for a path. */
typedef struct Parts {
    char scheme[ADDRESS_BYTES_MAX]; /* with its slashes, if there is one */
    char host[ADDRESS_BYTES_MAX];   /* with its brackets */
    const char *port;
} Parts;

static Parts split(const char *address)
{
    const char *slashes = strstr(address, "://");
    const char *host = slashes != NULL ? slashes + strlen("://") : address;
    const char *colon = strrchr(host, ':');
    Parts parts = {.port = ""};

    if (colon != NULL && !bytes_start_with(bytes_of_string(address), bytes_of_string("ipc://"))) {
        (void)snprintf(parts.scheme, sizeof parts.scheme, "%.*s", (int)(host - address), address);
        (void)snprintf(parts.host, sizeof parts.host, "%.*s", (int)(colon - host), host);
        parts.port = colon + 1;
    }
    return parts;
}

static bool is_ipv6(const Parts *parts)
{
    return parts->host[0] == '[';
}

/* In every spelling that the resolver takes, such as "0" and "[::ffff:0.0.0.0]". */
bool advertise_is_wildcard(const char *address)
{
    Parts parts = split(address);
    struct in_addr ipv4;
    struct in6_addr ipv6;

    if (!is_ipv6(&parts)) {
        return inet_aton(parts.host, &ipv4) != 0 && ipv4.s_addr == INADDR_ANY;
    }
    parts.host[strcspn(parts.host, "]")] = '\0';
    return inet_pton(AF_INET6, parts.host + 1, &ipv6) == 1 &&
           (IN6_IS_ADDR_UNSPECIFIED(&ipv6) ||
            (IN6_IS_ADDR_V4MAPPED(&ipv6) && ipv6.s6_addr32[3] == INADDR_ANY));
}

bool advertise_is_alias(const char *address, const char *other)
{
    Parts parts = split(address);
    Parts others = split(other);

    return !url_is_local(address) && strcmp(parts.scheme, others.scheme) == 0 &&
           strcmp(parts.port, others.port) == 0;
}

/* False if there is no host, or the address would be too long. */
static bool join(const Parts *parts, const char *host, Advertised *out)
{
    return host[0] != '\0' && (size_t)snprintf(out->text, sizeof out->text, "%s%s:%s",
                                               parts->scheme, host, parts->port) < sizeof out->text;
}

Advertised advertise_address(const char *chosen, const char *listener, const char *peer,
                             const char *host_name)
{
    Advertised advertised;

    if (chosen[0] == '\0' && advertise_is_wildcard(listener)) {
        Parts own = split(listener);
        Parts known = split(peer);
        /* [::] takes IPv4 too, but 0.0.0.0 takes no IPv6. */
        bool will_do = !advertise_is_wildcard(peer) && !url_is_local(peer) &&
                       (is_ipv6(&own) || !is_ipv6(&known));

        if ((will_do && join(&own, known.host, &advertised)) ||
            join(&own, host_name, &advertised)) {
            return advertised;
        }
    }
    (void)snprintf(advertised.text, sizeof advertised.text, "%s",
                   chosen[0] != '\0' ? chosen : listener);
    return advertised;
}

static Status check_setting(const Configuration *configuration, const Setting *setting,
                            Error *error)
{
    const Setting *listener =
        setting_find(bytes_of_string(setting->name + strlen(SECTION)), SOURCE_FILE);
    const char *address = (const char *)configuration + setting->offset;
    const char *listened = (const char *)configuration + listener->offset;
    const char *port = split(address).port;
    Spelling flag = setting_spell(setting->name, SOURCE_FLAG);

    if (advertise_is_wildcard(address) || (port[0] != '\0' && strtoul(port, NULL, 10) == 0)) {
        error_format(error, STATUS_USAGE, "%s %s is no address that others can dial", flag.text,
                     address);
        error_format_hint(error, "give the host and port by which they reach this node");
        return STATUS_USAGE;
    }
    if (address[0] != '\0' && listened[0] == '\0') {
        error_format(error, STATUS_USAGE, "%s is set, but the node has no such listener",
                     flag.text);
        error_format_hint(error, "set %s too", setting_spell(listener->name, SOURCE_FLAG).text);
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static void find_host_name(char name[ADDRESS_BYTES_MAX])
{
    char url[2 * ADDRESS_BYTES_MAX];
    Error ignored;

    (void)gethostname(name, ADDRESS_BYTES_MAX);
    (void)snprintf(url, sizeof url, "tcp://%s:1", name);
    if (url_check(url, &ignored) != STATUS_OK || advertise_is_wildcard(url)) {
        (void)snprintf(name, ADDRESS_BYTES_MAX, "localhost");
    }
}

Status advertise_settle(Configuration *configuration, Error *error)
{
    ReplicaSettings *replica = &configuration->replica;
    Member *self = (Member *)membership_find_id(&replica->cluster, replica->id);

    for (const Setting *setting = SETTINGS; setting < SETTINGS + SETTINGS_COUNT; setting++) {
        if (bytes_start_with(bytes_of_string(setting->name), bytes_of_string(SECTION))) {
            TRY(check_setting(configuration, setting, error));
        }
    }
    find_host_name(replica->advertise.host_name);
    replica->advertise.peer_is_guessed = advertise_is_wildcard(self->address);

    Advertised peer = advertise_address("", self->address, "", replica->advertise.host_name);
    memcpy(self->address, peer.text, strlen(peer.text) + 1);
    return STATUS_OK;
}
