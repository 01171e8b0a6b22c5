#include "replication/net/url.h"

#include "wal/base/text.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>

#define DIGITS "0123456789"
#define HOST_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-_"
#define PORT_DIGITS_MAX 5
#define LOOPBACK_NETWORK 127

static const char *const SCHEMES[] = {
    [SCHEME_TCP] = "tcp://",
    [SCHEME_TLS] = "tls+tcp://",
    [SCHEME_IPC] = "ipc://",
};

static bool parse_port(const char *text, Url *url)
{
    size_t digits = strspn(text, DIGITS);
    unsigned long port = strtoul(text, NULL, 10);

    url->port = (uint16_t)port;
    return digits > 0 && digits <= PORT_DIGITS_MAX && text[digits] == '\0' && port <= UINT16_MAX;
}

static bool parse_path(const char *text, Url *url)
{
    size_t size = strlen(text);

    for (size_t i = 0; i < size; i++) {
        if ((unsigned char)text[i] < ' ') {
            return false;
        }
    }
    (void)snprintf(url->host, sizeof url->host, "%s", text);
    return size > 0 && size < sizeof((struct sockaddr_un){0}).sun_path;
}

static bool parse_host_and_port(const char *text, Url *url)
{
    const char *colon = strrchr(text, ':');
    struct in6_addr address;

    if (colon == NULL || colon == text || !parse_port(colon + 1, url)) {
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

static bool parse(const char *text, Url *url)
{
    for (size_t i = 0; i < COUNT_OF(SCHEMES) && strlen(text) < URL_BYTES_MAX; i++) {
        if (bytes_start_with(bytes_of_string(text), bytes_of_string(SCHEMES[i]))) {
            const char *rest = text + strlen(SCHEMES[i]);

            *url = (Url){.scheme = (Scheme)i};
            return (url->scheme == SCHEME_IPC ? parse_path : parse_host_and_port)(rest, url);
        }
    }
    return false;
}

Status url_parse(const char *text, Url *url, Error *error)
{
    if (!parse(text, url)) {
        error_format(error, STATUS_USAGE, "%s is not an address",
                     text_quote(bytes_of_string(text)).text);
        error_format_hint(error, "write tcp://HOST:PORT, tls+tcp://HOST:PORT or ipc://PATH, "
                                 "such as tcp://127.0.0.1:7400");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status url_check(const char *text, Error *error)
{
    Url url;

    return url_parse(text, &url, error);
}

bool url_is_local(const char *text)
{
    Url url;
    uint8_t ipv4[sizeof(struct in_addr)];
    struct in6_addr ipv6;

    if (!parse(text, &url)) {
        return false;
    }
    return url.scheme == SCHEME_IPC || strcasecmp(url.host, "localhost") == 0 ||
           (inet_pton(AF_INET, url.host, ipv4) == 1 && ipv4[0] == LOOPBACK_NETWORK) ||
           (inet_pton(AF_INET6, url.host, &ipv6) == 1 && IN6_IS_ADDR_LOOPBACK(&ipv6));
}

bool url_is_tls(const char *text)
{
    return bytes_start_with(bytes_of_string(text), bytes_of_string(SCHEMES[SCHEME_TLS]));
}
