#include "node/runtime/base/credentials.h"

#include "node/runtime/base/log.h"
#include "node/security/secret_file.h"
#include "wal/base/memory.h"

#include <sys/stat.h>

static void warn_if_open(const char *path, mode_t permissions, const char *action)
{
    struct stat file;

    if (stat(path, &file) == 0 && (file.st_mode & permissions) != 0) {
        log_write(LOG_LEVEL_WARNING, "every user of this machine can %s %s; run chmod o= on it",
                  action, path);
    }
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
    size_t count = tokens->count;

    warn_if_open(path, S_IWOTH, "change");
    keyring_replace(&credentials->keyring, tokens);
    log_write(LOG_LEVEL_INFO, "accepting %zu token%s from %s", count, count == 1 ? "" : "s", path);
    return STATUS_OK;
}

static Status configure(TlsRole role, const KeyPair *own, const Buffer *authorities,
                        TlsContext **context, Error *error)
{
    TlsTexts texts = {buffer_bytes(&own->certificate), buffer_bytes(&own->key),
                      authorities != NULL ? buffer_bytes(authorities) : (Bytes){0}};
    TlsKeys *keys = NULL;

    if (tls_keys_create(role, &texts, &keys, error) != STATUS_OK) {
        error_prefix(error, "cannot set up TLS: ");
        return STATUS_USAGE;
    }
    *context = tls_context_create(keys);
    return STATUS_OK;
}

static Status open_for_clients(Credentials *credentials, Error *error)
{
    const TlsSettings *paths = &credentials->configuration->tls;

    TRY(key_pair_read(paths->cert, paths->key, &credentials->for_clients, error));
    warn_if_open(paths->key, S_IROTH, "read");
    return configure(TLS_SERVER, &credentials->for_clients, NULL, &credentials->client_listener,
                     error);
}

static Status check_authorities(const Credentials *credentials, const KeyPair *own,
                                const Buffer *authorities, Error *error)
{
    const TlsSettings *paths = &credentials->configuration->tls;
    const Buffer *for_clients = &credentials->for_clients.certificate;

    if (certificate_verify(&own->certificate, authorities, PEER_CERTIFICATE_NAME, error) !=
        STATUS_OK) {
        error_prefix(error, "peers that trust %s would refuse %s: ", paths->peer_ca,
                     paths->peer_cert);
        error_format_hint(error, "\"tidemark certs\" makes a node's certificates");
        return STATUS_USAGE;
    }
    if (for_clients->size > 0 &&
        certificate_verify(for_clients, authorities, NULL, error) == STATUS_OK) {
        error_format(error, STATUS_USAGE, "the peers' CA in %s has signed %s too", paths->peer_ca,
                     paths->cert);
        error_format_hint(error, "whoever has a certificate from that CA is a peer, so it must "
                                 "sign nothing else; \"tidemark certs\" makes two CAs");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static Status open_for_peers(Credentials *credentials, KeyPair *own, Buffer *authorities,
                             Error *error)
{
    const TlsSettings *paths = &credentials->configuration->tls;

    TRY(key_pair_read(paths->peer_cert, paths->peer_key, own, error));
    TRY(secret_file_read(paths->peer_ca, authorities, error));
    TRY(check_authorities(credentials, own, authorities, error));
    warn_if_open(paths->peer_key, S_IROTH, "read");
    TRY(configure(TLS_MUTUAL_SERVER, own, authorities, &credentials->peer_listener, error));
    return configure(TLS_CLIENT, own, authorities, &credentials->peer_dialer, error);
}

Status credentials_open(const Configuration *configuration, Credentials *credentials, Error *error)
{
    KeyPair for_peers = {0};
    Buffer authorities = {0};
    Status status = STATUS_OK;

    *credentials = (Credentials){.configuration = configuration};
    if (configuration->auth_tokens[0] != '\0') {
        TRY(load_tokens(credentials, error));
    }
    if (configuration->tls.cert[0] != '\0') {
        TRY(open_for_clients(credentials, error));
    }
    if (configuration->tls.peer_cert[0] != '\0') {
        status = open_for_peers(credentials, &for_peers, &authorities, error);
    }
    key_pair_free(&for_peers);
    buffer_free(&authorities);
    return status;
}

void credentials_reload(void *context)
{
    Credentials *credentials = context;
    Error error;

    if (credentials->configuration->auth_tokens[0] == '\0') {
        log_write(LOG_LEVEL_INFO, "SIGHUP reloads tokens, and auth.tokens is not set");
    } else if (load_tokens(credentials, &error) != STATUS_OK) {
        log_write(LOG_LEVEL_ERROR, "%s; the tokens from before stay in force", error.message);
    }
}

void credentials_close(Credentials *credentials)
{
    tls_context_destroy(credentials->client_listener);
    tls_context_destroy(credentials->peer_listener);
    tls_context_destroy(credentials->peer_dialer);
    key_pair_free(&credentials->for_clients);
    keyring_replace(&credentials->keyring, NULL);
}
