#include "ops/command/arguments.h"

#include "node/settings/suggest.h"
#include "node/settings/units.h"
#include "wal/base/text.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

static Bytes flag_name_in(const char *word)
{
    return bytes_of(word, strcspn(word, "="));
}

const Flag *flag_find(const Flag *const *flags, const char *word)
{
    Bytes name = flag_name_in(word);

    for (; *flags != NULL; flags++) {
        const char *short_name = (*flags)->short_name;

        if (bytes_equal(name, bytes_of_string((*flags)->name)) ||
            (short_name != NULL && bytes_equal(name, bytes_of_string(short_name)))) {
            return *flags;
        }
    }
    return NULL;
}

/* Ids use all 64 bits, which a count with units does not. */
static bool parse_number(const char *text, uint64_t *number)
{
    char *end = NULL;

    errno = 0;
    *number = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0;
}

static bool parse_choice(const char *choices, const char *text, uint64_t *place)
{
    for (*place = 0;; ++*place) {
        size_t size = strcspn(choices, "|");

        if (bytes_equal(bytes_of(choices, size), bytes_of_string(text))) {
            return true;
        }
        if (choices[size] == '\0') {
            return false;
        }
        choices += size + 1;
    }
}

static Status refuse_value(const Flag *flag, const char *text, const char *expected, Error *error)
{
    return FAIL(error, STATUS_USAGE, "%s takes %s, not %s", flag->name, expected,
                text_quote(bytes_of_string(text)).text);
}

static Status check_bounds(const Flag *flag, uint64_t number, Error *error)
{
    const char *unit = flag->kind == FLAG_DURATION ? "ms" : flag->kind == FLAG_SIZE ? " bytes" : "";

    if (number < flag->least) {
        return FAIL(error, STATUS_USAGE, "%s must be at least %" PRIu64 "%s", flag->name,
                    flag->least, unit);
    }
    if (flag->most != 0 && number > flag->most) {
        return FAIL(error, STATUS_USAGE, "%s must be at most %" PRIu64 "%s", flag->name, flag->most,
                    unit);
    }
    return STATUS_OK;
}

Status flag_parse(const Flag *flag, const char *text, uint64_t *number, Error *error)
{
    *number = 0;
    if (flag->kind == FLAG_NUMBER && !parse_number(text, number)) {
        return refuse_value(flag, text, "a whole number", error);
    }
    if (flag->kind == FLAG_DURATION && !units_parse_duration(text, number)) {
        return refuse_value(flag, text, "a duration such as 500ms, 10s, 5m or 2h", error);
    }
    if (flag->kind == FLAG_SIZE && !units_parse_size(text, number)) {
        return refuse_value(flag, text, "a size such as 256 or 4KiB", error);
    }
    if (flag->kind == FLAG_CHOICE && !parse_choice(flag->value, text, number)) {
        return refuse_value(flag, text, flag->value, error);
    }
    return check_bounds(flag, *number, error);
}

static bool looks_like_flag(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && !isdigit((unsigned char)word[1]);
}

static Status refuse_unknown(const Flag *const *flags, const char *word, Error *error)
{
    Suggestion suggestion = suggestion_for(flag_name_in(word));

    for (; *flags != NULL; flags++) {
        suggestion_consider(&suggestion, (*flags)->name);
    }
    error_format(error, STATUS_USAGE, "unknown flag %s", text_quote(flag_name_in(word)).text);
    if (suggestion.best != NULL) {
        error_format_hint(error, "did you mean %s?", suggestion.best);
    } else {
        error_format_hint(error, "--help lists the flags; after --, no word is taken for one");
    }
    return STATUS_USAGE;
}

/* `text` is NULL if no value came with the flag. */
static Status give(Arguments *arguments, const Flag *flag, const char *text, Error *error)
{
    if (arguments_have(arguments, flag)) {
        return FAIL(error, STATUS_USAGE, "%s is given twice", flag->name);
    }
    if (flag->kind == FLAG_SWITCH && text != NULL) {
        return FAIL(error, STATUS_USAGE, "%s takes no value", flag->name);
    }
    if (flag->kind != FLAG_SWITCH && text == NULL) {
        return FAIL(error, STATUS_USAGE, "%s needs a value: %s %s", flag->name, flag->name,
                    flag->value);
    }
    ASSERT(arguments->flag_count < ARGUMENT_FLAGS_MAX);
    GivenFlag given = {flag, text == NULL ? "" : text};

    TRY(flag_parse(flag, given.text, &given.number, error));
    arguments->flags[arguments->flag_count++] = given;
    return STATUS_OK;
}

Status arguments_parse(const Flag *const *flags, bool keep_unknown, size_t count, char **words,
                       Arguments *arguments, Error *error)
{
    bool flags_ended = false;

    *arguments = (Arguments){.operands = words};
    for (size_t i = 0; i < count; i++) {
        char *word = words[i];
        const Flag *flag = flag_find(flags, word);

        if (!flags_ended && strcmp(word, "--") == 0) {
            flags_ended = true;
        } else if (flags_ended || !looks_like_flag(word) || (flag == NULL && keep_unknown)) {
            words[arguments->operand_count++] = word;
        } else if (flag == NULL) {
            return refuse_unknown(flags, word, error);
        } else if (strchr(word, '=') != NULL) {
            TRY(give(arguments, flag, strchr(word, '=') + 1, error));
        } else {
            /* A flag whose value was forgotten must not swallow the next flag. */
            bool takes_next = flag->kind != FLAG_SWITCH && i + 1 < count &&
                              flag_find(flags, words[i + 1]) == NULL;

            TRY(give(arguments, flag, takes_next ? words[++i] : NULL, error));
        }
    }
    return STATUS_OK;
}

static const GivenFlag *find_given(const Arguments *arguments, const Flag *flag)
{
    for (size_t i = 0; i < arguments->flag_count; i++) {
        if (arguments->flags[i].flag == flag) {
            return &arguments->flags[i];
        }
    }
    return NULL;
}

bool arguments_have(const Arguments *arguments, const Flag *flag)
{
    return find_given(arguments, flag) != NULL;
}

const char *arguments_text(const Arguments *arguments, const Flag *flag)
{
    const GivenFlag *given = find_given(arguments, flag);

    return given == NULL ? NULL : given->text;
}

Bytes arguments_bytes(const Arguments *arguments, const Flag *flag)
{
    const GivenFlag *given = find_given(arguments, flag);

    return bytes_of_string(given == NULL ? "" : given->text);
}

uint64_t arguments_number(const Arguments *arguments, const Flag *flag, uint64_t otherwise)
{
    const GivenFlag *given = find_given(arguments, flag);

    return given == NULL ? otherwise : given->number;
}

Status arguments_exclude(const Arguments *arguments, const Flag *one, const Flag *other,
                         Error *error)
{
    if (arguments_have(arguments, one) && arguments_have(arguments, other)) {
        return FAIL(error, STATUS_USAGE, "%s and %s cannot be used together", one->name,
                    other->name);
    }
    return STATUS_OK;
}
