#include "node/security/tokens.h"

#include "node/security/secret_file.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/scope.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <ctype.h>
#include <gnutls/crypto.h>

#define FILE_HEADING "tidemark-tokens"
#define CERTIFICATE_WORD "certificate"
#define SHA512_BYTES 64
#define FILE_PERMISSIONS 0600
#define TOKENS_MAX 1024
/* Lets people and scanners tell a token when they see one. */
#define SECRET_MARK "tide_"
#define SECRET_BYTES 32

typedef enum FileFormat {
    FORMAT_SECRETS = 1,
    FORMAT_CERTIFICATES,
} FileFormat;

const char *const ROLE_NAMES[ROLE_COUNT] = {"admin", "write", "read"};

TokenHash token_hash(Bytes secret)
{
    TokenHash hash;
    int result = gnutls_hash_fast(GNUTLS_DIG_SHA256, secret.data, secret.size, hash.bytes);

    ASSERT(result == 0);
    return hash;
}

/* Names are public, so with the secrets' function anybody could send its input as a token. */
TokenHash token_hash_common_name(Bytes name)
{
    uint8_t digest[SHA512_BYTES];
    TokenHash hash;
    int result = gnutls_hash_fast(GNUTLS_DIG_SHA512, name.data, name.size, digest);

    ASSERT(result == 0);
    memcpy(hash.bytes, digest, sizeof hash.bytes);
    return hash;
}

uint64_t token_id(const TokenHash *hash)
{
    return max_u64(load_u64(hash->bytes), 1);
}

static void append_hexadecimal(Buffer *text, Bytes bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        buffer_printf(text, "%02x", bytes.data[i]);
    }
}

/* Takes two hexadecimal digits off the text. */
static bool take_byte(Bytes *text, uint8_t *byte)
{
    if (text->size < 2 || !isxdigit(text->data[0]) || !isxdigit(text->data[1])) {
        return false;
    }
    *byte = (uint8_t)strtoul((char[]){(char)text->data[0], (char)text->data[1], '\0'}, NULL, 16);
    *text = bytes_after(*text, 2);
    return true;
}

static void append_escaped(Buffer *text, Bytes bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        uint8_t byte = bytes.data[i];

        buffer_printf(text, byte > ' ' && byte <= '~' && byte != '%' ? "%c" : "%%%02X", byte);
    }
}

static Status unescape(Bytes text, const char *what, Buffer *bytes, Error *error)
{
    while (text.size > 0) {
        uint8_t byte = text.data[0];

        text = bytes_after(text, 1);
        if (byte == '%' && !take_byte(&text, &byte)) {
            return FAIL(error, STATUS_USAGE,
                        "a %% in a %s needs two hexadecimal digits; write %% itself as %%25", what);
        }
        *buffer_extend(bytes, 1) = byte;
    }
    return STATUS_OK;
}

void token_mint(Token *token, Buffer *secret)
{
    uint8_t random[SECRET_BYTES];
    size_t start = secret->size;

    secret_fill_randomly(random, sizeof random);
    buffer_printf(secret, SECRET_MARK);
    append_hexadecimal(secret, bytes_of(random, sizeof random));
    token->hash = token_hash(bytes_after(buffer_bytes(secret), start));
}

/* No message here repeats what it was given, which may be a token pasted in the wrong place. */
Status token_set_name(Token *token, Bytes name, Error *error)
{
    bool valid = name.size > 0 && name.size <= TOKEN_NAME_BYTES_MAX;

    for (size_t i = 0; valid && i < name.size; i++) {
        valid = isalnum(name.data[i]) || (name.data[i] != 0 && strchr("-_.@", name.data[i]));
    }
    if (!valid) {
        return FAIL(error, STATUS_USAGE,
                    "a token's name has 1 to %d letters, digits and the signs - _ . @",
                    TOKEN_NAME_BYTES_MAX);
    }
    memcpy(token->name, name.data, name.size);
    token->name[name.size] = '\0';
    return STATUS_OK;
}

Status token_set_common_name(Token *token, Bytes name, Error *error)
{
    bool valid = name.size > 0 && name.size <= COMMON_NAME_BYTES_MAX && text_is_utf8(name);

    for (Bytes rest = name; valid && rest.size > 0;
         rest = bytes_after(rest, text_character_size(rest))) {
        valid = !text_starts_with_control(rest);
    }
    if (!valid) {
        return FAIL(error, STATUS_USAGE,
                    "a certificate's name has 1 to %d bytes of UTF-8, and no control character",
                    COMMON_NAME_BYTES_MAX);
    }
    memcpy(token->name, name.data, name.size);
    token->name[name.size] = '\0';
    token->by_certificate = true;
    token->hash = token_hash_common_name(name);
    return STATUS_OK;
}

