#include "ops/command/words.h"

#include "ops/command/arguments.h"

#include <ctype.h>
#include <stdlib.h>

typedef struct Splitter {
    Bytes rest;
    Buffer *out;
} Splitter;

static bool is_blank(int byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

static uint8_t take(Splitter *splitter)
{
    uint8_t byte = splitter->rest.data[0];

    splitter->rest = bytes_after(splitter->rest, 1);
    return byte;
}

static void emit(Splitter *splitter, uint8_t byte)
{
    *buffer_extend(splitter->out, 1) = byte;
}

static Status take_escape(Splitter *splitter, Error *error)
{
    if (splitter->rest.size == 0) {
        return FAIL_USAGE(error, "a command takes one line", "the line ends with a backslash");
    }
    uint8_t byte = take(splitter);
    Bytes rest = splitter->rest;

    if (byte == 'x' && rest.size >= 2 && isxdigit(rest.data[0]) && isxdigit(rest.data[1])) {
        char digits[] = {(char)rest.data[0], (char)rest.data[1], '\0'};

        splitter->rest = bytes_after(rest, 2);
        byte = (uint8_t)strtoul(digits, NULL, 16);
    } else if (byte == 'n' || byte == 't') {
        byte = byte == 'n' ? '\n' : '\t';
    } else if (!ispunct(byte) && byte != ' ') {
        return FAIL_USAGE(error, "write \\\\, or put the word in single quotes",
                          "a backslash starts no known escape");
    }
    emit(splitter, byte);
    return STATUS_OK;
}

static Status take_word(Splitter *splitter, Error *error)
{
    uint8_t quote = 0;

    while (splitter->rest.size > 0 && (quote != 0 || !is_blank(splitter->rest.data[0]))) {
        uint8_t byte = take(splitter);

        if (byte == '\\' && quote != '\'') {
            TRY(take_escape(splitter, error));
        } else if (quote == 0 && (byte == '"' || byte == '\'')) {
            quote = byte;
        } else if (quote != 0 && byte == quote) {
            quote = 0;
        } else {
            emit(splitter, byte);
        }
    }
    if (quote != 0) {
        return FAIL_USAGE(error, "a command takes one line", "the quote %c is not closed", quote);
    }
    return STATUS_OK;
}

static Status take_json(Splitter *splitter, Error *error)
{
    size_t depth = 0;
    bool in_string = false;

    do {
        if (splitter->rest.size == 0) {
            return FAIL_USAGE(error, "a command takes one line; quote a word that is not JSON",
                              "a bracket or a brace is not closed");
        }
        uint8_t byte = take(splitter);

        emit(splitter, byte);
        if (in_string && byte == '\\' && splitter->rest.size > 0) {
            emit(splitter, take(splitter));
        } else if (byte == '"') {
            in_string = !in_string;
        } else if (!in_string) {
            depth += byte == '{' || byte == '[';
            depth -= byte == '}' || byte == ']';
        }
    } while (depth > 0);
    return STATUS_OK;
}

static Status add_word(Splitter *splitter, Words *words, Error *error)
{
    size_t start = words->text.size;

    if (words->count == WORDS_MAX) {
        return FAIL_USAGE(error, "quote a value that has spaces", "the line has over %d words",
                          WORDS_MAX);
    }
    if (splitter->rest.data[0] == '{' || splitter->rest.data[0] == '[') {
        TRY(take_json(splitter, error));
    }
    TRY(take_word(splitter, error));
    emit(splitter, '\0');

    char *word = (char *)words->text.data + start;
    if (start + strlen(word) + 1 != words->text.size) {
        return FAIL_USAGE(error, "scripts are UTF-8; in a value, --json takes \\u0000",
                          "a word cannot hold a NUL byte");
    }
    words->items[words->count++] = word;
    return STATUS_OK;
}

Status words_split(Bytes line, Words *words, Error *error)
{
    Splitter splitter = {line, &words->text};

    /* Words are never longer than their source, so they will not move. */
    buffer_reserve(&words->text, line.size + 1);
    while (splitter.rest.size > 0 && splitter.rest.data[0] != '#') {
        if (is_blank(splitter.rest.data[0])) {
            take(&splitter);
        } else {
            TRY(add_word(&splitter, words, error));
        }
    }
    return STATUS_OK;
}

void words_free(Words *words)
{
    buffer_free(&words->text);
}
