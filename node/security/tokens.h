/* Tokens, and the file that lists them:
 *
 *     tidemark-tokens FORMAT
 *     NAME ROLE HASH [PREFIX...]
 *     NAME ROLE certificate [PREFIX...]
 *
 * HASH is the token's SHA-256 in hexadecimal. A token is 256 random bits, so it needs neither salt
 * nor a slow hash. The second kind of line is a token with no secret, which a client holds by
 * showing a certificate whose common name is NAME. In that NAME and in a PREFIX, %XX stands for any
 * byte. FORMAT is 1, which every release reads, unless there is such a line; then it is 2. */
#pragma once

#include "wal/base/bounds.h"
#include "wal/base/bytes.h"
#include "wal/base/error.h"

#define TOKEN_HASH_BYTES 32
#define TOKEN_NAME_BYTES_MAX 64
#define COMMON_NAME_BYTES_MAX 255
#define TOKEN_PREFIXES_MAX 16
#define TOKEN_PREFIX_BYTES_MAX 255

/* Each may do all that the later ones may. Zero is the strongest, so that an operation which names
 * no role needs it. */
typedef enum Role {
    ROLE_ADMIN,
    ROLE_WRITE,
    ROLE_READ,
    ROLE_COUNT,
} Role;

extern const char *const ROLE_NAMES[ROLE_COUNT];

typedef struct TokenHash {
    uint8_t bytes[TOKEN_HASH_BYTES];
} TokenHash;

typedef struct Token {
    TokenHash hash;
    char name[COMMON_NAME_BYTES_MAX + 1];
    bool by_certificate;
    Role role;
    size_t prefix_count;
    Buffer prefixes; /* encoded strings, one after another */
} Token;

/* In order of hash. All zeros is empty. */
typedef struct Tokens {
    Token *items;
    size_t count;
} Tokens;

TokenHash token_hash(Bytes secret);
/* What stands in for a hash where there is no secret. No secret can be found that hashes to it. */
TokenHash token_hash_common_name(Bytes name);
/* Names the token as an owner, alike on every node; never 0. It tells nothing of the secret. */
uint64_t token_id(const TokenHash *hash);

/* Fills in the hash of a new token, and appends its secret. */
void token_mint(Token *token, Buffer *secret);
/* These fail with STATUS_USAGE, as do tokens_add and tokens_read. */
MUST_USE Status token_set_name(Token *token, Bytes name, Error *error);
/* In place of token_set_name and token_mint. The name is as in the certificate. */
MUST_USE Status token_set_common_name(Token *token, Bytes name, Error *error);
/* After the role is set. The text is as in the file. */
MUST_USE Status token_add_prefix(Token *token, Bytes text, Error *error);

/* Takes over the token's prefixes, even if it fails. */
MUST_USE Status tokens_add(Tokens *tokens, Token *token, Error *error);
/* False if there is none of that name. */
bool tokens_remove(Tokens *tokens, const char *name);
/* These two return NULL if there is none. */
const Token *tokens_find_id(const Tokens *tokens, uint64_t id);
const Token *tokens_find_hash(const Tokens *tokens, const TokenHash *hash);
size_t tokens_count_certificates(const Tokens *tokens);
void tokens_free(Tokens *tokens);

/* Free the tokens whatever it returns. */
MUST_USE Status tokens_read(const char *path, Tokens *tokens, Error *error);
MUST_USE Status tokens_write(const char *path, const Tokens *tokens, Error *error);
