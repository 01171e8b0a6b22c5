#include "node/settings/suggest.h"

#include <ctype.h>

#define SUGGESTED_BYTES_MAX 64

static int fold(int letter)
{
    return letter == '.' || letter == '-' ? '_' : tolower(letter);
}

/* Levenshtein's, blind to case and to the kind of separator. */
static size_t edit_distance(Bytes given, const char *name)
{
    size_t size = strlen(name);
    size_t row[SUGGESTED_BYTES_MAX + 1] = {0};

    ASSERT(size <= SUGGESTED_BYTES_MAX);
    for (size_t j = 0; j <= size; j++) {
        row[j] = j;
    }
    for (size_t i = 0; i < given.size; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 0; j < size; j++) {
            size_t replaced = diagonal + (fold(given.data[i]) != fold(name[j]));

            diagonal = row[j + 1];
            row[j + 1] = min_u64(replaced, min_u64(row[j], diagonal) + 1);
        }
    }
    return row[size];
}

Suggestion suggestion_for(Bytes typed)
{
    return (Suggestion){typed, .distance = min_u64(typed.size / 3, 3) + 1};
}

void suggestion_consider(Suggestion *suggestion, const char *name)
{
    size_t distance = edit_distance(suggestion->typed, name);

    if (distance < suggestion->distance) {
        suggestion->best = name;
        suggestion->distance = distance;
    }
}
