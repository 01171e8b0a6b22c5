#include "node/json/scanner.h"

#include "wal/base/text.h"

#include <stdlib.h>

#define END_OF_TEXT (-1)

enum {
    HIGH_SURROGATES = 0xd800,
    LOW_SURROGATES = 0xdc00,
    SURROGATE_BITS = 10,
};

static int peek(const Scanner *scanner)
{
    return scanner->end < scanner->text.size ? scanner->text.data[scanner->end] : END_OF_TEXT;
}

static bool accept(Scanner *scanner, int byte)
{
    bool found = peek(scanner) == byte;

    scanner->end += found;
    return found;
}

static Bytes text_since(const Scanner *scanner, size_t start)
{
    return bytes_after(bytes_of(scanner->text.data, scanner->end), start);
}

Bytes scanner_source(const Scanner *scanner)
{
    return text_since(scanner, scanner->start);
}

size_t scanner_line(const Scanner *scanner)
{
    size_t line = scanner->first_line;

    for (size_t at = 0; at < scanner->start; at++) {
        line += scanner->text.data[at] == '\n';
    }
    return line;
}

static size_t column(const Scanner *scanner)
{
    size_t characters = 0;

    for (size_t at = scanner->end; at > 0 && scanner->text.data[at - 1] != '\n'; at--) {
        characters += (scanner->text.data[at - 1] & 0xc0) != 0x80;
    }
    return characters;
}

Status scanner_refuse(const Scanner *scanner, const char *fact)
{
    Bytes source = scanner_source(scanner);
    Quoted near = source.size > 0 ? text_quote(source) : (Quoted){"end of file"};

    return FAIL(scanner->error, STATUS_BAD_REQUEST,
                "invalid JSON at line %zu, column %zu: %s near %s", scanner_line(scanner),
                column(scanner), fact, near.text);
}

static bool accept_digits(Scanner *scanner)
{
    size_t start = scanner->end;

    while (peek(scanner) >= '0' && peek(scanner) <= '9') {
        scanner->end++;
    }
    return scanner->end > start;
}

static Status scan_number(Scanner *scanner)
{
    accept(scanner, '-');
    bool valid = accept(scanner, '0') ? !accept_digits(scanner) : accept_digits(scanner);

    scanner->token = TOKEN_INTEGER;
    if (valid && accept(scanner, '.')) {
        scanner->token = TOKEN_FLOAT;
        valid = accept_digits(scanner);
    }
    if (valid && (accept(scanner, 'e') || accept(scanner, 'E'))) {
        scanner->token = TOKEN_FLOAT;
        scanner->end += peek(scanner) == '+' || peek(scanner) == '-';
        valid = accept_digits(scanner);
    }
    return valid ? STATUS_OK : scanner_refuse(scanner, "invalid number");
}

double scanner_double(Scanner *scanner)
{
    scanner->scratch.size = 0;
    buffer_reserve(&scanner->scratch, scanner->end - scanner->start + 1);
    buffer_append(&scanner->scratch, scanner_source(scanner));
    *buffer_extend(&scanner->scratch, 1) = '\0';
    return strtod((const char *)scanner->scratch.data, NULL);
}

static size_t next_character_size(const Scanner *scanner)
{
    return text_character_size(bytes_after(scanner->text, scanner->end));
}

static Status scan_word(Scanner *scanner)
{
    static const char *const words[] = {
        [TOKEN_TRUE] = "true", [TOKEN_FALSE] = "false", [TOKEN_NULL] = "null"};

    while ((peek(scanner) | 0x20) >= 'a' && (peek(scanner) | 0x20) <= 'z') {
        scanner->end++;
    }
    for (Token token = TOKEN_TRUE; token <= TOKEN_NULL; token++) {
        if (bytes_equal(scanner_source(scanner), bytes_of_string(words[token]))) {
            scanner->token = token;
            return STATUS_OK;
        }
    }
    if (scanner->end == scanner->start) {
        scanner->end += max_u64(next_character_size(scanner), 1);
    }
    return scanner_refuse(scanner, "invalid token");
}

/* The four digits after \u. */
static bool accept_code_unit(Scanner *scanner, uint32_t *unit)
{
    *unit = 0;
    for (int i = 0; i < 4; i++, scanner->end++) {
        int digit = peek(scanner);
        int letter = digit | 0x20;

        if (digit >= '0' && digit <= '9') {
            *unit = *unit << 4 | (uint32_t)(digit - '0');
        } else if (letter >= 'a' && letter <= 'f') {
            *unit = *unit << 4 | (uint32_t)(letter - 'a' + 10);
        } else {
            return false;
        }
    }
    return true;
}

