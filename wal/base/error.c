#include "wal/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static AbortReporter *abort_reporter;

void abort_report_through(AbortReporter *reporter)
{
    abort_reporter = reporter;
}

void abort_with(const char *line)
{
    if (abort_reporter != NULL) {
        abort_reporter(line);
    } else {
        (void)fputs(line, stderr);
    }
    abort();
}

void assertion_failed(const char *condition, const char *file, int line)
{
    char text[1024];

    (void)snprintf(text, sizeof text, "tidemark: broken invariant at %.256s:%d: %.700s\n", file,
                   line, condition);
    abort_with(text);
}

void error_format(Error *error, Status status, const char *format, ...)
{
    va_list arguments;

    error->status = status;
    va_start(arguments, format);
    (void)vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    error->hint[0] = '\0';
}

void error_format_hint(Error *error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(error->hint, sizeof error->hint, format, arguments);
    va_end(arguments);
}

void error_prefix(Error *error, const char *format, ...)
{
    char message[sizeof error->message];
    va_list arguments;

    memcpy(message, error->message, sizeof message);
    va_start(arguments, format);
    (void)vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    size_t used = strlen(error->message);
    size_t kept = strnlen(message, sizeof message - used - 1);

    memcpy(error->message + used, message, kept);
    error->message[used + kept] = '\0';
}

const char *status_name(Status status)
{
    static const char *const names[] = {
        [STATUS_OK] = "ok",
        [STATUS_BAD_REQUEST] = "bad_request",
        [STATUS_TOO_LARGE] = "too_large",
        [STATUS_UNAUTHORIZED] = "unauthorized",
        [STATUS_FORBIDDEN] = "forbidden",
        [STATUS_NOT_FOUND] = "not_found",
        [STATUS_CONFLICT] = "conflict",
        [STATUS_UNIQUE_VIOLATION] = "unique_violation",
        [STATUS_CONDITION_FAILED] = "condition_failed",
        [STATUS_SNAPSHOT_TOO_OLD] = "snapshot_too_old",
        [STATUS_OVERLOADED] = "overloaded",
        [STATUS_NO_SPACE] = "no_space",
        [STATUS_NOT_CAUGHT_UP] = "not_caught_up",
        [STATUS_UNAVAILABLE] = "unavailable",
        [STATUS_UNKNOWN_OUTCOME] = "unknown_outcome",
        [STATUS_USAGE] = "usage",
        [STATUS_DAMAGED] = "damaged",
        [STATUS_DISK] = "disk",
    };

    ASSERT((size_t)status < COUNT_OF(names));
    return names[status];
}
