#include "node/client/credentials.h"

#include "node/client/failure.h"
#include "replication/link/link.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <nng/nng.h>
#include <nng/supplemental/tls/tls.h>

TideStatus credentials_choose(const TideClientOptions *options, Credentials *credentials)
{
    const char *token = option_or_variable(options->token, "TIDEMARK_TOKEN");
    const char *ca = option_or_variable(options->ca, "TIDEMARK_CA");

    if (token != NULL && strlen(token) > NAME_BYTES_MAX) {
        return REFUSE(TIDE_BAD_REQUEST, "the token is over %d bytes long, so it is not one",
                      NAME_BYTES_MAX);
    }
    if (token != NULL) {
        pack_key(&credentials->token, bytes_of_string(token));
    }
    credentials->ca = ca != NULL ? memory_copy_string(ca) : NULL;
    return TIDE_OK;
}

void credentials_free(Credentials *credentials)
{
    buffer_free(&credentials->token);
    free(credentials->ca);
}

static TideStatus trust(const char *ca, const char *url, nng_tls_config **tls)
{
    Buffer host = {0};
    int result = nng_tls_config_alloc(tls, NNG_TLS_MODE_CLIENT);

    link_url_host(url, &host);
    result = result != 0 ? result : nng_tls_config_auth_mode(*tls, NNG_TLS_AUTH_MODE_REQUIRED);
    result = result != 0 ? result : nng_tls_config_server_name(*tls, (const char *)host.data);
    result = result != 0 ? result : nng_tls_config_ca_file(*tls, ca);
    buffer_free(&host);
    if (result != 0) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "cannot use %s as a CA (%s); name a file of PEM certificates",
                      text_quote(bytes_of_string(ca)).text, nng_strerror(result));
    }
    return TIDE_OK;
}

TideStatus credentials_resolve(const Credentials *credentials, Bytes address, Buffer *url,
                               nng_tls_config **tls)
{
    bool bare = memmem(address.data, address.size, "://", 3) == NULL;
    const char *scheme = credentials->ca != NULL ? "tls+tcp://" : "tcp://";
    Error error;

    *tls = NULL;
    buffer_printf(url, "%s%.*s", bare ? scheme : "", (int)address.size, (const char *)address.data);
    const char *text = (const char *)url->data;
    if (link_check_url(text, &error) != STATUS_OK) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "%s is not an endpoint; give HOST:PORT, tcp://HOST:PORT, tls+tcp://HOST:PORT "
                      "or ipc://PATH",
                      text_quote(address).text);
    }
    if (link_url_is_tls(text)) {
        return credentials->ca != NULL
                   ? trust(credentials->ca, text, tls)
                   : REFUSE(TIDE_BAD_REQUEST, "%s needs a CA to trust; set TIDEMARK_CA", text);
    }
    if (bare && credentials->token.size > 0 && !link_url_is_local(text)) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "the token would cross the network unencrypted; set TIDEMARK_CA, or on a "
                      "network that you trust write %s",
                      text);
    }
    return TIDE_OK;
}

void credentials_release(nng_tls_config *tls)
{
    if (tls != NULL) {
        nng_tls_config_free(tls);
    }
}