static bool is_among(uint32_t unit, uint32_t surrogates)
{
    return unit >> SURROGATE_BITS == surrogates >> SURROGATE_BITS;
}

static void append_utf8(Buffer *out, uint32_t code)
{
    static const uint8_t marks[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t size = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    uint8_t *place = buffer_extend(out, size);

    for (size_t i = size - 1; i > 0; i--, code >>= 6) {
        place[i] = 0x80 | (code & 0x3f);
    }
    place[0] = (uint8_t)(marks[size] | code);
}

static Status unescape_code_point(Scanner *scanner)
{
    uint32_t code;
    uint32_t low;

    if (!accept_code_unit(scanner, &code)) {
        return scanner_refuse(scanner, "invalid escape");
    }
    if (is_among(code, HIGH_SURROGATES) && accept(scanner, '\\') && accept(scanner, 'u') &&
        accept_code_unit(scanner, &low) && is_among(low, LOW_SURROGATES)) {
        code = 0x10000 + ((code - HIGH_SURROGATES) << SURROGATE_BITS) + (low - LOW_SURROGATES);
    } else if (is_among(code, HIGH_SURROGATES) || is_among(code, LOW_SURROGATES)) {
        return scanner_refuse(scanner, "half of a surrogate pair");
    }
    append_utf8(&scanner->scratch, code);
    return STATUS_OK;
}

/* Appends to the scratch what follows a backslash. */
static Status unescape(Scanner *scanner)
{
    static const char written[] = "\"\\/bfnrt";
    static const char meant[] = "\"\\/\b\f\n\r\t";

    if (accept(scanner, 'u')) {
        return unescape_code_point(scanner);
    }
    for (size_t i = 0; written[i] != '\0'; i++) {
        if (accept(scanner, written[i])) {
            *buffer_extend(&scanner->scratch, 1) = (uint8_t)meant[i];
            return STATUS_OK;
        }
    }
    scanner->end += peek(scanner) > ' ' ? next_character_size(scanner) : 0;
    return scanner_refuse(scanner, "invalid escape");
}

/* The characters of a string that stand for themselves. */
static Bytes accept_plain(Scanner *scanner)
{
    size_t start = scanner->end;

    for (size_t size = 1; size > 0; scanner->end += size) {
        int byte = peek(scanner);

        size = byte >= 0x80 ? next_character_size(scanner)
                            : byte >= ' ' && byte != '"' && byte != '\\';
    }
    return text_since(scanner, start);
}

static Status refuse_in_string(Scanner *scanner)
{
    int byte = peek(scanner);

    if (byte == END_OF_TEXT || byte == '\n') {
        return scanner_refuse(scanner, byte == '\n' ? "unexpected newline" : "unclosed string");
    }
    scanner->end++;
    return scanner_refuse(scanner, byte < ' ' ? "unescaped control character" : "invalid UTF-8");
}

/* A string with no escape is not copied. */
static Status scan_string(Scanner *scanner)
{
    scanner->token = TOKEN_STRING;
    scanner->end++;
    scanner->string = accept_plain(scanner);
    if (peek(scanner) == '\\') {
        scanner->scratch.size = 0;
        buffer_reserve(&scanner->scratch, scanner->text.size - scanner->start);
        buffer_append(&scanner->scratch, scanner->string);
        while (accept(scanner, '\\')) {
            TRY(unescape(scanner));
            buffer_append(&scanner->scratch, accept_plain(scanner));
        }
        scanner->string = buffer_bytes(&scanner->scratch);
    }
    return accept(scanner, '"') ? STATUS_OK : refuse_in_string(scanner);
}

Status scanner_next(Scanner *scanner)
{
    int byte = peek(scanner);

    for (; byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t'; byte = peek(scanner)) {
        scanner->end++;
    }
    scanner->start = scanner->end;
    switch (byte) {
    case END_OF_TEXT:
        scanner->token = TOKEN_END;
        return STATUS_OK;
    case ',':
    case ':':
    case '[':
    case ']':
    case '{':
    case '}':
        scanner->token = (Token)byte;
        scanner->end++;
        return STATUS_OK;
    case '"':
        return scan_string(scanner);
    case '-':
    case '0' ... '9':
        return scan_number(scanner);
    default:
        return scan_word(scanner);
    }
}
