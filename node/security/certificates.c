#include "node/security/certificates.h"

#include "node/security/pem.h"
#include "node/security/secret_file.h"
#include "wal/base/scope.h"
#include "wal/base/text.h"

#include <gnutls/abstract.h>

#define KEY_KINDS "use ECDSA with P-256, P-384 or P-521, Ed25519 or RSA"
#define RSA_BITS_MIN 2048
/* As in a handshake. */
#define VERIFY_FLAGS GNUTLS_PROFILE_TO_VFLAGS(GNUTLS_PROFILE_MEDIUM)
#define KEY_ID_BYTES 32
#define OID_BYTES_MAX 128
#define TITLE_BYTES_MAX 1024

typedef struct KeyId {
    uint8_t bytes[KEY_ID_BYTES];
    size_t size; /* 0 if the key is of a kind that GnuTLS lacks */
} KeyId;

TimeText certificate_time(time_t moment)
{
    TimeText shown = {"an unknown time"};
    struct tm parts;

    if (gmtime_r(&moment, &parts) != NULL) {
        (void)strftime(shown.text, sizeof shown.text, "%Y-%m-%d %H:%M:%S UTC", &parts);
    }
    return shown;
}

static Quoted title_of(gnutls_x509_crt_t certificate)
{
    char title[TITLE_BYTES_MAX];
    size_t size = sizeof title;

    return text_quote(
        bytes_of(title, gnutls_x509_crt_get_dn(certificate, title, &size) == 0 ? size : 0));
}

static KeyId key_id_of(gnutls_x509_crt_t certificate)
{
    KeyId id = {.size = sizeof id.bytes};

    if (gnutls_x509_crt_get_key_id(certificate, GNUTLS_KEYID_USE_SHA256, id.bytes, &id.size) < 0) {
        id.size = 0;
    }
    return id;
}

static bool is_same_key(KeyId one, KeyId other)
{
    return one.size > 0 &&
           bytes_equal(bytes_of(one.bytes, one.size), bytes_of(other.bytes, other.size));
}

/* NULL if TLS can sign with its key. */
static const char *fault_of_key(gnutls_x509_crt_t certificate)
{
    gnutls_ecc_curve_t curve = GNUTLS_ECC_CURVE_INVALID;

    switch (gnutls_x509_crt_get_pk_algorithm(certificate, NULL)) {
    case GNUTLS_PK_RSA:
    case GNUTLS_PK_RSA_PSS:
    case GNUTLS_PK_EDDSA_ED25519:
        return NULL;
    case GNUTLS_PK_EDDSA_ED448:
        /* With one, GnuTLS 3.7 finds no cipher to share with OpenSSL's clients. */
        return "a key on an unsupported curve, Ed448";
    case GNUTLS_PK_DSA:
        return "a DSA key";
    case GNUTLS_PK_ECDSA:
        (void)gnutls_x509_crt_get_pk_ecc_raw(certificate, &curve, NULL, NULL);
        break;
    default:
        if (key_id_of(certificate).size > 0) {
            return "a key of an unsupported algorithm";
        }
    }
    return curve == GNUTLS_ECC_CURVE_SECP256R1 || curve == GNUTLS_ECC_CURVE_SECP384R1 ||
                   curve == GNUTLS_ECC_CURVE_SECP521R1
               ? NULL
               : "a key on an unsupported curve, such as brainpool or secp256k1";
}

