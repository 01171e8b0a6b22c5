/* Numbers as people write them in settings and flags. All are below 2^50. */
#pragma once

#include "wal/base/base.h"

MUST_USE bool units_parse_count(const char *text, uint64_t *count);
/* Such as "500ms" or "1.5h". */
MUST_USE bool units_parse_duration(const char *text, Millis *duration_ms);
/* Such as "256", "4KiB" or "2GB". */
MUST_USE bool units_parse_size(const char *text, uint64_t *bytes);
