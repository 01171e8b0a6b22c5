#include "node/security/authority.h"

#include "node/security/secret_file.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <mbedtls/ecp.h>
#include <mbedtls/oid.h>
#include <mbedtls/x509_crt.h>
#include <stdio.h>
#include <time.h>

#define DAY_SECONDS 86400
#define SERIAL_BYTES 16
#define PEM_BYTES_MAX (8 * KIB)
#define TITLE_BYTES_MAX 512

#define DER_SEQUENCE (MBEDTLS_ASN1_CONSTRUCTED | MBEDTLS_ASN1_SEQUENCE)
#define DER_DNS_NAME (MBEDTLS_ASN1_CONTEXT_SPECIFIC | 2)
#define DER_IP_ADDRESS (MBEDTLS_ASN1_CONTEXT_SPECIFIC | 7)
#define OID(name) bytes_of(MBEDTLS_OID_##name, MBEDTLS_OID_SIZE(MBEDTLS_OID_##name))

/* A certificate in the making. `failure` is nonzero once any step has failed. */
typedef struct Order {
    mbedtls_x509write_cert certificate;
    mbedtls_pk_context key;
    int failure;
} Order;

static void append_der(Buffer *out, uint8_t tag, Bytes content)
{
    uint8_t length_bytes = (content.size > INT8_MAX) + (content.size > UINT8_MAX);

    ASSERT(content.size <= UINT16_MAX);
    *buffer_extend(out, 1) = tag;
    if (length_bytes > 0) {
        *buffer_extend(out, 1) = 0x80 | length_bytes;
    }
    if (length_bytes > 1) {
        *buffer_extend(out, 1) = (uint8_t)(content.size >> 8);
    }
    *buffer_extend(out, 1) = (uint8_t)content.size;
    buffer_append(out, content);
}

/* mbedTLS 2 has no writers for the two lists that a node's certificate needs. Frees the items. */
static void add_list(Order *order, Bytes oid, Buffer *items)
{
    Buffer list = {0};

    append_der(&list, DER_SEQUENCE, buffer_bytes(items));
    order->failure |= mbedtls_x509write_crt_set_extension(
        &order->certificate, (const char *)oid.data, oid.size, 0, list.data, list.size);
    buffer_free(&list);
    buffer_free(items);
}

/* An address is listed as a DNS name too, since mbedTLS 2 looks at no other kind. */
static void add_names(Order *order, const Subject *subject)
{
    Buffer names = {0};
    uint8_t address[sizeof(struct in6_addr)];

    for (size_t i = 0; i < subject->name_count; i++) {
        append_der(&names, DER_DNS_NAME, bytes_of_string(subject->names[i]));
        if (inet_pton(AF_INET, subject->names[i], address) == 1) {
            append_der(&names, DER_IP_ADDRESS, bytes_of(address, sizeof(struct in_addr)));
        } else if (inet_pton(AF_INET6, subject->names[i], address) == 1) {
            append_der(&names, DER_IP_ADDRESS, bytes_of(address, sizeof address));
        }
    }
    add_list(order, OID(SUBJECT_ALT_NAME), &names);
}

static void add_purposes(Order *order, const Subject *subject)
{
    Buffer purposes = {0};

    append_der(&purposes, MBEDTLS_ASN1_OID, OID(SERVER_AUTH));
    if (subject->dials) {
        append_der(&purposes, MBEDTLS_ASN1_OID, OID(CLIENT_AUTH));
    }
    add_list(order, OID(EXTENDED_KEY_USAGE), &purposes);
}

/* From yesterday, for machines whose clocks are behind. */
static void set_validity(Order *order, uint64_t days)
{
    time_t ends[] = {time(NULL) - DAY_SECONDS, time(NULL) + (time_t)days * DAY_SECONDS};
    char texts[2][sizeof "YYYYMMDDhhmmss"] = {0};
    struct tm parts;

    for (size_t i = 0; i < 2; i++) {
        (void)strftime(texts[i], sizeof texts[i], "%Y%m%d%H%M%S", gmtime_r(&ends[i], &parts));
    }
    order->failure |= mbedtls_x509write_crt_set_validity(&order->certificate, texts[0], texts[1]);
}

static void set_serial(Order *order)
{
    uint8_t random[SERIAL_BYTES];
    mbedtls_mpi serial;

    secret_fill_randomly(random, sizeof random);
    mbedtls_mpi_init(&serial);
    order->failure |= mbedtls_mpi_read_binary(&serial, random, sizeof random);
    order->failure |= mbedtls_x509write_crt_set_serial(&order->certificate, &serial);
    mbedtls_mpi_free(&serial);
}

