/* URLs and socket addresses as text. nng's own parser lets much through: it cuts a port of 70000
 * down to 16 bits, and takes a missing host for every interface. */
#include "replication/link/internal.h"
#include "wal/base/text.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>

#define DIGITS "0123456789"
#define HOST_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-_"
#define PORT_DIGITS_MAX 5
#define LOOPBACK_NETWORK 127

typedef struct Url {
    Transport transport;
    char host[LINK_ADDRESS_BYTES];
} Url;

static const char *const SCHEMES[] = {
    [TRANSPORT_TCP] = "tcp://",
    [TRANSPORT_TLS] = "tls+tcp://",
    [TRANSPORT_IPC] = "ipc://",
};

static bool is_port(const char *text)
{
    size_t digits = strspn(text, DIGITS);

    return digits > 0 && digits <= PORT_DIGITS_MAX && text[digits] == '\0' &&
           strtoul(text, NULL, 10) <= UINT16_MAX;
}

static bool is_path(const char *text)
{
    size_t size = strlen(text);

    for (size_t i = 0; i < size; i++) {
        if ((unsigned char)text[i] < ' ') {
            return false;
        }
    }
    return size > 0 && size < sizeof((struct sockaddr_un){0}).sun_path;
}

static bool parse_host_and_port(const char *text, Url *url)
{
    const char *colon = strrchr(text, ':');
    struct in6_addr address;

    if (colon == NULL || colon == text || !is_port(colon + 1)) {
        return false;
    }
    int size = (int)(colon - text);
    if (text[0] == '[' && colon[-1] == ']') {
        (void)snprintf(url->host, sizeof url->host, "%.*s", size - 2, text + 1);
        return inet_pton(AF_INET6, url->host, &address) == 1;
    }
    (void)snprintf(url->host, sizeof url->host, "%.*s", size, text);
    return strspn(text, HOST_CHARACTERS) == (size_t)size;
}

static bool parse_url(const char *text, Url *url)
{
    for (size_t i = 0; i < COUNT_OF(SCHEMES) && strlen(text) < LINK_ADDRESS_BYTES; i++) {
        if (bytes_start_with(bytes_of_string(text), bytes_of_string(SCHEMES[i]))) {
            const char *rest = text + strlen(SCHEMES[i]);

            url->transport = (Transport)i;
            return url->transport == TRANSPORT_IPC ? is_path(rest) : parse_host_and_port(rest, url);
        }
    }
    return false;
}

static Status check_url(const char *text, Url *url, Error *error)
{
    if (!parse_url(text, url)) {
        error_format(error, STATUS_USAGE, "%s is not an address",
                     text_quote(bytes_of_string(text)).text);
        error_format_hint(error, "write tcp://HOST:PORT, tls+tcp://HOST:PORT or ipc://PATH, "
                                 "such as tcp://127.0.0.1:7400");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status link_check_url(const char *url, Error *error)
{
    Url parsed;

    return check_url(url, &parsed, error);
}

Status link_choose_transport(const char *url, const LinkOptions *options, Transport *transport,
                             Error *error)
{
    Url parsed;

    TRY(check_url(url, &parsed, error));
    if (parsed.transport == TRANSPORT_TLS && options->tls == NULL) {
        return FAIL(error, STATUS_USAGE, "%s needs TLS certificates, and none are set", url);
    }
    *transport = parsed.transport;
    return STATUS_OK;
}

bool link_url_is_local(const char *url)
{
    Url parsed;
    uint8_t ipv4[sizeof(struct in_addr)];
    struct in6_addr ipv6;

    if (!parse_url(url, &parsed)) {
        return false;
    }
    return parsed.transport == TRANSPORT_IPC || strcasecmp(parsed.host, "localhost") == 0 ||
           (inet_pton(AF_INET, parsed.host, ipv4) == 1 && ipv4[0] == LOOPBACK_NETWORK) ||
           (inet_pton(AF_INET6, parsed.host, &ipv6) == 1 && IN6_IS_ADDR_LOOPBACK(&ipv6));
}

bool link_url_is_tls(const char *url)
{
    return bytes_start_with(bytes_of_string(url), bytes_of_string(SCHEMES[TRANSPORT_TLS]));
}

void link_url_host(const char *url, Buffer *host)
{
    Url parsed;
    bool valid = parse_url(url, &parsed);

    ASSERT(valid && parsed.transport != TRANSPORT_IPC);
    buffer_printf(host, "%s", parsed.host);
}

void link_describe_remote(Link *link)
{
    nng_sockaddr remote = {0};
    char host[INET6_ADDRSTRLEN] = "";

    (void)nng_stream_get_addr(link->stream, NNG_OPT_REMADDR, &remote);
    if (remote.s_family == NNG_AF_INET) {
        inet_ntop(AF_INET, &remote.s_in.sa_addr, host, sizeof host);
        (void)snprintf(link->address, sizeof link->address, "%s:%u", host,
                       ntohs(remote.s_in.sa_port));
    } else if (remote.s_family == NNG_AF_INET6) {
        inet_ntop(AF_INET6, remote.s_in6.sa_addr, host, sizeof host);
        (void)snprintf(link->address, sizeof link->address, "[%s]:%u", host,
                       ntohs(remote.s_in6.sa_port));
    } else {
        (void)snprintf(link->address, sizeof link->address, "%s",
                       link->transport == TRANSPORT_IPC ? "ipc" : "unknown");
    }
}
