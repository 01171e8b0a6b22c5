/* The operations that `tidemark bench` times.
 *
 * Key number n is the plan's prefix and n in KEY_DIGITS digits of base 32, 0-9 and a-v. */
#pragma once

#include "ops/bench/driver.h"

#define KEY_DIGITS 6
#define KEYS_MAX ((uint64_t)1 << (5 * KEY_DIGITS))
#define KEY_PREFIX_BYTES_MAX 250

/* Operation n puts the n-th `batch_keys` of the keys in one commit. */
TideStatus workload_load(Slot *slot);
TideStatus workload_put(Slot *slot);
/* Three puts to one delete. */
TideStatus workload_churn(Slot *slot);
TideStatus workload_get(Slot *slot);
TideStatus workload_get_at(Slot *slot);
/* Reads `batch_keys` neighbours at the plan's view. */
TideStatus workload_scan(Slot *slot);
/* Reads two keys at one linearizable view, and writes both unless either has changed. */
TideStatus workload_transaction(Slot *slot);
