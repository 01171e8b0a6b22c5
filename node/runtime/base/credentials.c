#include "node/runtime/base/credentials.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/tls_files.h"
#include "wal/base/memory.h"
#include "wal/base/scope.h"

#include <sys/stat.h>

/* For each of the contexts; NULL where it is not set up. */
typedef struct KeySet {
    TlsKeys *client_listener;
    TlsKeys *peer_listener;
    TlsKeys *peer_dialer;
} KeySet;

static void warn_if_open(const char *path, mode_t permissions, const char *action)
{
    struct stat file;

    if (stat(path, &file) == 0 && (file.st_mode & permissions) != 0) {
        log_write(LOG_LEVEL_WARNING, "every user of this machine can %s %s; run chmod o= on it",
                  action, path);
    }
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static Status load_tokens(Credentials *credentials, Error *error)
{
    const char *path = credentials->configuration->auth_tokens;
    Tokens *tokens = NEW(Tokens);

    if (tokens_read(path, tokens, error) != STATUS_OK) {
        tokens_free(tokens);
        free(tokens);
        return error->status;
    }
    size_t names = tokens_count_certificates(tokens);
    size_t secrets = tokens->count - names;

    warn_if_open(path, S_IWOTH, "change");
    if (names > 0 && !credentials->keyring.takes_certificates) {
        log_write(LOG_LEVEL_WARNING,
                  "%s names certificates, which count for nothing until tls.client_ca is set",
                  path);
        names = 0;
    }
    keyring_replace(&credentials->keyring, tokens);
    if (names > 0) {
        log_write(LOG_LEVEL_INFO, "accepting %zu token%s and %zu certificate name%s from %s",
                  secrets, plural(secrets), names, plural(names), path);
    } else {
        log_write(LOG_LEVEL_INFO, "accepting %zu token%s from %s", secrets, plural(secrets), path);
    }
    return STATUS_OK;
}

static Status make_keys(TlsRole role, const KeyPair *own, const Buffer *authorities, TlsKeys **keys,
                        Error *error)
{
    TlsTexts texts = {buffer_bytes(&own->certificate), buffer_bytes(&own->key),
                      buffer_bytes(authorities)};

    if (own->certificate.size > 0 && tls_keys_create(role, &texts, keys, error) != STATUS_OK) {
        error_prefix(error, "cannot set up TLS for %s: ", role == TLS_SERVER ? "clients" : "peers");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static Status key_set_make(const TlsFiles *files, KeySet *set, Error *error)
{
    TRY(make_keys(TLS_SERVER, &files->for_clients, &files->client_authorities,
                  &set->client_listener, error));
    TRY(make_keys(TLS_MUTUAL_SERVER, &files->for_peers, &files->peer_authorities,
                  &set->peer_listener, error));
    return make_keys(TLS_CLIENT, &files->for_peers, &files->peer_authorities, &set->peer_dialer,
                     error);
}

static void key_set_release(KeySet *set)
{
    tls_keys_release(set->client_listener);
    tls_keys_release(set->peer_listener);
    tls_keys_release(set->peer_dialer);
}

static void install(TlsContext **context, TlsKeys **keys)
{
    if (*context != NULL) {
        tls_context_replace(*context, *keys);
    } else if (*keys != NULL) {
        *context = tls_context_create(*keys);
    }
    *keys = NULL;
}

/* A node that clients refuse can still vote, so it starts. But a reload must not make it one. */
static Status check_for_clients(const Credentials *credentials, const Buffer *certificate,
                                Error *error)
{
    Bytes in_use = buffer_bytes(&credentials->certificate);

    if (certificate->size == 0 || bytes_equal(buffer_bytes(certificate), in_use) ||
        certificate_check(certificate, USAGE_SERVER, error) == STATUS_OK) {
        return STATUS_OK;
    }
    error_prefix(error, "clients would refuse %s: ", credentials->configuration->tls.cert);
    if (in_use.size > 0) {
        return STATUS_USAGE;
    }
    log_write(LOG_LEVEL_ERROR, "%s", error->message);
    return STATUS_OK;
}

static Status load_certificates(Credentials *credentials, Error *error)
{
    const TlsSettings *paths = &credentials->configuration->tls;
    SCOPED(tls_files_free) TlsFiles files = {0};
    SCOPED(key_set_release) KeySet keys = {0};

    TRY(tls_files_read(paths, &files, error));
    TRY(check_for_clients(credentials, &files.for_clients.certificate, error));
    TRY(key_set_make(&files, &keys, error));
    warn_if_open(paths->key, S_IROTH, "read");
    warn_if_open(paths->peer_key, S_IROTH, "read");
    warn_if_open(paths->client_ca, S_IWOTH, "change");
    warn_if_open(paths->peer_ca, S_IWOTH, "change");

    install(&credentials->client_listener, &keys.client_listener);
    install(&credentials->peer_listener, &keys.peer_listener);
    install(&credentials->peer_dialer, &keys.peer_dialer);
    tls_files_note_expiries(&files, &credentials->expiries);
    buffer_clear(&credentials->certificate);
    buffer_append(&credentials->certificate, buffer_bytes(&files.for_clients.certificate));
    return STATUS_OK;
}

Status credentials_open(const Configuration *configuration, Credentials *credentials, Error *error)
{
    *credentials = (Credentials){
        .configuration = configuration,
        .keyring.takes_certificates = configuration->tls.client_ca[0] != '\0',
    };
    if (configuration->auth_tokens[0] != '\0') {
        TRY(load_tokens(credentials, error));
    }
    return load_certificates(credentials, error);
}

static void report_failure(const Error *error, const char *what)
{
    log_write(LOG_LEVEL_ERROR, "%s%s%s; the %s from before stay in force", error->message,
              error->hint[0] != '\0' ? "; " : "", error->hint, what);
}

/* Each goes its own way, so that a bad certificate never holds up the revoking of a token. */
void credentials_reload(void *context)
{
    Credentials *credentials = context;
    Error error;

    if (credentials->client_listener != NULL || credentials->peer_listener != NULL) {
        if (load_certificates(credentials, &error) == STATUS_OK) {
            log_write(LOG_LEVEL_INFO, "reloaded the certificates, for new connections");
        } else {
            report_failure(&error, "certificates");
        }
    }
    if (credentials->configuration->auth_tokens[0] == '\0') {
        log_write(LOG_LEVEL_INFO, "no tokens to reload, as auth.tokens is not set");
    } else if (load_tokens(credentials, &error) != STATUS_OK) {
        report_failure(&error, "tokens");
    }
}

void credentials_close(Credentials *credentials)
{
    tls_context_destroy(credentials->client_listener);
    tls_context_destroy(credentials->peer_listener);
    tls_context_destroy(credentials->peer_dialer);
    buffer_free(&credentials->certificate);
    keyring_replace(&credentials->keyring, NULL);
}
