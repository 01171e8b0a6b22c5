#include "node/listeners/http/guard.h"

#include "replication/net/url.h"
#include "wal/base/text.h"

#include <stdio.h>
#include <strings.h>

/* Its port may be any, as it is through a tunnel. */
static bool names_loopback(Bytes host)
{
    bool has_port = memchr(host.data, ':', host.size) != NULL && host.data[host.size - 1] != ']';
    char url[128];
    int size = snprintf(url, sizeof url, "tcp://%.*s%s", (int)host.size, (const char *)host.data,
                        has_port ? "" : ":80");

    return (size_t)size < sizeof url && url_is_local(url);
}

Status http_guard_host(const HttpRequest *request, Error *error)
{
    if (request->host.size == 0 || names_loopback(request->host)) {
        return STATUS_OK;
    }
    error_format(error, STATUS_FORBIDDEN, "this node listens on loopback, and is not the host %s",
                 text_quote(request->host).text);
    error_format_hint(error, "address it as localhost or 127.0.0.1, and have a proxy do the same");
    return STATUS_FORBIDDEN;
}

static bool is_own_origin(const HttpRequest *request)
{
    const char *site = http_header(request, "Sec-Fetch-Site");
    const char *origin = http_header(request, "Origin");
    Bytes host = request->host;

    /* No page can forge the browser's own verdict, and it holds behind a proxy too. */
    if (site != NULL) {
        return strcmp(site, "same-origin") == 0 || (strcmp(site, "none") == 0 && origin == NULL);
    }
    if (origin == NULL) {
        return true;
    }
    const char *scheme_end = strstr(origin, "://");
    const char *authority = scheme_end != NULL ? scheme_end + strlen("://") : "";
    return host.size > 0 && strlen(authority) == host.size &&
           strncasecmp(authority, (const char *)host.data, host.size) == 0;
}

Status http_guard_origin(const HttpRequest *request, Error *error)
{
    if (is_own_origin(request)) {
        return STATUS_OK;
    }
    error_format(error, STATUS_FORBIDDEN, "a web page of another origin may not use this node");
    error_format_hint(error, "send the request from a server, or type the address in yourself");
    return STATUS_FORBIDDEN;
}
