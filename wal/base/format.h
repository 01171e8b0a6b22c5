/* A cluster's format says what its records and checkpoints may hold. It only rises, and a release
 * reads every format up to its newest. */
#pragma once

#include "wal/base/base.h"

typedef uint64_t Format;

#define FORMAT_FIRST ((Format)1)
/* A renewal of a lease is a record with no commit id, and checkpoints hold the deadlines. */
#define FORMAT_RENEWALS ((Format)2)
/* What etcd's API needs: the compaction mark, and leases whose ids are not their commits. */
#define FORMAT_ETCD FORMAT_RENEWALS
#define FORMAT_NEWEST FORMAT_RENEWALS
