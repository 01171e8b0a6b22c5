#include "ops/command/moment.h"

#include "node/settings/units.h"

#include <ctype.h>
#include <stdio.h>
#include <time.h>

static bool parse_ago(const char *text, Millis now_ms, Millis *time_ms)
{
    char duration[32];
    size_t size = strcspn(text, " ");
    Millis ago_ms = 0;

    if (size >= sizeof duration || strcmp(text + size, " ago") != 0) {
        return false;
    }
    snprintf(duration, sizeof duration, "%.*s", (int)size, text);
    if (!units_parse_duration(duration, &ago_ms)) {
        return false;
    }
    *time_ms = now_ms - min_u64(ago_ms, now_ms);
    return true;
}

/* Returns the rest of the text, which is all of it if the format does not fit. */
static const char *skip_optional(const char *text, const char *format, struct tm *fields)
{
    struct tm parsed = *fields;
    const char *rest = strptime(text, format, &parsed);

    if (rest == NULL) {
        return text;
    }
    *fields = parsed;
    return rest;
}

static const char *skip_time_of_day(const char *text, struct tm *fields, Millis *fraction_ms)
{
    const char *rest = skip_optional(text, text[0] == 'T' ? "T%H:%M" : " %H:%M", fields);
    const char *after_minutes = rest;

    if (rest != text) {
        rest = skip_optional(rest, ":%S", fields);
    }
    if (rest != after_minutes && rest[0] == '.') {
        rest++;
        for (Millis worth = 100; isdigit((unsigned char)*rest); worth /= 10) {
            *fraction_ms += worth * (Millis)(*rest++ - '0');
        }
    }
    return rest;
}

bool moment_parse(const char *text, Millis now_ms, Millis *time_ms)
{
    struct tm fields = {.tm_isdst = -1};
    Millis fraction_ms = 0;
    const char *rest = strptime(text, "%Y-%m-%d", &fields);

    if (rest == NULL) {
        return parse_ago(text, now_ms, time_ms);
    }
    const char *zone = skip_time_of_day(rest, &fields, &fraction_ms);
    if (*skip_optional(zone, "%z", &fields) != '\0') {
        return false;
    }
    int day = fields.tm_mday;
    long offset = fields.tm_gmtoff;
    time_t seconds = *zone == '\0' ? mktime(&fields) : timegm(&fields) - offset;

    *time_ms = (Millis)seconds * 1000 + fraction_ms;
    /* Both functions turn 30 February into a day of March. */
    return seconds >= 0 && fields.tm_mday == day;
}

void moment_format(Millis time_ms, Buffer *out)
{
    time_t seconds = (time_t)(time_ms / 1000);
    struct tm fields = {0};
    char text[64] = "";

    gmtime_r(&seconds, &fields);
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &fields);
    buffer_printf(out, "%s.%03uZ", text, (unsigned)(time_ms % 1000));
}

static uint64_t read_clock_ns(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

Millis moment_now_ms(void)
{
    return read_clock_ns(CLOCK_REALTIME) / 1000000;
}

uint64_t moment_elapsed_ns(void)
{
    return read_clock_ns(CLOCK_MONOTONIC);
}
