/* Splits a line of the shell into words.
 *
 * Single quotes keep everything. In double quotes, and outside any, a backslash keeps the next
 * character, and \xNN, \n and \t are bytes; so a key can be typed as it was printed. A word that
 * starts with a bracket or a brace is JSON, and runs unchanged to the one that closes it. A word
 * that starts with # begins a comment. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#define WORDS_MAX 64

/* All zeros is no words. */
typedef struct Words {
    char *items[WORDS_MAX];
    size_t count;
    Buffer text;
} Words;

/* Free the words after a failure too. */
MUST_USE Status words_split(Bytes line, Words *words, Error *error);
void words_free(Words *words);
