#include "node/security/certificates.h"

#include "node/security/secret_file.h"

#include <mbedtls/version.h>
#include <mbedtls/x509_crt.h>

#if MBEDTLS_VERSION_MAJOR >= 3
#define AND_RANDOMNESS , certificate_random, NULL
#else
#define AND_RANDOMNESS
#endif

int certificate_random(void *unused, unsigned char *space, size_t size)
{
    (void)unused;
    secret_fill_randomly(space, size);
    return 0;
}

static bool is_pem(const Buffer *text)
{
    return strstr((const char *)text->data, "-----BEGIN ") != NULL;
}

bool certificate_parse_key(const Buffer *text, mbedtls_pk_context *key)
{
    return is_pem(text) &&
           mbedtls_pk_parse_key(key, text->data, text->size + 1, NULL, 0 AND_RANDOMNESS) == 0;
}

static bool parse_chain(const Buffer *text, mbedtls_x509_crt *chain)
{
    return is_pem(text) && mbedtls_x509_crt_parse(chain, text->data, text->size + 1) == 0;
}

Status key_pair_read(const char *certificate_path, const char *key_path, KeyPair *pair,
                     Error *error)
{
    mbedtls_x509_crt chain;
    mbedtls_pk_context key;
    Status status = STATUS_OK;

    TRY(secret_file_read(certificate_path, &pair->certificate, error));
    TRY(secret_file_read(key_path, &pair->key, error));
    mbedtls_x509_crt_init(&chain);
    mbedtls_pk_init(&key);
    if (!parse_chain(&pair->certificate, &chain)) {
        status = FAIL(error, STATUS_USAGE, "%s is not a certificate in PEM form", certificate_path);
    } else if (!certificate_parse_key(&pair->key, &key)) {
        status = FAIL(error, STATUS_USAGE, "%s is not a private key in PEM form, with no password",
                      key_path);
    } else if (mbedtls_pk_check_pair(&chain.pk, &key AND_RANDOMNESS) != 0) {
        status = FAIL(error, STATUS_USAGE, "%s is not the key of %s", key_path, certificate_path);
    }
    mbedtls_x509_crt_free(&chain);
    mbedtls_pk_free(&key);
    return status;
}

void key_pair_free(KeyPair *pair)
{
    if (pair->key.data != NULL) {
        explicit_bzero(pair->key.data, pair->key.size);
    }
    buffer_free(&pair->certificate);
    buffer_free(&pair->key);
}

static Status explain_faults(uint32_t faults, const char *name, Error *error)
{
    if ((faults & MBEDTLS_X509_BADCERT_NOT_TRUSTED) != 0) {
        return FAIL(error, STATUS_USAGE, "that CA has not signed it");
    }
    if ((faults & (MBEDTLS_X509_BADCERT_EXPIRED | MBEDTLS_X509_BADCERT_FUTURE)) != 0) {
        return FAIL(error, STATUS_USAGE, "it or its CA has expired, or is not valid yet");
    }
    if ((faults & MBEDTLS_X509_BADCERT_CN_MISMATCH) != 0 && name != NULL) {
        return FAIL(error, STATUS_USAGE, "it lacks the DNS name %s", name);
    }
    return FAIL(error, STATUS_USAGE, "its key, hash or usage is not acceptable");
}

Status certificate_verify(const Buffer *certificate, const Buffer *authorities, const char *name,
                          Error *error)
{
    mbedtls_x509_crt chain;
    mbedtls_x509_crt trusted;
    uint32_t faults = 0;
    Status status = STATUS_OK;

    mbedtls_x509_crt_init(&chain);
    mbedtls_x509_crt_init(&trusted);
    if (!parse_chain(certificate, &chain) || !parse_chain(authorities, &trusted)) {
        status = FAIL(error, STATUS_USAGE, "the CA is not a certificate in PEM form");
    } else if (mbedtls_x509_crt_verify(&chain, &trusted, NULL, name, &faults, NULL, NULL) != 0) {
        status = explain_faults(faults, name, error);
    }
    mbedtls_x509_crt_free(&chain);
    mbedtls_x509_crt_free(&trusted);
    return status;
}
