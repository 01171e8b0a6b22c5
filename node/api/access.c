#include "node/api/access.h"

#include "node/api/parse.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <stdlib.h>
#include <urcu/urcu-bp.h>

/* A copy of what a token allows, which outlasts the RCU section. */
typedef struct Grant {
    Role role;
    Author author;
    uint8_t prefixes[TOKEN_PREFIXES_MAX * (2 + TOKEN_PREFIX_BYTES_MAX)];
} Grant;

void keyring_replace(Keyring *keyring, Tokens *tokens)
{
    Tokens *former = atomic_exchange(&keyring->tokens, tokens);

    if (former != NULL) {
        urcu_bp_synchronize_rcu();
        tokens_free(former);
        free(former);
    }
}

static bool find_grant(Keyring *keyring, TokenHash hash, Grant *grant)
{
    urcu_bp_read_lock();
    const Token *token = tokens_find_hash(atomic_load(&keyring->tokens), &hash);
    if (token != NULL) {
        ASSERT(token->prefixes.size <= sizeof grant->prefixes);
        grant->role = token->role;
        grant->author = (Author){token_id(&hash), bytes_of(grant->prefixes, token->prefixes.size)};
        if (token->prefixes.size > 0) {
            memcpy(grant->prefixes, token->prefixes.data, token->prefixes.size);
        }
    }
    urcu_bp_read_unlock();
    return token != NULL;
}

static Status authenticate_token(Keyring *keyring, Bytes value, Grant *grant, Error *error)
{
    Bytes secret;

    if (!unpack_bytes(&value, &secret) || secret.size > NAME_BYTES_MAX ||
        !find_grant(keyring, token_hash(secret), grant)) {
        return FAIL(error, STATUS_UNAUTHORIZED,
                    "this node does not accept the token; it is mistyped or revoked, or the node "
                    "has not reloaded its file of tokens");
    }
    return STATUS_OK;
}

static Status authenticate_certificate(Keyring *keyring, Bytes name, Grant *grant, Error *error)
{
    if (!find_grant(keyring, token_hash_common_name(name), grant)) {
        return FAIL(error, STATUS_UNAUTHORIZED,
                    "this node's file of tokens gives no role to the certificate %s; add it with "
                    "\"tidemark token create --certificate\", and send the node SIGHUP",
                    text_quote(name).text);
    }
    return STATUS_OK;
}

static Status authenticate(Keyring *keyring, const Caller *caller, Bytes encoded, Grant *grant,
                           Error *error)
{
    Bytes value;

    if (unpack_field(encoded, bytes_of_string("token"), &value)) {
        return authenticate_token(keyring, value, grant, error);
    }
    if (caller->common_name != NULL) {
        return authenticate_certificate(keyring, bytes_of_string(caller->common_name), grant,
                                        error);
    }
    return FAIL(error, STATUS_UNAUTHORIZED,
                "this node needs a token%s; set TIDEMARK_TOKEN, or send one as the field "
                "\"token\" or in the header \"Authorization: Bearer\"",
                keyring->takes_certificates
                    ? ", or a client certificate with exactly one common name (CN)"
                    : "");
}

static Status authorize(const Request *request, Error *error)
{
    const Operation *operation = request->operation;

    if (request->role > operation->role) {
        return FAIL(error, STATUS_FORBIDDEN, "%s needs the role %s, and this token has the role %s",
                    operation->shape.name, ROLE_NAMES[operation->role], ROLE_NAMES[request->role]);
    }
    if (!author_is_confined(&request->author)) {
        return STATUS_OK;
    }
    if (operation->confine == NULL) {
        return FAIL(error, STATUS_FORBIDDEN,
                    "%s is about the whole database; use a token that has no prefixes",
                    operation->shape.name);
    }
    return operation->confine(request, error);
}

static Status admit_known(Keyring *keyring, const Caller *caller, const Question *question,
                          Bytes encoded, Request **parsed, Error *error)
{
    Grant grant;

    TRY(authenticate(keyring, caller, encoded, &grant, error));
    TRY(request_parse_from(&grant.author, question, encoded, parsed, error));
    (*parsed)->role = grant.role;
    if (authorize(*parsed, error) != STATUS_OK) {
        call_free(&(*parsed)->call);
        return error->status;
    }
    return STATUS_OK;
}

/* A token still names its sessions, or a retry could take effect twice while only some of the nodes
 * check tokens. */
static Status admit_anybody(const Question *question, Bytes encoded, Request **parsed, Error *error)
{
    TRY(request_parse_from(NULL, question, encoded, parsed, error));
    if (!field_is_given(&(*parsed)->fields, FIELD_TOKEN)) {
        return STATUS_OK;
    }
    TokenHash hash = token_hash(field_bytes(&(*parsed)->fields, FIELD_TOKEN));

    call_free(&(*parsed)->call);
    return request_parse_from(&(Author){token_id(&hash)}, question, encoded, parsed, error);
}

Status access_admit(Keyring *keyring, const Caller *caller, const Question *question, Bytes encoded,
                    Request **parsed, Error *error)
{
    return keyring == NULL || caller->trusted
               ? admit_anybody(question, encoded, parsed, error)
               : admit_known(keyring, caller, question, encoded, parsed, error);
}

Status access_authenticate(Keyring *keyring, const Caller *caller, Bytes encoded, Error *error)
{
    Grant grant;

    if (keyring == NULL || caller->trusted) {
        return STATUS_OK;
    }
    return authenticate(keyring, caller, encoded, &grant, error);
}

Status access_confirm(Keyring *keyring, Request *request, Error *error)
{
    if (keyring == NULL || request->author.id == 0) {
        return STATUS_OK;
    }
    urcu_bp_read_lock();
    const Token *token = tokens_find_id(atomic_load(&keyring->tokens), request->author.id);
    bool stands = token != NULL && token->role <= request->role &&
                  bytes_equal(buffer_bytes(&token->prefixes), request->author.prefixes);
    urcu_bp_read_unlock();
    if (!stands) {
        return FAIL(error, STATUS_UNAUTHORIZED,
                    "this node does not accept the token or certificate any more: it was revoked, "
                    "or its rights were changed, while the request waited");
    }
    return STATUS_OK;
}
