/* The keys as an operation sees them: those of a commit, beneath what its txn has written so far.
 *
 * A txn writes no key twice but to delete it again. So a key that it has touched is already as the
 * txn's own commit shows it, and any other is as the commit before does. */
#pragma once

#include "engine/view.h"

/* Starts as its first two fields. */
typedef struct Source {
    View *view;
    CommitId commit;
    Buffer puts;    /* of Bytes, in order; their values are in the commit after */
    Buffer deletes; /* of Selection */
} Source;

void source_free(Source *source);

/* The keys stay in place. */
void source_note_put(Source *source, Bytes key);
void source_note_delete(Source *source, Selection keys);

static inline bool source_has_writes(const Source *source)
{
    return source->puts.size > 0 || source->deletes.size > 0;
}

/* The revision that it stands for. */
static inline CommitId source_revision(const Source *source)
{
    return source->commit + source_has_writes(source);
}

bool source_get(const Source *source, Bytes key, Entry *entry);
/* From the start, and in reverse only if there are no writes. */
Walk source_scan(const Source *source, Selection keys, const WalkOptions *options);
