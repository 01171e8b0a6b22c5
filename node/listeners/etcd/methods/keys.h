/* Keys, entries and revisions, as etcd's clients know them. Any thread. */
#pragma once

#include "engine/txn.h"
#include "node/listeners/etcd/rpc/ask.h"

/* A request's `key`, which is not empty, and `range_end`. The result points into them. */
Selection keys_select(ProtobufCBinaryData key, ProtobufCBinaryData range_end);

/* It points into the entry, or into `scratch` for a value that is shown as JSON. A deletion has
 * only its key and revision. */
Etcd__KeyValue keys_show(const Entry *entry, bool with_value, Buffer *scratch);

/* The oldest revision that can be read and watched from. The view holds the one before it too. */
CommitId keys_floor(const View *view);
/* NULL if the revision, which is above 0, is from the floor up to the view. */
const Failure *keys_check_revision(const View *view, int64_t revision);