Status token_add_prefix(Token *token, Bytes text, Error *error)
{
    SCOPED(buffer_free) Buffer prefix = {0};

    if (token->role == ROLE_ADMIN) {
        error_format(error, STATUS_USAGE, "an admin token cannot have prefixes");
        error_format_hint(error, "an admin controls the whole cluster; use the role write");
        return STATUS_USAGE;
    }
    TRY(unescape(text, "prefix", &prefix, error));
    if (prefix.size == 0 || prefix.size > TOKEN_PREFIX_BYTES_MAX ||
        token->prefix_count == TOKEN_PREFIXES_MAX) {
        return FAIL(error, STATUS_USAGE, "a token has at most %d prefixes, each of 1 to %d bytes",
                    TOKEN_PREFIXES_MAX, TOKEN_PREFIX_BYTES_MAX);
    }
    pack_bin(&token->prefixes, buffer_bytes(&prefix));
    token->prefix_count++;
    return STATUS_OK;
}

/* How many have a lower id. */
static size_t place_of(const Tokens *tokens, uint64_t id)
{
    size_t low = 0;

    for (size_t high = tokens->count; low < high;) {
        size_t middle = (low + high) / 2;

        if (token_id(&tokens->items[middle].hash) < id) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const Token *tokens_find_id(const Tokens *tokens, uint64_t id)
{
    size_t place = place_of(tokens, id);

    return place < tokens->count && token_id(&tokens->items[place].hash) == id
               ? &tokens->items[place]
               : NULL;
}

/* The search's time depends only on ids, which are not secret. */
const Token *tokens_find_hash(const Tokens *tokens, const TokenHash *hash)
{
    const Token *token = tokens_find_id(tokens, token_id(hash));

    return token != NULL && gnutls_memcmp(&token->hash, hash, sizeof *hash) == 0 ? token : NULL;
}

static Token *find_name(const Tokens *tokens, const char *name)
{
    for (size_t i = 0; i < tokens->count; i++) {
        if (strcmp(tokens->items[i].name, name) == 0) {
            return &tokens->items[i];
        }
    }
    return NULL;
}

static Status check_new(const Tokens *tokens, const Token *token, Error *error)
{
    if (find_name(tokens, token->name) != NULL) {
        error_format(error, STATUS_USAGE, "the file has the name %s already", token->name);
        error_format_hint(error, "choose another name, or revoke that one first");
        return STATUS_USAGE;
    }
    if (tokens_find_id(tokens, token_id(&token->hash)) != NULL) {
        return FAIL(error, STATUS_USAGE, "token %s has the hash of another", token->name);
    }
    if (tokens->count == TOKENS_MAX) {
        return FAIL(error, STATUS_USAGE, "a file holds at most %d tokens", TOKENS_MAX);
    }
    return STATUS_OK;
}

Status tokens_add(Tokens *tokens, Token *token, Error *error)
{
    size_t place = place_of(tokens, token_id(&token->hash));
    Status status = check_new(tokens, token, error);

    if (status == STATUS_OK) {
        tokens->items = memory_resize(tokens->items, tokens->count + 1, sizeof *token);
        memmove(tokens->items + place + 1, tokens->items + place,
                (tokens->count++ - place) * sizeof *token);
        tokens->items[place] = *token;
    } else {
        buffer_free(&token->prefixes);
    }
    token->prefixes = (Buffer){0};
    return status;
}

bool tokens_remove(Tokens *tokens, const char *name)
{
    Token *token = find_name(tokens, name);

    if (token != NULL) {
        buffer_free(&token->prefixes);
        memmove(token, token + 1,
                (--tokens->count - (size_t)(token - tokens->items)) * sizeof *token);
    }
    return token != NULL;
}

size_t tokens_count_certificates(const Tokens *tokens)
{
    size_t count = 0;

    for (size_t i = 0; i < tokens->count; i++) {
        count += tokens->items[i].by_certificate;
    }
    return count;
}

void tokens_free(Tokens *tokens)
{
    for (size_t i = 0; i < tokens->count; i++) {
        buffer_free(&tokens->items[i].prefixes);
    }
    free(tokens->items);
    *tokens = (Tokens){0};
}

/* Empty at the end of the line. */
static Bytes take_word(Bytes *line)
{
    size_t size = 0;

    while (line->size > 0 && isspace(line->data[0])) {
        *line = bytes_after(*line, 1);
    }
    while (size < line->size && !isspace(line->data[size])) {
        size++;
    }
    Bytes word = bytes_of(line->data, size);
    *line = bytes_after(*line, size);
    return word;
}

static Bytes take_line(Bytes *text)
{
    const uint8_t *end = memchr(text->data, '\n', text->size);
    Bytes line = bytes_of(text->data, end != NULL ? (size_t)(end - text->data) : text->size);

    *text = bytes_after(*text, line.size + (end != NULL));
    return line;
}

static bool is_word(Bytes word, const char *expected)
{
    return bytes_equal(word, bytes_of_string(expected));
}

static bool is_blank(Bytes line)
{
    return take_word(&line).size == 0;
}

static bool parse_role(Bytes word, Role *role)
{
    for (*role = 0; *role < ROLE_COUNT; ++*role) {
        if (is_word(word, ROLE_NAMES[*role])) {
            return true;
        }
    }
    return false;
}

static bool parse_hash(Bytes word, TokenHash *hash)
{
    size_t size = 0;

    while (size < TOKEN_HASH_BYTES && take_byte(&word, &hash->bytes[size])) {
        size++;
    }
    return size == TOKEN_HASH_BYTES && word.size == 0;
}

static Status parse_common_name(Bytes word, FileFormat format, Token *token, Error *error)
{
    SCOPED(buffer_free) Buffer name = {0};

    if (format < FORMAT_CERTIFICATES) {
        return FAIL(error, STATUS_USAGE,
                    "a file with a certificate's name starts with \"" FILE_HEADING " 2\"");
    }
    TRY(unescape(word, "name", &name, error));
    return token_set_common_name(token, buffer_bytes(&name), error);
}

static Status parse_token(Bytes line, FileFormat format, Token *token, Error *error)
{
    Bytes name = take_word(&line);
    Bytes role = take_word(&line);
    Bytes proof = take_word(&line);
    bool by_certificate = is_word(proof, CERTIFICATE_WORD);

    if (!parse_role(role, &token->role) || !(by_certificate || parse_hash(proof, &token->hash))) {
        return FAIL(error, STATUS_USAGE,
                    "expected a name, then read, write or admin, then a SHA-256 hash or the word "
                    "\"" CERTIFICATE_WORD "\"");
    }
    TRY(by_certificate ? parse_common_name(name, format, token, error)
                       : token_set_name(token, name, error));
    for (Bytes word = take_word(&line); word.size > 0; word = take_word(&line)) {
        TRY(token_add_prefix(token, word, error));
    }
    return STATUS_OK;
}

static Status parse_heading(Bytes line, FileFormat *format, Error *error)
{
    bool is_ours = is_word(take_word(&line), FILE_HEADING);
    Bytes number = take_word(&line);

    if (!is_ours || number.size == 0 || take_word(&line).size > 0) {
        error_format(error, STATUS_USAGE, "line 1: expected \"" FILE_HEADING " 1\"");
        error_format_hint(error, "\"tidemark token create\" makes such a file");
        return STATUS_USAGE;
    }
    if (!is_word(number, "1") && !is_word(number, "2")) {
        return FAIL(error, STATUS_USAGE, "line 1: this release reads only the formats 1 and 2");
    }
    *format = (FileFormat)(number.data[0] - '0');
    return STATUS_OK;
}

static Status parse_file(Bytes text, Tokens *tokens, Error *error)
{
    FileFormat format;

    TRY(parse_heading(take_line(&text), &format, error));
    /* A line that was cut short would lose prefixes, and so reach more keys. */
    if (text.size > 0 && text.data[text.size - 1] != '\n') {
        return FAIL(error, STATUS_USAGE, "its last line has no end, so it may have been cut short");
    }
    for (size_t number = 2; text.size > 0; number++) {
        Bytes line = take_line(&text);
        Token token = {0};

        if (!is_blank(line) && (parse_token(line, format, &token, error) != STATUS_OK ||
                                tokens_add(tokens, &token, error) != STATUS_OK)) {
            buffer_free(&token.prefixes);
            error_prefix(error, "line %zu: ", number);
            return error->status;
        }
    }
    return STATUS_OK;
}

Status tokens_read(const char *path, Tokens *tokens, Error *error)
{
    Buffer text = {0};
    Status status = secret_file_read(path, &text, error);

    if (status == STATUS_OK) {
        status = parse_file(buffer_bytes(&text), tokens, error);
        if (status != STATUS_OK) {
            error_prefix(error, "the tokens in %s: ", text_quote(bytes_of_string(path)).text);
        }
    }
    buffer_free(&text);
    return status;
}

static void format_token(const Token *token, Buffer *text)
{
    Bytes prefix;

    append_escaped(text, bytes_of_string(token->name));
    buffer_printf(text, " %s ", ROLE_NAMES[token->role]);
    if (token->by_certificate) {
        buffer_printf(text, CERTIFICATE_WORD);
    } else {
        append_hexadecimal(text, bytes_of(token->hash.bytes, TOKEN_HASH_BYTES));
    }
    for (Bytes rest = buffer_bytes(&token->prefixes); unpack_bytes(&rest, &prefix);) {
        buffer_printf(text, " ");
        append_escaped(text, prefix);
    }
    buffer_printf(text, "\n");
}

Status tokens_write(const char *path, const Tokens *tokens, Error *error)
{
    Buffer text = {0};

    buffer_printf(&text, FILE_HEADING " %d\n",
                  tokens_count_certificates(tokens) > 0 ? FORMAT_CERTIFICATES : FORMAT_SECRETS);
    for (size_t i = 0; i < tokens->count; i++) {
        format_token(&tokens->items[i], &text);
    }
    Status status = secret_file_write(path, buffer_bytes(&text), FILE_PERMISSIONS, error);
    buffer_free(&text);
    return status;
}
