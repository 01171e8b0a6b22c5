/* Wall times, as people type and read them. In numbers they are milliseconds since 1970. */
#pragma once

#include "wal/base/bytes.h"

/* Reads "2031-05-17", "2031-05-17 09:30", or "2031-05-17T09:30:15.250", each in local time unless
 * "Z" or an offset such as "+02:00" follows; or a duration and "ago", as in "10m ago". */
MUST_USE bool moment_parse(const char *text, Millis now_ms, Millis *time_ms);

/* Appends the time in UTC, in a form that moment_parse reads. */
void moment_format(Millis time_ms, Buffer *out);

Millis moment_now_ms(void);
/* For measuring: never goes back, and starts anywhere. */
uint64_t moment_elapsed_ns(void);
