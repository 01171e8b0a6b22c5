#include "node/runtime/base/tls_files.h"

#define MILLIS_PER_SECOND 1000

static Status check_peer_certificate(const TlsSettings *paths, const TlsFiles *files, Error *error)
{
    const Buffer *own = &files->for_peers.certificate;

    if (certificate_verify(own, &files->peer_authorities, PEER_CERTIFICATE_NAME, error) ==
            STATUS_OK &&
        certificate_check(own, USAGE_PEER, error) == STATUS_OK) {
        return STATUS_OK;
    }
    error_prefix(error, "peers that trust %s would refuse %s: ", paths->peer_ca, paths->peer_cert);
    if (error->hint[0] == '\0') {
        error_format_hint(error, "\"tidemark certs\" makes a node's certificates");
    }
    return STATUS_USAGE;
}

static Status refuse_shared_authority(const char *peer_ca, const char *relation, const char *other,
                                      Error *error)
{
    error_format(error, STATUS_USAGE, "the peers' CA in %s %s %s too", peer_ca, relation, other);
    error_format_hint(error,
                      "whoever has a certificate from that CA is a peer, so it must sign "
                      "nothing else; \"tidemark certs\" makes two CAs for nodes, and a third "
                      "for clients");
    return STATUS_USAGE;
}

static Status check_authorities_apart(const TlsSettings *paths, const TlsFiles *files, Error *error)
{
    const Buffer *for_clients = &files->for_clients.certificate;

    if (for_clients->size > 0 &&
        certificate_verify(for_clients, &files->peer_authorities, NULL, error) == STATUS_OK) {
        return refuse_shared_authority(paths->peer_ca, "has signed", paths->cert, error);
    }
    if (files->client_authorities.size > 0 &&
        certificates_stem_from(&files->client_authorities, &files->peer_authorities)) {
        return refuse_shared_authority(paths->peer_ca, "is, or has signed, the clients' CA in",
                                       paths->client_ca, error);
    }
    return STATUS_OK;
}

Status tls_files_read(const TlsSettings *paths, TlsFiles *files, Error *error)
{
    if (paths->cert[0] != '\0') {
        TRY(key_pair_read(paths->cert, paths->key, &files->for_clients, error));
    }
    if (paths->client_ca[0] != '\0') {
        TRY(authorities_read(paths->client_ca, &files->client_authorities, error));
    }
    if (paths->peer_cert[0] == '\0') {
        return STATUS_OK;
    }
    TRY(key_pair_read(paths->peer_cert, paths->peer_key, &files->for_peers, error));
    TRY(authorities_read(paths->peer_ca, &files->peer_authorities, error));
    TRY(check_peer_certificate(paths, files, error));
    return check_authorities_apart(paths, files, error);
}

void tls_files_free(TlsFiles *files)
{
    key_pair_free(&files->for_clients);
    buffer_free(&files->client_authorities);
    key_pair_free(&files->for_peers);
    buffer_free(&files->peer_authorities);
}

void tls_files_note_expiries(const TlsFiles *files, Expiries *expiries)
{
    const Buffer *texts[CERTIFICATE_FILE_COUNT] = {
        [FILE_CERT] = &files->for_clients.certificate,
        [FILE_CLIENT_CA] = &files->client_authorities,
        [FILE_PEER_CERT] = &files->for_peers.certificate,
        [FILE_PEER_CA] = &files->peer_authorities,
    };

    for (CertificateFile file = 0; file < CERTIFICATE_FILE_COUNT; file++) {
        if (texts[file]->size > 0) {
            time_t end = certificates_expiry(texts[file]);

            expiries->at_ms[file] = (Millis)(end > 0 ? end : 1) * MILLIS_PER_SECOND;
        }
    }
}
