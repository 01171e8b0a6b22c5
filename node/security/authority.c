#include "node/security/authority.h"

#include "node/security/pem.h"
#include "node/security/secret_file.h"
#include "wal/base/scope.h"

#include <arpa/inet.h>
#include <gnutls/crypto.h>
#include <inttypes.h>
#include <stdio.h>

#define DAY_SECONDS 86400
#define SERIAL_BYTES 16
#define KEY_ID_BYTES_MAX 64
#define TITLE_BYTES_MAX 127
#define DER_UTF8_STRING 0x0c
#define X509_VERSION 3
#define COORDINATE_BYTES 32
#define UNCOMPRESSED_POINT 4
#define SHA1_BYTES 20

/* A certificate in the making. `failure` is GnuTLS's code for the first step that has failed. */
typedef struct Order {
    gnutls_x509_crt_t certificate;
    gnutls_x509_privkey_t key;
    int failure;
} Order;

static void note(Order *order, int result)
{
    if (order->failure == 0 && result < 0) {
        order->failure = result;
    }
}

static void add_name(Order *order, gnutls_x509_subject_alt_name_t kind, Bytes name)
{
    note(order, gnutls_x509_crt_set_subject_alt_name(order->certificate, kind, name.data,
                                                     (unsigned)name.size, GNUTLS_FSAN_APPEND));
}

/* An address is listed as a DNS name too, since the first release and stock nng look at no other
 * kind. */
static void add_names(Order *order, const Subject *subject)
{
    uint8_t address[sizeof(struct in6_addr)];

    for (size_t i = 0; i < subject->name_count; i++) {
        add_name(order, GNUTLS_SAN_DNSNAME, bytes_of_string(subject->names[i]));
        if (inet_pton(AF_INET, subject->names[i], address) == 1) {
            add_name(order, GNUTLS_SAN_IPADDRESS, bytes_of(address, sizeof(struct in_addr)));
        } else if (inet_pton(AF_INET6, subject->names[i], address) == 1) {
            add_name(order, GNUTLS_SAN_IPADDRESS, bytes_of(address, sizeof address));
        }
    }
}

static void add_purposes(Order *order, Usage usage)
{
    gnutls_x509_crt_t certificate = order->certificate;

    if ((usage & USAGE_SERVER) != 0) {
        note(order, gnutls_x509_crt_set_key_purpose_oid(certificate, GNUTLS_KP_TLS_WWW_SERVER, 0));
    }
    if ((usage & USAGE_CLIENT) != 0) {
        note(order, gnutls_x509_crt_set_key_purpose_oid(certificate, GNUTLS_KP_TLS_WWW_CLIENT, 0));
    }
}

/* From yesterday, for machines whose clocks are behind. */
static void set_validity(Order *order, uint64_t days)
{
    time_t now = time(NULL);

    note(order, gnutls_x509_crt_set_activation_time(order->certificate, now - DAY_SECONDS));
    note(order,
         gnutls_x509_crt_set_expiration_time(order->certificate, now + (time_t)days * DAY_SECONDS));
}

/* GnuTLS would choose a PrintableString. The first release's command copies a CA's name into what
 * it signs as a UTF8String, and GnuTLS takes the two for different names. */
static void set_title(Order *order, const char *title)
{
    Bytes text = bytes_of_string(title);
    uint8_t encoded[2 + TITLE_BYTES_MAX] = {DER_UTF8_STRING, (uint8_t)text.size};

    ASSERT(text.size <= TITLE_BYTES_MAX);
    memcpy(encoded + 2, text.data, text.size);
    note(order, gnutls_x509_crt_set_dn_by_oid(order->certificate, GNUTLS_OID_X520_COMMON_NAME, true,
                                              encoded, 2 + (unsigned)text.size));
}

static void set_serial(Order *order)
{
    uint8_t serial[SERIAL_BYTES];

    secret_fill_randomly(serial, sizeof serial);
    /* DER wants it positive, and with no leading zero. */
    serial[0] = (serial[0] & 0x3f) | 0x40;
    note(order, gnutls_x509_crt_set_serial(order->certificate, serial, sizeof serial));
}

/* GnuTLS gives a number as many bytes as it needs, with one for a sign. Frees it. */
static void store_coordinate(uint8_t *place, gnutls_datum_t *number)
{
    size_t size = min_u64(number->size, COORDINATE_BYTES);

    memcpy(place + COORDINATE_BYTES - size, number->data + number->size - size, size);
    gnutls_free(number->data);
}

