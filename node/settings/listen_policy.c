#include "node/settings/listen_policy.h"

#include "replication/net/url.h"

#define OR_INSECURE ", or on a network that you trust add --insecure"

static bool is_set(const char *text)
{
    return text[0] != '\0';
}

static Status refuse(Error *error, const char *hint)
{
    error_format_hint(error, "%s", hint);
    return STATUS_USAGE;
}

static Status check_files(const TlsSettings *tls, Error *error)
{
    static const char hint[] = "\"tidemark certs\" makes a node's certificates";

    if (is_set(tls->cert) != is_set(tls->key)) {
        error_format(error, STATUS_USAGE, "--tls-cert and --tls-key go together");
        return refuse(error, hint);
    }
    if (is_set(tls->peer_cert) != is_set(tls->peer_key) ||
        is_set(tls->peer_cert) != is_set(tls->peer_ca)) {
        error_format(error, STATUS_USAGE,
                     "--tls-peer-cert, --tls-peer-key and --tls-peer-ca go together");
        return refuse(error, hint);
    }
    return STATUS_OK;
}

static Status check_client_ca(const Configuration *configuration, Error *error)
{
    if (!is_set(configuration->tls.client_ca)) {
        return STATUS_OK;
    }
    if (!is_set(configuration->tls.cert)) {
        error_format(
            error, STATUS_USAGE,
            "--tls-client-ca needs --tls-cert, as clients show certificates only over TLS");
        return refuse(error, "set --tls-cert and --tls-key");
    }
    if (!is_set(configuration->auth_tokens)) {
        error_format(error, STATUS_USAGE,
                     "--tls-client-ca needs --auth-tokens, which gives each certificate its role");
        return refuse(error, "\"tidemark token create NAME --certificate\" makes such a file");
    }
    return STATUS_OK;
}

static Status check_listener(const Configuration *configuration, const char *flag,
                             const char *address, const char *url, bool encrypted, Error *error)
{
    if (configuration->insecure || url_is_local(url)) {
        return STATUS_OK;
    }
    if (!is_set(configuration->auth_tokens)) {
        error_format(error, STATUS_USAGE,
                     "%s %s is beyond loopback, so anyone who reaches it could read and change the "
                     "data",
                     flag, address);
        return refuse(error, "listen on 127.0.0.1, or set up TLS and --auth-tokens" OR_INSECURE);
    }
    if (!encrypted) {
        error_format(error, STATUS_USAGE,
                     "%s %s is beyond loopback, and tokens would cross the network unencrypted",
                     flag, address);
        return refuse(error, "set --tls-cert, and start --client with tls+tcp://" OR_INSECURE);
    }
    return STATUS_OK;
}

/* For a listener that has TLS whenever the node has a certificate. */
static Status check_host_and_port(const Configuration *configuration, const char *flag,
                                  const char *address, Error *error)
{
    char url[2 * ADDRESS_BYTES_MAX];

    (void)snprintf(url, sizeof url, "tcp://%s", address);
    return is_set(address) ? check_listener(configuration, flag, address, url,
                                            is_set(configuration->tls.cert), error)
                           : STATUS_OK;
}

static Status check_listeners(const Configuration *configuration, Error *error)
{
    const char *client = configuration->replica.client_address;

    if (url_is_tls(client) && !is_set(configuration->tls.cert)) {
        error_format(error, STATUS_USAGE, "--client %s needs a certificate", client);
        return refuse(error, "set --tls-cert and --tls-key");
    }
    TRY(check_listener(configuration, "--client", client, client, url_is_tls(client), error));
    TRY(check_host_and_port(configuration, "--http", configuration->replica.http_address, error));
    return check_host_and_port(configuration, "--etcd", configuration->replica.etcd_address, error);
}

Status listen_policy_check_peer(const Configuration *configuration, const char *url, Error *error)
{
    TRY(url_check(url, error));
    if (url_is_tls(url) && !is_set(configuration->tls.peer_cert)) {
        error_format(error, STATUS_USAGE, "the peer address %s needs certificates", url);
        return refuse(error, "set --tls-peer-cert, --tls-peer-key and --tls-peer-ca");
    }
    if (!url_is_tls(url) && !url_is_local(url) && !configuration->insecure) {
        error_format(error, STATUS_USAGE,
                     "the peer address %s is beyond loopback and has no TLS, so anyone on the way "
                     "could read and change the data",
                     url);
        return refuse(error, "use tls+tcp:// with --tls-peer-cert" OR_INSECURE);
    }
    return STATUS_OK;
}

Status listen_policy_check(const Configuration *configuration, Error *error)
{
    const Membership *cluster = &configuration->replica.cluster;

    TRY(check_files(&configuration->tls, error));
    TRY(check_client_ca(configuration, error));
    TRY(check_listeners(configuration, error));
    if (is_set(configuration->peer)) {
        TRY(listen_policy_check_peer(configuration, configuration->peer, error));
    }
    for (size_t i = 0; i < cluster->count; i++) {
        TRY(listen_policy_check_peer(configuration, cluster->members[i].address, error));
    }
    return STATUS_OK;
}
