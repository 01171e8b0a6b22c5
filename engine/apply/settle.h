/* What follows from a commit's end state: index entries, links to leases, and the write set's
 * totals. */
#pragma once

#include "engine/apply/change.h"

typedef struct Settler {
    Change *change;
    size_t place; /* in the write set */
    size_t kept;  /* the keys that have been moved to its front */

    /* If the change failed with STATUS_TOO_LARGE: the key whose field is too long, and the index
     * that refused it. Valid until the change is undone. */
    Bytes refused_key;
    Bytes refusing_index;

    /* Room for work. */
    Buffer old_key;
    Buffer new_key;
    Buffer value;
} Settler;

void settle_init(Settler *settler, Change *change);
void settle_free(Settler *settler);

/* Once the last step has been applied. */
void settle_begin(Settler *settler);
/* Goes through the write set, which grows meanwhile by what is derived. False if the budget ran
 * out or the change failed. */
bool settle_work(Settler *settler);

/* Makes the index's entries follow a change of the key's document. Either may be empty. Fails the
 * change if the field is too long, or the entries pass the quota by far. */
void settle_index(Settler *settler, const IndexInfo *index, Bytes key, Bytes before, Bytes after);
