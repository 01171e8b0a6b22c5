#include "node/replica/context.h"

#include <stdarg.h>
#include <stdio.h>

#define REPEAT_MS 30000
/* In heartbeats: a longer gap between two readings of the clock was a pause. */
#define PAUSE_HEARTBEATS 2

bool context_read_clock(Context *context)
{
    Millis now_ms = max_u64(context->host->monotonic_ms(context->host->context), 1);

    if (now_ms <= context->now_ms) {
        return false;
    }
    context->running_ms +=
        min_u64(now_ms - context->now_ms, PAUSE_HEARTBEATS * context->settings->heartbeat_ms);
    context->now_ms = now_ms;
    return true;
}

void context_wake_at(Context *context, Millis at_ms)
{
    context->wake_ms = min_u64(context->wake_ms, at_ms);
}

void context_wake(Context *context)
{
    context_wake_at(context, context->now_ms);
}

uint64_t context_now_us(const Context *context)
{
    return context->host->monotonic_us(context->host->context);
}

uint64_t context_random(const Context *context)
{
    return context->host->random(context->host->context);
}

uint64_t context_random_id(const Context *context)
{
    return max_u64(context_random(context), 1);
}

void context_log(const Context *context, LogLevel level, const char *format, ...)
{
    char line[1024];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    context->host->log(context->host->context, level, line);
}

bool context_may_repeat(const Context *context, Millis *next_ms)
{
    if (context->now_ms < *next_ms) {
        return false;
    }
    *next_ms = context->now_ms + REPEAT_MS;
    return true;
}

void context_fail(Context *context, const Error *error)
{
    context->stopped = true;
    if (context->failure.status != STATUS_OK) {
        return;
    }
    context->failure = *error;
    if (error->status == STATUS_DAMAGED && error->hint[0] == '\0') {
        error_format_hint(&context->failure,
                          "nothing was changed; with a majority running, \"tidemark repair --data "
                          "%s\" refills this node from its peers",
                          context->settings->data);
    }
}
