#include "replication/net/tls.h"

#include "wal/base/memory.h"

#include <gnutls/x509.h>
#include <pthread.h>
#include <stdatomic.h>

/* The profile refuses certificates that are weaker than RSA with 2048 bits. */
#define PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2:%PROFILE_MEDIUM"
#define PROTOCOLS_MAX 4

struct TlsKeys {
    atomic_size_t references;
    gnutls_certificate_request_t request; /* of a client's certificate */
    gnutls_certificate_credentials_t credentials;
    gnutls_priority_t priorities;
};

struct TlsContext {
    pthread_mutex_t lock;
    TlsKeys *keys;
};

static gnutls_datum_t datum_of(Bytes bytes)
{
    return (gnutls_datum_t){(unsigned char *)bytes.data, (unsigned)bytes.size};
}

static int load(TlsKeys *keys, const TlsTexts *texts)
{
    gnutls_datum_t certificate = datum_of(texts->certificate);
    gnutls_datum_t key = datum_of(texts->key);
    gnutls_datum_t authorities = datum_of(texts->authorities);
    int result = gnutls_certificate_allocate_credentials(&keys->credentials);

    if (result >= 0) {
        result = gnutls_priority_init(&keys->priorities, PRIORITIES, NULL);
    }
    if (result >= 0 && certificate.size > 0) {
        result = gnutls_certificate_set_x509_key_mem(keys->credentials, &certificate, &key,
                                                     GNUTLS_X509_FMT_PEM);
    }
    if (result >= 0 && authorities.size > 0) {
        result = gnutls_certificate_set_x509_trust_mem(keys->credentials, &authorities,
                                                       GNUTLS_X509_FMT_PEM);
        result = result == 0 ? GNUTLS_E_NO_CERTIFICATE_FOUND : result;
    }
    return result;
}

/* Otherwise GnuTLS frees its tables when the process exits, under the loops that still run. */
static void hold_library(void)
{
    (void)gnutls_global_init();
}

Status tls_keys_create(TlsRole role, const TlsTexts *texts, TlsKeys **keys, Error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    TlsKeys *made = NEW(TlsKeys);

    pthread_once(&once, hold_library);
    made->references = 1;
    if (role == TLS_MUTUAL_SERVER) {
        made->request = GNUTLS_CERT_REQUIRE;
    } else if (role == TLS_SERVER && texts->authorities.size > 0) {
        made->request = GNUTLS_CERT_REQUEST;
    }
    int result = load(made, texts);
    if (result < 0) {
        tls_keys_release(made);
        return FAIL(error, STATUS_USAGE, "%s", gnutls_strerror(result));
    }
    *keys = made;
    return STATUS_OK;
}

void tls_keys_release(TlsKeys *keys)
{
    if (keys == NULL || atomic_fetch_sub(&keys->references, 1) > 1) {
        return;
    }
    if (keys->credentials != NULL) {
        gnutls_certificate_free_credentials(keys->credentials);
    }
    if (keys->priorities != NULL) {
        gnutls_priority_deinit(keys->priorities);
    }
    free(keys);
}

TlsContext *tls_context_create(TlsKeys *keys)
{
    TlsContext *context = NEW(TlsContext);

    pthread_mutex_init(&context->lock, NULL);
    context->keys = keys;
    return context;
}

void tls_context_replace(TlsContext *context, TlsKeys *keys)
{
    pthread_mutex_lock(&context->lock);
    TlsKeys *former = context->keys;
    context->keys = keys;
    pthread_mutex_unlock(&context->lock);
    tls_keys_release(former);
}

void tls_context_destroy(TlsContext *context)
{
    if (context != NULL) {
        tls_keys_release(context->keys);
        pthread_mutex_destroy(&context->lock);
        free(context);
    }
}

static int offer_protocols(gnutls_session_t session, const char *const *protocols)
{
    gnutls_datum_t names[PROTOCOLS_MAX];
    unsigned count = 0;

    for (; protocols[count] != NULL; count++) {
        ASSERT(count < PROTOCOLS_MAX);
        names[count] = datum_of(bytes_of_string(protocols[count]));
    }
    return gnutls_alpn_set_protocols(session, names, count, GNUTLS_ALPN_SERVER_PRECEDENCE);
}

