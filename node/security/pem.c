#include "node/security/pem.h"

#include "wal/base/memory.h"
#include "wal/base/text.h"

#define BEGIN "-----BEGIN "
#define END "-----END "
#define DASHES "-----"
#define DER_SEQUENCE 0x30

typedef struct Block {
    Bytes label; /* such as CERTIFICATE */
    Bytes text;  /* up to the next block */
} Block;

/* Where the part starts, or the text's size. */
static size_t place_of(Bytes text, const char *part)
{
    const uint8_t *found = text.size > 0 ? memmem(text.data, text.size, part, strlen(part)) : NULL;

    return found != NULL ? (size_t)(found - text.data) : text.size;
}

static bool contains(Bytes text, const char *part)
{
    return place_of(text, part) < text.size;
}

static bool take_block(Bytes *text, Block *block)
{
    *text = bytes_after(*text, place_of(*text, BEGIN));
    if (text->size == 0) {
        return false;
    }
    Bytes rest = bytes_after(*text, strlen(BEGIN));

    block->label = bytes_of(rest.data, place_of(rest, DASHES));
    block->text = bytes_of(text->data, strlen(BEGIN) + place_of(rest, BEGIN));
    *text = bytes_after(*text, block->text.size);
    return true;
}

static bool is_labelled(const Block *block, const char *label)
{
    return bytes_equal(block->label, bytes_of_string(label));
}

static gnutls_datum_t datum_of(Bytes bytes)
{
    return (gnutls_datum_t){(uint8_t *)bytes.data, (unsigned)bytes.size};
}

/* Says what the text is instead. `tool` is the command of openssl that converts what is wanted. */
static Status explain_absence(Bytes text, const char *wanted, const char *tool, Error *error)
{
    Bytes rest = text;
    Block block;

    if (take_block(&rest, &block)) {
        /* With no dashes after it, the label would run on into what may be a key. */
        bool is_whole = contains(block.text, END) && !contains(block.label, "\n") &&
                        !contains(block.label, END);

        return FAIL(error, STATUS_USAGE, "is not %s: it holds %s", wanted,
                    is_whole ? text_quote(block.label).text : "a damaged PEM block");
    }
    if (text.size > 0 && text.data[0] == DER_SEQUENCE && !text_is_utf8(text)) {
        error_format(error, STATUS_USAGE, "is not %s in PEM form: it is DER or PKCS #12", wanted);
        error_format_hint(
            error, "convert it with \"openssl %s -inform DER\" or \"openssl pkcs12 -nodes\"", tool);
        return STATUS_USAGE;
    }
    return FAIL(error, STATUS_USAGE, "is not %s in PEM form: %s", wanted,
                text.size == 0 ? "it is empty" : "it has no line \"" BEGIN "...\"");
}

static const char *explain_damage(const Block *block, int result)
{
    return contains(block->text, END) ? gnutls_strerror(result)
                                      : "it has no line \"" END "...\", so it was cut short";
}

Status pem_parse_chain(Bytes text, Chain *chain, Error *error)
{
    Block block;

    for (Bytes rest = text; take_block(&rest, &block);) {
        gnutls_datum_t datum = datum_of(block.text);
        gnutls_x509_crt_t certificate;

        if (!is_labelled(&block, "CERTIFICATE")) {
            continue;
        }
        int result = gnutls_x509_crt_init(&certificate);
        ASSERT(result == 0);
        chain->items = memory_resize(chain->items, chain->count + 1, sizeof(gnutls_x509_crt_t));
        chain->items[chain->count++] = certificate;
        result = gnutls_x509_crt_import(certificate, &datum, GNUTLS_X509_FMT_PEM);
        if (result < 0) {
            return FAIL(error, STATUS_USAGE, "is damaged in its certificate number %u: %s",
                        chain->count, explain_damage(&block, result));
        }
    }
    return chain->count > 0 ? STATUS_OK : explain_absence(text, "a certificate", "x509", error);
}

static Status import_key(const Block *block, gnutls_x509_privkey_t *key, Error *error)
{
    gnutls_datum_t datum = datum_of(block->text);

    if (is_labelled(block, "ENCRYPTED PRIVATE KEY") || contains(block->text, "4,ENCRYPTED")) {
        error_format(error, STATUS_USAGE, "is encrypted, and a key must have no password");
        error_format_hint(error, "\"openssl pkey -in KEY -out NEW\" takes the password off");
        return STATUS_USAGE;
    }
    int result = gnutls_x509_privkey_init(key);
    ASSERT(result == 0);
    result =
        gnutls_x509_privkey_import2(*key, &datum, GNUTLS_X509_FMT_PEM, NULL, GNUTLS_PKCS_PLAIN);
    if (result < 0) {
        return FAIL(error, STATUS_USAGE, "is damaged, or is a kind of key that GnuTLS lacks: %s",
                    explain_damage(block, result));
    }
    return STATUS_OK;
}

Status pem_parse_key(Bytes text, gnutls_x509_privkey_t *key, Error *error)
{
    Block block;

    for (Bytes rest = text; take_block(&rest, &block);) {
        if (contains(block.label, "PRIVATE KEY") && !is_labelled(&block, "OPENSSH PRIVATE KEY")) {
            return import_key(&block, key, error);
        }
    }
    return explain_absence(text, "a private key", "pkey", error);
}

static void append_exported(int result, gnutls_datum_t *exported, Buffer *text)
{
    ASSERT(result == 0);
    buffer_printf(text, "%.*s", (int)exported->size, (const char *)exported->data);
    explicit_bzero(exported->data, exported->size);
    gnutls_free(exported->data);
}

void pem_format_certificate(gnutls_x509_crt_t certificate, Buffer *text)
{
    gnutls_datum_t exported;
    int result = gnutls_x509_crt_export2(certificate, GNUTLS_X509_FMT_PEM, &exported);

    append_exported(result, &exported, text);
}

void pem_format_key(gnutls_x509_privkey_t key, Buffer *text)
{
    gnutls_datum_t exported;
    int result = gnutls_x509_privkey_export2_pkcs8(key, GNUTLS_X509_FMT_PEM, NULL,
                                                   GNUTLS_PKCS_PLAIN, &exported);

    append_exported(result, &exported, text);
}

void chain_free(Chain *chain)
{
    for (unsigned i = 0; i < chain->count; i++) {
        gnutls_x509_crt_deinit(chain->items[i]);
    }
    free(chain->items);
    *chain = (Chain){0};
}

void private_key_free(gnutls_x509_privkey_t *key)
{
    if (*key != NULL) {
        gnutls_x509_privkey_deinit(*key);
    }
    *key = NULL;
}
