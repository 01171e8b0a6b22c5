/* The tokens of a JSON text, exactly as RFC 8259 has them. Strings must be Unicode: UTF-8, with no
 * escape of half a surrogate pair. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

typedef enum Token {
    TOKEN_END,
    TOKEN_STRING,
    TOKEN_INTEGER,
    TOKEN_FLOAT,
    TOKEN_TRUE,
    TOKEN_FALSE,
    TOKEN_NULL,
    TOKEN_COMMA = ',',
    TOKEN_COLON = ':',
    TOKEN_OPEN_ARRAY = '[',
    TOKEN_CLOSE_ARRAY = ']',
    TOKEN_OPEN_OBJECT = '{',
    TOKEN_CLOSE_OBJECT = '}',
} Token;

/* Starts as {text, first_line, error}. The owner frees `scratch`. */
typedef struct Scanner {
    Bytes text;
    size_t first_line;
    Error *error;
    size_t start; /* of the token */
    size_t end;
    Token token;
    Bytes string; /* of TOKEN_STRING, unescaped; it lasts until the next token */
    Buffer scratch;
} Scanner;

MUST_USE Status scanner_next(Scanner *scanner);

/* The token as it is written. */
Bytes scanner_source(const Scanner *scanner);

/* The double nearest to a number token; infinite if it is beyond them all. */
double scanner_double(Scanner *scanner);

/* The token's line. It is counted from the start of the text, so this is for errors. */
size_t scanner_line(const Scanner *scanner);

/* Fills in the error with the fact, the token and the place of the token's last character. */
MUST_USE Status scanner_refuse(const Scanner *scanner, const char *fact);