/* RFC 5280's first method, which the first release's command takes for granted in a CA. */
static void set_key_id(Order *order)
{
    uint8_t point[1 + 2 * COORDINATE_BYTES] = {UNCOMPRESSED_POINT};
    uint8_t id[SHA1_BYTES];
    gnutls_datum_t x;
    gnutls_datum_t y;
    int result = gnutls_x509_privkey_export_ecc_raw(order->key, NULL, &x, &y, NULL);

    ASSERT(result == 0);
    store_coordinate(point + 1, &x);
    store_coordinate(point + 1 + COORDINATE_BYTES, &y);
    note(order, gnutls_hash_fast(GNUTLS_DIG_SHA1, point, sizeof point, id));
    note(order, gnutls_x509_crt_set_subject_key_id(order->certificate, id, sizeof id));
}

static void set_key(Order *order)
{
    int result = gnutls_x509_privkey_generate(order->key, GNUTLS_PK_ECDSA,
                                              GNUTLS_CURVE_TO_BITS(GNUTLS_ECC_CURVE_SECP256R1), 0);

    ASSERT(result == 0);
    note(order, gnutls_x509_crt_set_key(order->certificate, order->key));
    set_key_id(order);
}

static Order order_open(const char *title, uint64_t days, bool signs_others)
{
    Order order = {0};

    note(&order, gnutls_x509_crt_init(&order.certificate));
    note(&order, gnutls_x509_privkey_init(&order.key));
    ASSERT(order.failure == 0);
    note(&order, gnutls_x509_crt_set_version(order.certificate, X509_VERSION));
    note(&order, gnutls_x509_crt_set_basic_constraints(order.certificate, signs_others,
                                                       signs_others ? 0 : -1));
    note(&order, gnutls_x509_crt_set_key_usage(order.certificate,
                                               signs_others ? GNUTLS_KEY_KEY_CERT_SIGN
                                                            : GNUTLS_KEY_DIGITAL_SIGNATURE));
    set_title(&order, title);
    set_key(&order);
    set_serial(&order);
    set_validity(&order, days);
    return order;
}

static Status order_close(Order *order, gnutls_x509_crt_t issuer, gnutls_x509_privkey_t issuer_key,
                          KeyPair *made, Error *error)
{
    uint8_t id[KEY_ID_BYTES_MAX];
    size_t size = sizeof id;

    if (gnutls_x509_crt_get_subject_key_id(issuer, id, &size, NULL) == 0) {
        note(order, gnutls_x509_crt_set_authority_key_id(order->certificate, id, size));
    }
    note(order, gnutls_x509_crt_sign(order->certificate, issuer, issuer_key));
    if (order->failure == 0) {
        pem_format_certificate(order->certificate, &made->certificate);
        pem_format_key(order->key, &made->key);
    }
    gnutls_x509_crt_deinit(order->certificate);
    gnutls_x509_privkey_deinit(order->key);
    return order->failure == 0 ? STATUS_OK
                               : FAIL(error, STATUS_USAGE, "cannot make a certificate: %s",
                                      gnutls_strerror(order->failure));
}

Status authority_create(const char *title, uint64_t days, KeyPair *made, Error *error)
{
    char name[TITLE_BYTES_MAX];
    uint8_t random[sizeof(uint32_t)];

    /* An old CA and a new one can then be trusted side by side. */
    secret_fill_randomly(random, sizeof random);
    (void)snprintf(name, sizeof name, "%s %08" PRIx32, title, load_u32(random));
    Order order = order_open(name, days, true);
    return order_close(&order, order.certificate, order.key, made, error);
}

Status authority_issue(const KeyPair *authority, const Subject *subject, KeyPair *made,
                       Error *error)
{
    SCOPED(chain_free) Chain issuers = {0};
    SCOPED(private_key_free) gnutls_x509_privkey_t issuer_key = NULL;

    TRY(pem_parse_chain(buffer_bytes(&authority->certificate), &issuers, error));
    TRY(pem_parse_key(buffer_bytes(&authority->key), &issuer_key, error));
    Order order = order_open(subject->common_name, subject->days, false);
    add_names(&order, subject);
    add_purposes(&order, subject->usage);
    TRY(order_close(&order, issuers.items[0], issuer_key, made, error));
    if (certificate_verify(&made->certificate, &authority->certificate, NULL, error) != STATUS_OK) {
        error_prefix(error, "the new certificate would be refused: ");
        return error->status;
    }
    return STATUS_OK;
}