TlsKeys *tls_adopt(TlsContext *context, gnutls_session_t session, const char *const *protocols)
{
    pthread_mutex_lock(&context->lock);
    TlsKeys *keys = context->keys;
    keys->references++;
    pthread_mutex_unlock(&context->lock);

    /* These fail only for want of memory. */
    bool adopted =
        gnutls_priority_set(session, keys->priorities) == 0 &&
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, keys->credentials) == 0 &&
        (protocols == NULL || offer_protocols(session, protocols) == 0);
    ASSERT(adopted);
    gnutls_certificate_server_set_request(session, keys->request);
    return keys;
}

static const char *check_chain(gnutls_session_t session, const char *purpose)
{
    gnutls_typed_vdata_st usage = {GNUTLS_DT_KEY_PURPOSE_OID, (unsigned char *)purpose, 0};
    unsigned faults = 0;

    if (gnutls_certificate_verify_peers(session, &usage, 1, &faults) < 0) {
        return "TLS failed: the other side has shown no certificate that can be read";
    }
    if ((faults & (GNUTLS_CERT_SIGNER_NOT_FOUND | GNUTLS_CERT_SIGNATURE_FAILURE)) != 0) {
        return "TLS failed: the other side's certificate is not from the CA";
    }
    if ((faults & (GNUTLS_CERT_EXPIRED | GNUTLS_CERT_NOT_ACTIVATED)) != 0) {
        return "TLS failed: the other side's certificate or its CA has expired, or is not valid "
               "yet";
    }
    if ((faults & GNUTLS_CERT_PURPOSE_MISMATCH) != 0) {
        return "TLS failed: the other side's certificate is for another usage";
    }
    if ((faults & GNUTLS_CERT_SIGNER_CONSTRAINTS_FAILURE) != 0) {
        return "TLS failed: the other side's certificate breaks its CA's constraints";
    }
    return faults == 0 ? NULL
                       : "TLS failed: the key, hash or extensions of the other side's certificate "
                         "are not acceptable";
}

/* After check_chain has passed, which has parsed it once. The caller frees it. */
static gnutls_x509_crt_t shown_certificate(gnutls_session_t session)
{
    gnutls_x509_crt_t certificate = NULL;
    unsigned count = 0;
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &count);
    bool parsed = count > 0 && gnutls_x509_crt_init(&certificate) == 0 &&
                  gnutls_x509_crt_import(certificate, chain, GNUTLS_X509_FMT_DER) == 0;

    ASSERT(parsed);
    return certificate;
}

static int read_common_name(gnutls_x509_crt_t certificate, unsigned index, TlsName *name)
{
    size_t size = sizeof name->text - 1;
    int result = gnutls_x509_crt_get_dn_by_oid(certificate, GNUTLS_OID_X520_COMMON_NAME, index, 0,
                                               name->text, &size);

    return result < 0 || strlen(name->text) == size ? result
                                                    : GNUTLS_E_ASN1_EMBEDDED_NULL_IN_STRING;
}

const char *tls_check_client(const TlsKeys *keys, gnutls_session_t session, TlsName *name)
{
    unsigned count = 0;
    TlsName first = {""};
    TlsName second = {""};

    *name = (TlsName){""};
    if (keys->request != GNUTLS_CERT_REQUIRE &&
        gnutls_certificate_get_peers(session, &count) == NULL) {
        return NULL;
    }
    const char *refusal = check_chain(session, GNUTLS_KP_TLS_WWW_CLIENT);
    if (refusal != NULL) {
        return refusal;
    }
    gnutls_x509_crt_t certificate = shown_certificate(session);
    if (read_common_name(certificate, 0, &first) == 0 &&
        read_common_name(certificate, 1, &second) == GNUTLS_E_REQUESTED_DATA_NOT_AVAILABLE) {
        *name = first;
    }
    gnutls_x509_crt_deinit(certificate);
    return NULL;
}

const char *tls_check_server(gnutls_session_t session, const char *host)
{
    const char *refusal = check_chain(session, GNUTLS_KP_TLS_WWW_SERVER);

    if (refusal != NULL) {
        return refusal;
    }
    /* Release 0.1.0 found an IP address only among the DNS names, so certificates have it there. */
    gnutls_x509_crt_t certificate = shown_certificate(session);
    bool named =
        gnutls_x509_crt_check_hostname2(certificate, host, 0) ||
        gnutls_x509_crt_check_hostname2(certificate, host, GNUTLS_VERIFY_DO_NOT_ALLOW_IP_MATCHES);

    gnutls_x509_crt_deinit(certificate);
    return named ? NULL : "TLS failed: the other side's certificate is for another name";
}
