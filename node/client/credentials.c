#include "node/client/credentials.h"

#include "node/client/failure.h"
#include "replication/net/url.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <errno.h>
#include <stdio.h>

#define PEM_BYTES_MAX (4 * MIB)
#define PIECE_BYTES (4 * KIB)

TideStatus credentials_choose(const TideClientOptions *options, Credentials *credentials)
{
    const char *token = option_or_variable(options->token, "TIDEMARK_TOKEN");
    const char *ca = option_or_variable(options->ca, "TIDEMARK_CA");

    if (token != NULL && strlen(token) > NAME_BYTES_MAX) {
        return REFUSE(TIDE_BAD_REQUEST, "the token is over %d bytes long, so it is not one",
                      NAME_BYTES_MAX);
    }
    if (token != NULL) {
        pack_key(&credentials->token, bytes_of_string(token));
    }
    credentials->ca = ca != NULL ? memory_copy_string(ca) : NULL;
    return TIDE_OK;
}

void credentials_free(Credentials *credentials)
{
    buffer_free(&credentials->token);
    free(credentials->ca);
    tls_context_destroy(credentials->tls);
}

static Status read_pem(const char *path, Buffer *text, Error *error)
{
    FILE *file = fopen(path, "rbe");
    size_t count = PIECE_BYTES;

    if (file == NULL) {
        return FAIL(error, STATUS_USAGE, "%s", strerror(errno));
    }
    while (count == PIECE_BYTES && text->size < PEM_BYTES_MAX) {
        count = fread(buffer_extend(text, PIECE_BYTES), 1, PIECE_BYTES, file);
        text->size -= PIECE_BYTES - count;
    }
    int failure = ferror(file) ? errno : 0;
    (void)fclose(file);
    if (failure != 0 || text->size == 0 || text->size >= PEM_BYTES_MAX) {
        return FAIL(error, STATUS_USAGE, "%s",
                    failure != 0 ? strerror(failure) : "it is empty, or too large");
    }
    return STATUS_OK;
}

static TideStatus set_up_tls(Credentials *credentials)
{
    Buffer authorities = {0};
    TlsKeys *keys = NULL;
    Error error;

    if (credentials->tls != NULL) {
        return TIDE_OK;
    }
    Status status = read_pem(credentials->ca, &authorities, &error);
    if (status == STATUS_OK) {
        status = tls_keys_create(TLS_CLIENT, &(TlsTexts){.authorities = buffer_bytes(&authorities)},
                                 &keys, &error);
    }
    buffer_free(&authorities);
    if (status != STATUS_OK) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "cannot use %s as a CA (%s); name a file of PEM certificates",
                      text_quote(bytes_of_string(credentials->ca)).text, error.message);
    }
    credentials->tls = tls_context_create(keys);
    return TIDE_OK;
}

TideStatus credentials_resolve(Credentials *credentials, Bytes address, Buffer *url)
{
    bool bare = memmem(address.data, address.size, "://", 3) == NULL;
    const char *scheme = credentials->ca != NULL ? "tls+tcp://" : "tcp://";
    Error error;

    buffer_printf(url, "%s%.*s", bare ? scheme : "", (int)address.size, (const char *)address.data);
    const char *text = (const char *)url->data;
    if (url_check(text, &error) != STATUS_OK) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "%s is not an endpoint; give HOST:PORT, tcp://HOST:PORT, tls+tcp://HOST:PORT "
                      "or ipc://PATH",
                      text_quote(address).text);
    }
    if (url_is_tls(text)) {
        return credentials->ca != NULL
                   ? set_up_tls(credentials)
                   : REFUSE(TIDE_BAD_REQUEST, "%s needs a CA to trust; set TIDEMARK_CA", text);
    }
    if (bare && credentials->token.size > 0 && !url_is_local(text)) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "the token would cross the network unencrypted; set TIDEMARK_CA, or on a "
                      "network that you trust write %s",
                      text);
    }
    return TIDE_OK;
}
