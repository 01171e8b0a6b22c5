/* A data directory as a whole, and its two smallest files. Both are envelopes:
 *
 *   identity  "TIDE-WHO": member id, incarnation; then the cluster's founders
 *   vote      "TIDE-VOT": incarnation, term, candidate
 *
 * A new directory gets the file `creating` first, and its last step renames that to `identity`.
 * So a directory that was never finished differs from one that has lost its identity. */
#pragma once

#include "wal/manifest.h"
#include "wal/segment.h"

#define VOTE_PATH "vote"

typedef struct Identity {
    MemberId member;
    Incarnation incarnation;
    Format format; /* the newest of anything that the directory may hold */
} Identity;

/* What the small files hold. Release `founders` with buffer_free. */
typedef struct Directory {
    Identity identity;
    Buffer founders;
    Vote vote;
    Manifest manifest;
} Directory;

/* Whether the directory has yet to become a node's. STATUS_USAGE if it holds something else. */
MUST_USE Status directory_is_empty(Disk *disk, bool *empty, Error *error);
MUST_USE Status directory_create(Disk *disk, Identity identity, const SegmentHeader *first,
                                 Error *error);
/* The same in two steps, between which the caller writes a checkpoint. */
MUST_USE Status directory_begin(Disk *disk, Identity identity, Error *error);
MUST_USE Status directory_found(Disk *disk, Identity identity, Bytes founders,
                                const SegmentHeader *first, CheckpointFile checkpoint,
                                Error *error);
MUST_USE Status directory_read(Disk *disk, Directory *directory, Error *error);
/* Drops the small files from the cache. */
void directory_evict(Disk *disk);
/* Borrows the founders. */
StoreState directory_state(const Directory *directory);

MUST_USE Status directory_save_identity(Disk *disk, Identity identity, Bytes founders,
                                        Error *error);
MUST_USE Status directory_save_vote(Disk *disk, Incarnation incarnation, Vote vote, Error *error);

/* Lists the top directory and the WAL's. */
MUST_USE Status directory_list(Disk *disk, Listing *listing, Error *error);
/* Whether a node made this file and no longer needs it. Other people's files are never that. */
bool directory_is_leftover(const Manifest *manifest, const DirectoryEntry *entry);
MUST_USE Status directory_remove_leftovers(Disk *disk, const Manifest *manifest, Error *error);
