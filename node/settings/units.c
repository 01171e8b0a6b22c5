#include "node/settings/units.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Far beyond any use, and far enough below 2^64 that sums of settings and clocks cannot wrap. */
#define NUMBER_MAX (UINT64_C(1) << 50)
#define FRACTION_SCALE_MAX 1000

typedef struct Unit {
    const char *name;
    uint64_t factor;
} Unit;

static const Unit NO_UNITS[] = {{"", 1}, {0}};
static const Unit DURATION_UNITS[] = {{"ms", 1},      {"s", 1000},     {"m", 60000},
                                      {"h", 3600000}, {"d", 86400000}, {0}};
static const Unit SIZE_UNITS[] = {{"", 1},
                                  {"B", 1},
                                  {"KiB", KIB},
                                  {"MiB", MIB},
                                  {"GiB", GIB},
                                  {"TiB", KIB *GIB},
                                  {"kB", 1000},
                                  {"MB", 1000000},
                                  {"GB", 1000000000},
                                  {"TB", 1000000000000},
                                  {0}};

/* Digits, perhaps a fraction, and a unit, which together must make a whole number. */
static bool parse_number(const char *text, const Unit *units, uint64_t *number)
{
    char *rest = NULL;
    uint64_t whole = strtoull(text, &rest, 10);
    uint64_t fraction = 0;
    uint64_t scale = 1;

    if (!isdigit((unsigned char)text[0])) {
        return false;
    }
    if (rest[0] == '.' && isdigit((unsigned char)rest[1])) {
        for (rest++; isdigit((unsigned char)*rest) && scale < FRACTION_SCALE_MAX; rest++) {
            fraction = 10 * fraction + (uint64_t)(*rest - '0');
            scale *= 10;
        }
    }
    rest += strspn(rest, " ");
    for (const Unit *unit = units; unit->name != NULL; unit++) {
        if (strcasecmp(rest, unit->name) == 0) {
            *number = whole * unit->factor + fraction * unit->factor / scale;
            return whole < NUMBER_MAX / unit->factor && (fraction == 0 || unit->factor > 1);
        }
    }
    /* Zero needs no unit. */
    *number = 0;
    return strcmp(text, "0") == 0;
}

bool units_parse_count(const char *text, uint64_t *count)
{
    return parse_number(text, NO_UNITS, count);
}

bool units_parse_duration(const char *text, Millis *duration_ms)
{
    return parse_number(text, DURATION_UNITS, duration_ms);
}

bool units_parse_size(const char *text, uint64_t *bytes)
{
    return parse_number(text, SIZE_UNITS, bytes);
}
