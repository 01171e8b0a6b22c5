#include "node/client/credentials.h"

#include "node/client/failure.h"
#include "node/security/certificates.h"
#include "replication/net/url.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/scope.h"
#include "wal/base/text.h"

static char *copy_or_null(const char *text)
{
    return text != NULL ? memory_copy_string(text) : NULL;
}

/* A key goes with its certificate, and "no CA" means no TLS, whatever the environment has. */
static TideStatus choose_certificate(const TideClientOptions *options, Credentials *credentials)
{
    bool inherits = options->client_cert == NULL && (options->ca == NULL || options->ca[0] != '\0');
    const char *otherwise = inherits ? NULL : "";
    const char *certificate = options->client_cert != NULL ? options->client_cert : otherwise;
    const char *key = options->client_key != NULL ? options->client_key : otherwise;

    credentials->certificate =
        copy_or_null(option_or_variable(certificate, "TIDEMARK_CLIENT_CERT"));
    credentials->key = copy_or_null(option_or_variable(key, "TIDEMARK_CLIENT_KEY"));
    if ((credentials->certificate == NULL) != (credentials->key == NULL)) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "a client certificate and its key go together; give both as options, or set "
                      "TIDEMARK_CLIENT_CERT and TIDEMARK_CLIENT_KEY");
    }
    if (credentials->certificate != NULL && credentials->ca == NULL) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "a client certificate is shown only over TLS; set TIDEMARK_CA");
    }
    return TIDE_OK;
}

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
    credentials->ca = copy_or_null(ca);
    return choose_certificate(options, credentials);
}

void credentials_free(Credentials *credentials)
{
    buffer_free(&credentials->token);
    free(credentials->ca);
    free(credentials->certificate);
    free(credentials->key);
    tls_context_destroy(credentials->tls);
}

static TideStatus refuse_file(const char *path, const char *use, const Error *error,
                              const char *remedy)
{
    return REFUSE(TIDE_BAD_REQUEST, "cannot use %s as %s (%s); %s",
                  text_quote(bytes_of_string(path)).text, use, error->message,
                  error->hint[0] != '\0' ? error->hint : remedy);
}

static Status read_own(const Credentials *credentials, KeyPair *own, Error *error)
{
    TRY(key_pair_read(credentials->certificate, credentials->key, own, error));
    return certificate_check(&own->certificate, USAGE_CLIENT, error);
}

static TideStatus set_up_tls(Credentials *credentials)
{
    SCOPED(buffer_free) Buffer authorities = {0};
    SCOPED(key_pair_free) KeyPair own = {0};
    TlsKeys *keys = NULL;
    Error error;

    if (credentials->tls != NULL) {
        return TIDE_OK;
    }
    if (authorities_read(credentials->ca, &authorities, &error) != STATUS_OK) {
        return refuse_file(credentials->ca, "a CA", &error, "name a file of PEM certificates");
    }
    if (credentials->certificate != NULL && read_own(credentials, &own, &error) != STATUS_OK) {
        return refuse_file(credentials->certificate, "a client certificate", &error,
                           "\"tidemark certs --client\" makes one");
    }
    TlsTexts texts = {buffer_bytes(&own.certificate), buffer_bytes(&own.key),
                      buffer_bytes(&authorities)};
    if (tls_keys_create(TLS_CLIENT, &texts, &keys, &error) != STATUS_OK) {
        return REFUSE(TIDE_BAD_REQUEST, "cannot set up TLS: %s", error.message);
    }
    credentials->tls = tls_context_create(keys);
    return TIDE_OK;
}

TideStatus credentials_resolve(Credentials *credentials, Bytes address, Buffer *url)
{
    bool bare = memmem(address.data, address.size, "://", 3) == NULL;
    const char *scheme = credentials->ca != NULL ? "tls+tcp://" : "tcp://";
    Error error;

    buffer_printf(url, "%s%.*s", bare ? scheme : "", (int)address.size, (const char *)address.data);
    const char *text = (const char *)url->data;
    if (url_check(text, &error) != STATUS_OK) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "%s is not an endpoint; give HOST:PORT, tcp://HOST:PORT, tls+tcp://HOST:PORT "
                      "or ipc://PATH",
                      text_quote(address).text);
    }
    if (url_is_tls(text)) {
        return credentials->ca != NULL
                   ? set_up_tls(credentials)
                   : REFUSE(TIDE_BAD_REQUEST, "%s needs a CA to trust; set TIDEMARK_CA", text);
    }
    if (bare && credentials->token.size > 0 && !url_is_local(text)) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "the token would cross the network unencrypted; set TIDEMARK_CA, or on a "
                      "network that you trust write %s",
                      text);
    }
    return TIDE_OK;
}

Refusal credentials_explain_refusal(const Credentials *credentials)
{
    static const char get_a_token[] =
        "set TIDEMARK_TOKEN to a token from \"tidemark token create\"";

    if (credentials->token.size > 0) {
        return (Refusal){"does not accept the token", get_a_token};
    }
    if (credentials->certificate == NULL) {
        return (Refusal){"needs a token", get_a_token};
    }
    return (Refusal){"gives the certificate no role",
                     "nodes need tls.client_ca, and its common name from \"tidemark token create "
                     "--certificate\""};
}
