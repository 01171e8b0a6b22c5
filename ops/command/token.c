/* token create, list and revoke. They edit a file, and talk to no cluster. */
#include "node/security/secret_file.h"
#include "node/security/tokens.h"
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define RELOAD_ADVICE "copy the file to every node, and send each running node SIGHUP"

static const Flag FILE_FLAG = {"--file", FLAG_TEXT, "FILE",
                               "The file of tokens ($TIDEMARK_AUTH_TOKENS)"};
/* In the order of Role. */
static const Flag ROLE = {"--role", FLAG_CHOICE, "admin|write|read", "What it may do. Required"};
static const Flag PREFIXES = {"--prefixes", FLAG_TEXT, "P,Q",
                              "Only keys that start with one of these; %XX is any byte"};
static const Flag CERTIFICATE = {"--certificate", FLAG_SWITCH, NULL,
                                 "Make no secret: NAME is a client certificate's common name"};

/* The file, which no other command changes while this is open. */
typedef struct Ledger {
    const char *path;
    int lock;
    bool locked;
    Tokens tokens;
} Ledger;

static Status ledger_open(const Arguments *arguments, bool may_be_new, Ledger *ledger, Error *error)
{
    const char *given = arguments_text(arguments, &FILE_FLAG);

    ledger->path = given != NULL ? given : getenv("TIDEMARK_AUTH_TOKENS");
    if (ledger->path == NULL || ledger->path[0] == '\0') {
        return FAIL_USAGE(error, "name one with --file, or TIDEMARK_AUTH_TOKENS",
                          "no file of tokens is given");
    }
    TRY(secret_file_lock(ledger->path, &ledger->lock, error));
    ledger->locked = true;
    if (may_be_new && access(ledger->path, F_OK) != 0 && errno == ENOENT) {
        return STATUS_OK;
    }
    return tokens_read(ledger->path, &ledger->tokens, error);
}

static void ledger_close(Ledger *ledger)
{
    tokens_free(&ledger->tokens);
    if (ledger->locked) {
        close(ledger->lock);
    }
}

static void release_token(Token *token)
{
    buffer_free(&token->prefixes);
}

static Status describe_token(const Arguments *arguments, Token *token, Error *error)
{
    if (!arguments_have(arguments, &ROLE)) {
        return FAIL_USAGE(error, "the roles are read, write and admin",
                          "token create needs --role");
    }
    token->role = (Role)arguments_number(arguments, &ROLE, ROLE_READ);
    for (const char *rest = arguments_text(arguments, &PREFIXES); rest != NULL;) {
        size_t size = strcspn(rest, ",");

        TRY(token_add_prefix(token, bytes_of(rest, size), error));
        rest = rest[size] == ',' ? rest + size + 1 : NULL;
    }
    Bytes name = bytes_of_string(arguments->operands[0]);

    return arguments_have(arguments, &CERTIFICATE) ? token_set_common_name(token, name, error)
                                                   : token_set_name(token, name, error);
}

static void report_created(const Console *console, const Token *token, Buffer *secret)
{
    SCOPED(map_free) Map result = {0};

    if (console->json && token->by_certificate) {
        map_add_string(&result, "certificate", token->name);
        output_json(map_value(&result));
    } else if (console->json) {
        map_add_string(&result, "token", (const char *)secret->data);
        output_json(map_value(&result));
    } else if (token->by_certificate) {
        output_remark("note", "it counts on nodes that have tls.client_ca; " RELOAD_ADVICE);
    } else {
        output_line(secret);
        output_remark("note", "the token is shown only this once; " RELOAD_ADVICE);
    }
}

static Status run_create(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(ledger_close) Ledger ledger = {0};
    SCOPED(release_token) Token token = {0};
    SCOPED(buffer_free) Buffer secret = {0};

    TRY(describe_token(arguments, &token, error));
    TRY(ledger_open(arguments, true, &ledger, error));
    if (!token.by_certificate) {
        token_mint(&token, &secret);
    }
    TRY(tokens_add(&ledger.tokens, &token, error));
    TRY(tokens_write(ledger.path, &ledger.tokens, error));
    report_created(console, &token, &secret);
    return STATUS_OK;
}

const Command TOKEN_CREATE_COMMAND = {
    .name = "token create",
    .operands = "NAME",
    .summary = "Make a token, add its hash to a file, and print it",
    .details =
        "Nodes read the file that their setting auth.tokens names, at the start and on SIGHUP.\n"
        "With --certificate, the role goes to whoever shows a certificate for NAME that the\n"
        "nodes' tls.client_ca has signed.",
    .example = "token create shop --role write --prefixes orders/,carts/ --file tokens",
    .flags = {&ROLE, &PREFIXES, &CERTIFICATE, &FILE_FLAG},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_create,
};

static int compare_names(const void *one, const void *other)
{
    return strcmp(((const Token *)one)->name, ((const Token *)other)->name);
}

static void pack_token(const Token *token, Buffer *rows)
{
    Bytes prefix;

    pack_map(rows, token->by_certificate ? 4 : 3);
    pack_string_field(rows, "name", token->name);
    pack_string_field(rows, "role", ROLE_NAMES[token->role]);
    if (token->by_certificate) {
        pack_bool_field(rows, "certificate", true);
    }
    pack_string(rows, "prefixes");
    pack_array(rows, token->prefix_count);
    for (Bytes rest = buffer_bytes(&token->prefixes); unpack_bytes(&rest, &prefix);) {
        pack_key(rows, prefix);
    }
}

static Status run_list(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(ledger_close) Ledger ledger = {0};
    SCOPED(buffer_free) Buffer rows = {0};
    Tokens *tokens = &ledger.tokens;

    TRY(ledger_open(arguments, false, &ledger, error));
    if (tokens->count > 0) {
        qsort(tokens->items, tokens->count, sizeof(Token), compare_names);
    }
    pack_array(&rows, tokens->count);
    for (size_t i = 0; i < tokens->count; i++) {
        pack_token(&tokens->items[i], &rows);
    }
    const char *const columns[] = {"name", "role", "prefixes",
                                   tokens_count_certificates(tokens) > 0 ? "certificate" : NULL,
                                   NULL};

    output_table(console, value_in(&rows), columns);
    return STATUS_OK;
}

const Command TOKEN_LIST_COMMAND = {
    .name = "token list",
    .summary = "List the tokens and certificates of a file",
    .example = "token list --file tokens",
    .flags = {&FILE_FLAG},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_list,
};

static Status run_revoke(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(ledger_close) Ledger ledger = {0};

    TRY(ledger_open(arguments, false, &ledger, error));
    if (!tokens_remove(&ledger.tokens, arguments->operands[0])) {
        error_format(error, STATUS_NOT_FOUND, "%s has no token or certificate of that name",
                     text_quote(bytes_of_string(ledger.path)).text);
        error_format_hint(error, "\"tidemark token list\" gives the names");
        return STATUS_NOT_FOUND;
    }
    TRY(tokens_write(ledger.path, &ledger.tokens, error));
    if (!console->json) {
        output_remark("note", "it works until you " RELOAD_ADVICE);
    }
    return STATUS_OK;
}

const Command TOKEN_REVOKE_COMMAND = {
    .name = "token revoke",
    .operands = "NAME",
    .summary = "Remove a token or a certificate's name from a file",
    .example = "token revoke shop --file tokens",
    .flags = {&FILE_FLAG},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_revoke,
};
