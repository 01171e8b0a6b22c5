/* What a RangeRequest selects: filtered, then sorted, then limited. */
#pragma once

#include "node/listeners/etcd/methods/composer.h"
#include "node/listeners/etcd/methods/source.h"

/* The number of `kvs` in a RangeResponse. */
#define RANGE_FIELD_KVS 2

const Failure *range_check(const Etcd__RangeRequest *request);
bool range_has_filters(const Etcd__RangeRequest *request);

/* Appends the fields of a RangeResponse but its header. The request's revision is left to whoever
 * chose the source. */
MUST_USE bool range_append(Composer *composer, const Source *source,
                           const Etcd__RangeRequest *request);
MUST_USE bool range_count(Composer *composer, const Source *source, Selection keys,
                          uint64_t *count);
