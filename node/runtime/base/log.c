#include "node/runtime/base/log.h"

#include "node/runtime/base/log_queue.h"
#include "node/runtime/base/process.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#define MESSAGE_BYTES_MAX 2048
#define QUIET_MS 10000

static LogLevel lowest_level = LOG_LEVEL_INFO;
static bool as_json;

void log_configure(LogLevel level, LogFormat format)
{
    lowest_level = level;
    as_json = format == LOG_FORMAT_JSON;
}

static void append_escaped(Buffer *line, const char *text)
{
    for (Bytes rest = bytes_of_string(text); rest.size > 0;) {
        size_t size = text_character_size(rest);

        if (size == 0 || text_starts_with_control(rest)) {
            buffer_printf(line, as_json ? "\\\\x%02x" : "\\x%02x", rest.data[0]);
            size = 1;
        } else if (as_json && (rest.data[0] == '"' || rest.data[0] == '\\')) {
            buffer_printf(line, "\\%c", rest.data[0]);
        } else {
            buffer_append(line, bytes_of(rest.data, size));
        }
        rest = bytes_after(rest, size);
    }
}

static void append_heading(Buffer *line, LogLevel level)
{
    Millis now_ms = process_wall_ms();
    time_t seconds = (time_t)(now_ms / 1000);
    struct tm parts;
    char date[32];

    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    buffer_printf(
        line, as_json ? "{\"time\":\"%s.%03uZ\",\"level\":\"%s\",\"message\":\"" : "%s.%03uZ %-7s ",
        date, (unsigned)(now_ms % 1000), LOG_LEVEL_NAMES[level]);
}

static void append_ending(Buffer *line)
{
    buffer_printf(line, "%s\n", as_json ? "\"}" : "");
}

static void note_gap(uint64_t count, Buffer *line)
{
    append_heading(line, LOG_LEVEL_WARNING);
    buffer_printf(line, "dropped %" PRIu64 " line%s of the log, which standard error did not take",
                  count, count == 1 ? "" : "s");
    append_ending(line);
}

static void write_last_words(const char *line)
{
    log_queue_add_last(bytes_of_string(line));
    log_queue_flush();
}

void log_start(void)
{
    log_queue_start(note_gap);
    abort_report_through(write_last_words);
}

void log_flush(void)
{
    log_queue_flush();
}

uint64_t log_dropped_lines(void)
{
    return log_queue_dropped();
}

void log_write(LogLevel level, const char *format, ...)
{
    char message[MESSAGE_BYTES_MAX];
    Buffer line = {0};
    va_list arguments;

    if (level < lowest_level) {
        return;
    }
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    append_heading(&line, level);
    append_escaped(&line, message);
    append_ending(&line);
    log_queue_add(buffer_bytes(&line));
    buffer_free(&line);
}

void log_failure(const Error *error)
{
    Buffer line = {0};

    if (as_json) {
        append_heading(&line, LOG_LEVEL_ERROR);
    } else {
        buffer_printf(&line, "error: ");
    }
    append_escaped(&line, error->message);
    if (error->hint[0] != '\0') {
        buffer_printf(&line, "%s", as_json ? "\",\"hint\":\"" : "\nhint: ");
        append_escaped(&line, error->hint);
    }
    append_ending(&line);
    write_last_words((const char *)line.data);
    buffer_free(&line);
}

bool log_is_due(LogLimit *limit)
{
    Millis now_ms = process_monotonic_ms();
    Millis quiet_until_ms = limit->quiet_until_ms;

    return now_ms >= quiet_until_ms &&
           atomic_compare_exchange_strong(&limit->quiet_until_ms, &quiet_until_ms,
                                          now_ms + QUIET_MS);
}
