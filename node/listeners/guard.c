#include "node/listeners/guard.h"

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

Status guard_host(Bytes host, Error *error)
{
    if (host.size == 0 || names_loopback(host)) {
        return STATUS_OK;
    }
    error_format(error, STATUS_FORBIDDEN, "this node listens on loopback, and is not the host %s",
                 text_quote(host).text);
    error_format_hint(error, "address it as localhost or 127.0.0.1, and have a proxy do the same");
    return STATUS_FORBIDDEN;
}

static bool is_own_origin(Bytes host, Bytes origin, Bytes site)
{
    /* No page can forge the browser's own verdict, and it holds behind a proxy too. */
    if (site.data != NULL) {
        return bytes_equal(site, bytes_of_string("same-origin")) ||
               (bytes_equal(site, bytes_of_string("none")) && origin.data == NULL);
    }
    if (origin.data == NULL) {
        return true;
    }
    const uint8_t *scheme_end = memmem(origin.data, origin.size, "://", strlen("://"));
    if (scheme_end == NULL) {
        return false;
    }
    Bytes authority = bytes_after(origin, (size_t)(scheme_end - origin.data) + strlen("://"));
    return host.size > 0 && authority.size == host.size &&
           strncasecmp((const char *)authority.data, (const char *)host.data, host.size) == 0;
}

Status guard_origin(Bytes host, Bytes origin, Bytes site, Error *error)
{
    if (is_own_origin(host, origin, site)) {
        return STATUS_OK;
    }
    error_format(error, STATUS_FORBIDDEN, "a web page of another origin may not use this node");
    error_format_hint(error, "send the request from a server, or type the address in yourself");
    return STATUS_FORBIDDEN;
}