static Status check_key(gnutls_x509_crt_t certificate, Error *error)
{
    const char *fault = fault_of_key(certificate);

    if (fault != NULL) {
        error_format(error, STATUS_USAGE, "%s has %s", title_of(certificate).text, fault);
        error_format_hint(error, KEY_KINDS);
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

static Status blame(const char *path, const char *joint, Error *error)
{
    error_prefix(error, "%s%s", path, joint);
    return STATUS_USAGE;
}

static Status read_chain(const char *path, Chain *chain, Error *error)
{
    SCOPED(secret_text_free) Buffer text = {0};

    TRY(secret_file_read(path, &text, error));
    return pem_parse_chain(buffer_bytes(&text), chain, error) == STATUS_OK
               ? STATUS_OK
               : blame(path, " ", error);
}

static Status read_key(const char *path, gnutls_x509_privkey_t *key, Error *error)
{
    SCOPED(secret_text_free) Buffer text = {0};

    TRY(secret_file_read(path, &text, error));
    return pem_parse_key(buffer_bytes(&text), key, error) == STATUS_OK ? STATUS_OK
                                                                       : blame(path, " ", error);
}

/* For a text that has been parsed before. */
static Chain chain_of(const Buffer *text)
{
    Chain chain = {0};
    Error error;
    Status status = pem_parse_chain(buffer_bytes(text), &chain, &error);

    ASSERT(status == STATUS_OK);
    return chain;
}

/* The place of the key's certificate, or the chain's count. */
static unsigned find_owner(const Chain *chain, gnutls_x509_privkey_t key)
{
    KeyId id = {.size = sizeof id.bytes};
    unsigned place = 0;

    if (gnutls_x509_privkey_get_key_id(key, GNUTLS_KEYID_USE_SHA256, id.bytes, &id.size) < 0) {
        return chain->count;
    }
    while (place < chain->count && !is_same_key(id, key_id_of(chain->items[place]))) {
        place++;
    }
    return place;
}

Status key_pair_read(const char *certificate_path, const char *key_path, KeyPair *pair,
                     Error *error)
{
    SCOPED(chain_free) Chain chain = {0};
    SCOPED(private_key_free) gnutls_x509_privkey_t key = NULL;

    TRY(read_chain(certificate_path, &chain, error));
    if (check_key(chain.items[0], error) != STATUS_OK) {
        return blame(certificate_path, " cannot be used: ", error);
    }
    TRY(read_key(key_path, &key, error));
    unsigned owner = find_owner(&chain, key);
    if (owner == chain.count) {
        return FAIL(error, STATUS_USAGE, "%s is not the key of %s", key_path, certificate_path);
    }
    if (owner > 0) {
        error_format(error, STATUS_USAGE, "%s is the key of certificate number %u in %s", key_path,
                     owner + 1, certificate_path);
        error_format_hint(error, "put that certificate first, and then its CAs");
        return STATUS_USAGE;
    }
    for (unsigned i = 0; i < chain.count; i++) {
        pem_format_certificate(chain.items[i], &pair->certificate);
    }
    pem_format_key(key, &pair->key);
    return STATUS_OK;
}

void key_pair_free(KeyPair *pair)
{
    buffer_free(&pair->certificate);
    secret_text_free(&pair->key);
}

/* A bundle may hold a CA that nothing here is signed by, so one usable key is enough. */
Status authorities_read(const char *path, Buffer *authorities, Error *error)
{
    SCOPED(chain_free) Chain chain = {0};
    bool usable = false;

    TRY(read_chain(path, &chain, error));
    for (unsigned i = 0; i < chain.count; i++) {
        usable |= check_key(chain.items[i], error) == STATUS_OK;
        pem_format_certificate(chain.items[i], authorities);
    }
    return usable ? STATUS_OK : blame(path, " cannot be used: ", error);
}

static bool has_signed(gnutls_x509_crt_t authority, gnutls_x509_crt_t certificate)
{
    unsigned faults;

    return gnutls_x509_crt_verify(certificate, &authority, 1, GNUTLS_VERIFY_DISABLE_TIME_CHECKS,
                                  &faults) == 0 &&
           faults == 0;
}

bool certificates_stem_from(const Buffer *certificates, const Buffer *authorities)
{
    SCOPED(chain_free) Chain chain = chain_of(certificates);
    SCOPED(chain_free) Chain trusted = chain_of(authorities);

    for (unsigned i = 0; i < chain.count; i++) {
        for (unsigned j = 0; j < trusted.count; j++) {
            if (is_same_key(key_id_of(chain.items[i]), key_id_of(trusted.items[j])) ||
                has_signed(trusted.items[j], chain.items[i])) {
                return true;
            }
        }
    }
    return false;
}

static Status check_dates(gnutls_x509_crt_t certificate, Error *error)
{
    time_t start = gnutls_x509_crt_get_activation_time(certificate);
    time_t end = gnutls_x509_crt_get_expiration_time(certificate);
    time_t now = time(NULL);

    if (now > end) {
        error_format(error, STATUS_USAGE, "%s has expired, at %s", title_of(certificate).text,
                     certificate_time(end).text);
        error_format_hint(error, "renew it");
        return STATUS_USAGE;
    }
    if (now < start) {
        error_format(error, STATUS_USAGE, "%s is not valid yet, until %s",
                     title_of(certificate).text, certificate_time(start).text);
        error_format_hint(error, "check this machine's clock, which says %s",
                          certificate_time(now).text);
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

/* GnuTLS says only that some certificate on the way is at fault. This finds which, and why. */
static Status check_path(const Chain *chain, const Chain *trusted, Error *error)
{
    for (unsigned i = 0; i < chain->count; i++) {
        TRY(check_key(chain->items[i], error));
        TRY(check_dates(chain->items[i], error));
        for (unsigned j = 0; j < trusted->count; j++) {
            if (gnutls_x509_crt_check_issuer(chain->items[i], trusted->items[j])) {
                TRY(check_key(trusted->items[j], error));
                TRY(check_dates(trusted->items[j], error));
            }
        }
    }
    return STATUS_OK;
}

/* Other libraries match names as text, and may pass over key identifiers. */
static Status check_namesakes(gnutls_x509_crt_t certificate, const Chain *trusted, Error *error)
{
    char issuer[TITLE_BYTES_MAX];
    size_t size = sizeof issuer;

    if (gnutls_x509_crt_get_issuer_dn(certificate, issuer, &size) < 0) {
        return STATUS_OK;
    }
    Quoted title = text_quote(bytes_of(issuer, size));
    for (unsigned i = 0; i < trusted->count; i++) {
        if (strcmp(title_of(trusted->items[i]).text, title.text) == 0) {
            error_format(error, STATUS_USAGE,
                         "another CA named %s has signed it, or it has that CA's name in another "
                         "encoding, or another key identifier",
                         title.text);
            error_format_hint(error, "issue it again from that CA");
            return STATUS_USAGE;
        }
    }
    return STATUS_OK;
}

static const char *explain_faults(unsigned faults)
{
    if ((faults & GNUTLS_CERT_SIGNER_NOT_FOUND) != 0) {
        return "that CA has not signed it, or an intermediate CA is missing from its file";
    }
    if ((faults & GNUTLS_CERT_SIGNER_NOT_CA) != 0) {
        return "its signer is not marked as a CA";
    }
    if ((faults & GNUTLS_CERT_INSECURE_ALGORITHM) != 0) {
        return "it or its CA has a weak key, or is signed with a weak hash such as SHA-1";
    }
    if ((faults & GNUTLS_CERT_SIGNER_CONSTRAINTS_FAILURE) != 0) {
        return "its CA's name constraints, path length or key usage do not allow it";
    }
    if ((faults & GNUTLS_CERT_UNKNOWN_CRIT_EXTENSIONS) != 0) {
        return "it or its CA has an unknown critical extension";
    }
    return "that CA has not signed it";
}

/* By a trust list, as in a handshake: it also puts the intermediate CAs in order. */
static unsigned find_faults(const Chain *chain, const Buffer *authorities)
{
    gnutls_datum_t text = {authorities->data, (unsigned)authorities->size};
    gnutls_x509_trust_list_t list;
    unsigned faults = 0;
    int result = gnutls_x509_trust_list_init(&list, 0);

    ASSERT(result == 0);
    if (gnutls_x509_trust_list_add_trust_mem(list, &text, NULL, GNUTLS_X509_FMT_PEM, 0, 0) < 0 ||
        gnutls_x509_trust_list_verify_crt(list, chain->items, chain->count, VERIFY_FLAGS, &faults,
                                          NULL) < 0) {
        faults |= GNUTLS_CERT_INVALID;
    }
    gnutls_x509_trust_list_deinit(list, true);
    return faults;
}

Status certificate_verify(const Buffer *certificate, const Buffer *authorities, const char *name,
                          Error *error)
{
    SCOPED(chain_free) Chain chain = chain_of(certificate);
    SCOPED(chain_free) Chain trusted = {0};

    if (pem_parse_chain(buffer_bytes(authorities), &trusted, error) != STATUS_OK) {
        return blame("the CA", " ", error);
    }
    unsigned faults = find_faults(&chain, authorities);
    if (faults != 0) {
        TRY(check_path(&chain, &trusted, error));
        if ((faults & GNUTLS_CERT_SIGNER_NOT_FOUND) != 0) {
            TRY(check_namesakes(chain.items[chain.count - 1], &trusted, error));
        }
        return FAIL(error, STATUS_USAGE, "%s", explain_faults(faults));
    }
    if (name != NULL && !gnutls_x509_crt_check_hostname(chain.items[0], name)) {
        return FAIL(error, STATUS_USAGE, "it lacks the DNS name %s", name);
    }
    return STATUS_OK;
}

/* One that lists no purposes has them all. */
static bool has_purpose(gnutls_x509_crt_t certificate, const char *purpose)
{
    for (unsigned i = 0;; i++) {
        char oid[OID_BYTES_MAX];
        size_t size = sizeof oid;

        if (gnutls_x509_crt_get_key_purpose_oid(certificate, i, oid, &size, NULL) < 0) {
            return i == 0;
        }
        if (strcmp(oid, purpose) == 0 || strcmp(oid, GNUTLS_KP_ANY) == 0) {
            return true;
        }
    }
}

Status certificate_check(const Buffer *certificate, Usage usage, Error *error)
{
    SCOPED(chain_free) Chain chain = chain_of(certificate);
    unsigned bits = 0;

    if (gnutls_x509_crt_get_pk_algorithm(chain.items[0], &bits) == GNUTLS_PK_RSA &&
        bits < RSA_BITS_MIN) {
        return FAIL(error, STATUS_USAGE, "its RSA key has %u bits, and needs %d", bits,
                    RSA_BITS_MIN);
    }
    if ((usage & USAGE_SERVER) != 0 && !has_purpose(chain.items[0], GNUTLS_KP_TLS_WWW_SERVER)) {
        return FAIL(error, STATUS_USAGE, "its extended key usage lacks serverAuth");
    }
    if ((usage & USAGE_CLIENT) != 0 && !has_purpose(chain.items[0], GNUTLS_KP_TLS_WWW_CLIENT)) {
        return FAIL(error, STATUS_USAGE, "its extended key usage lacks clientAuth");
    }
    return check_dates(chain.items[0], error);
}

time_t certificates_expiry(const Buffer *certificates)
{
    SCOPED(chain_free) Chain chain = chain_of(certificates);
    time_t soonest = gnutls_x509_crt_get_expiration_time(chain.items[0]);

    for (unsigned i = 1; i < chain.count; i++) {
        time_t end = gnutls_x509_crt_get_expiration_time(chain.items[i]);

        soonest = end < soonest ? end : soonest;
    }
    return soonest;
}
