/* The flags and operands of one command. Values are checked as they are parsed, so that reading
 * them cannot fail. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#define ARGUMENT_FLAGS_MAX 22

/* Fails with a fact and a remedy. */
#define FAIL_USAGE(error, hint, ...)                                                           \
    (error_format((error), STATUS_USAGE, __VA_ARGS__), error_format_hint((error), "%s", hint), \
     STATUS_USAGE)

typedef enum FlagKind {
    FLAG_SWITCH,
    FLAG_TEXT,
    FLAG_NUMBER,
    FLAG_DURATION, /* read as milliseconds */
    FLAG_SIZE,     /* read as bytes */
    FLAG_CHOICE,   /* one of `value`, as in "text|json"; read as its place, from 0 */
} FlagKind;

typedef struct Flag {
    const char *name; /* with its dashes; an operand's has none */
    FlagKind kind;
    const char *value; /* what --help calls it */
    const char *help;
    uint64_t least;
    uint64_t most; /* 0 for no bound */
    const char *short_name;
} Flag;

typedef struct GivenFlag {
    const Flag *flag;
    const char *text;
    uint64_t number;
} GivenFlag;

/* Points into the words that it was parsed from. */
typedef struct Arguments {
    GivenFlag flags[ARGUMENT_FLAGS_MAX];
    size_t flag_count;
    char **operands;
    size_t operand_count;
} Arguments;

/* Flags may come anywhere, as "--name value" or "--name=value", until "--". A lone dash and a
 * negative number are operands. `flags` ends with NULL. Moves the operands to the front of
 * `words`; with keep_unknown, flags that are not listed are among them. */
MUST_USE Status arguments_parse(const Flag *const *flags, bool keep_unknown, size_t count,
                                char **words, Arguments *arguments, Error *error);

bool arguments_have(const Arguments *arguments, const Flag *flag);
/* NULL if the flag was not given. */
const char *arguments_text(const Arguments *arguments, const Flag *flag);
/* Empty if the flag was not given. */
Bytes arguments_bytes(const Arguments *arguments, const Flag *flag);
uint64_t arguments_number(const Arguments *arguments, const Flag *flag, uint64_t otherwise);
/* Fails if both were given. */
MUST_USE Status arguments_exclude(const Arguments *arguments, const Flag *one, const Flag *other,
                                  Error *error);

/* The listed flag that a word such as "--at=5" names, or NULL. */
const Flag *flag_find(const Flag *const *flags, const char *word);
/* Checks the text as the flag's value. This also serves operands, described as flags. */
MUST_USE Status flag_parse(const Flag *flag, const char *text, uint64_t *number, Error *error);