static void order_open(Order *order, const char *title, uint64_t days, bool signs_others)
{
    mbedtls_x509write_cert *certificate = &order->certificate;

    mbedtls_x509write_crt_init(certificate);
    mbedtls_pk_init(&order->key);
    int result = mbedtls_pk_setup(&order->key, mbedtls_pk_info_from_type(MBEDTLS_PK_ECKEY));
    ASSERT(result == 0);
    order->failure = mbedtls_ecp_gen_key(MBEDTLS_ECP_DP_SECP256R1, mbedtls_pk_ec(order->key),
                                         certificate_random, NULL);
    mbedtls_x509write_crt_set_md_alg(certificate, MBEDTLS_MD_SHA256);
    mbedtls_x509write_crt_set_subject_key(certificate, &order->key);
    order->failure |= mbedtls_x509write_crt_set_subject_name(certificate, title);
    order->failure |= mbedtls_x509write_crt_set_subject_key_identifier(certificate);
    order->failure |= mbedtls_x509write_crt_set_basic_constraints(certificate, signs_others, 0);
    order->failure |= mbedtls_x509write_crt_set_key_usage(
        certificate,
        signs_others ? MBEDTLS_X509_KU_KEY_CERT_SIGN : MBEDTLS_X509_KU_DIGITAL_SIGNATURE);
    set_serial(order);
    set_validity(order, days);
}

static Status order_close(Order *order, const char *issuer, mbedtls_pk_context *issuer_key,
                          KeyPair *made, Error *error)
{
    mbedtls_x509write_cert *certificate = &order->certificate;
    uint8_t text[PEM_BYTES_MAX] = {0};

    mbedtls_x509write_crt_set_issuer_key(certificate, issuer_key);
    order->failure |= mbedtls_x509write_crt_set_issuer_name(certificate, issuer);
    order->failure |= mbedtls_x509write_crt_set_authority_key_identifier(certificate);
    order->failure |=
        mbedtls_x509write_crt_pem(certificate, text, sizeof text - 1, certificate_random, NULL);
    buffer_printf(&made->certificate, "%s", (const char *)text);
    order->failure |= mbedtls_pk_write_key_pem(&order->key, text, sizeof text - 1);
    buffer_printf(&made->key, "%s", (const char *)text);
    explicit_bzero(text, sizeof text);
    mbedtls_x509write_crt_free(certificate);
    mbedtls_pk_free(&order->key);
    return order->failure == 0 ? STATUS_OK
                               : FAIL(error, STATUS_USAGE, "mbedTLS could not make a certificate");
}

Status authority_create(const char *title, uint64_t days, KeyPair *made, Error *error)
{
    char name[TITLE_BYTES_MAX];
    uint8_t random[sizeof(uint32_t)];
    Order order;

    /* An old CA and a new one can then be trusted side by side. */
    secret_fill_randomly(random, sizeof random);
    (void)snprintf(name, sizeof name, "CN=%s %08" PRIx32, title, load_u32(random));
    order_open(&order, name, days, true);
    return order_close(&order, name, &order.key, made, error);
}

static bool read_title(const Buffer *text, char title[TITLE_BYTES_MAX])
{
    mbedtls_x509_crt certificate;

    mbedtls_x509_crt_init(&certificate);
    bool read = mbedtls_x509_crt_parse(&certificate, text->data, text->size + 1) == 0 &&
                mbedtls_x509_dn_gets(title, TITLE_BYTES_MAX, &certificate.subject) > 0;
    mbedtls_x509_crt_free(&certificate);
    return read;
}

Status authority_issue(const KeyPair *authority, const Subject *subject, KeyPair *made,
                       Error *error)
{
    char issuer[TITLE_BYTES_MAX];
    mbedtls_pk_context issuer_key;
    Order order;

    mbedtls_pk_init(&issuer_key);
    if (!read_title(&authority->certificate, issuer) ||
        !certificate_parse_key(&authority->key, &issuer_key)) {
        mbedtls_pk_free(&issuer_key);
        return FAIL(error, STATUS_USAGE, "the CA's certificate or key cannot be read");
    }
    order_open(&order, "CN=Tidemark node", subject->days, false);
    add_names(&order, subject);
    add_purposes(&order, subject);
    Status status = order_close(&order, issuer, &issuer_key, made, error);
    mbedtls_pk_free(&issuer_key);
    TRY(status);
    if (certificate_verify(&made->certificate, &authority->certificate, NULL, error) != STATUS_OK) {
        error_prefix(error, "the new certificate would be refused: ");
        return error->status;
    }
    return STATUS_OK;
}
