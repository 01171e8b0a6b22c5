/* A node's data directory: its identity, its vote, the WAL and the newest checkpoint.
 *
 * Every call blocks on the disk, and what it wrote is durable when it returns STATUS_OK.
 * STATUS_NO_SPACE means that nothing was changed, and the call may be repeated. After STATUS_DISK
 * or STATUS_DAMAGED the node must stop.
 *
 * Calls marked "Appender" come from one thread at a time. The others may run beside them, and
 * never hold up an append for longer than a few small syncs. */
#pragma once

#include "wal/base/error.h"
#include "wal/base/format.h"
#include "wal/disk.h"
#include "wal/log_entry.h"

typedef struct Store Store;

typedef struct StoreOptions {
    MemberId member;      /* a directory made for another member is refused */
    uint64_t random;      /* fresh and non-zero: a new directory's incarnation, and a salt */
    size_t segment_bytes; /* of new segments; a larger batch gets a segment that fits it */
} StoreOptions;

typedef struct Vote {
    Term term;
    Incarnation candidate; /* 0: none in this term */
} Vote;

typedef struct StoreState {
    Incarnation incarnation;
    Format format;  /* the first, until store_raise_format */
    Bytes founders; /* what store_save_founders was given; empty before that */
    Vote vote;
    LogPosition checkpoint; /* zeros: there is none */
    bool created;           /* the directory was empty */
} StoreState;

/* Locks the directory, fills it if it is empty, and reads its small files. STATUS_USAGE if it is
 * in use, is another member's, is of a later format, or holds something other than a node. */
MUST_USE Status store_open(Disk *disk, const StoreOptions *options, Store **store,
                           StoreState *state, Error *error);
void store_close(Store *store);

/* One append. Its entries replace whatever the log held from `entries.first` on, so a batch with
 * no entries and `first` just past the log's end only notes the commit point. */
typedef struct Batch {
    LogSlice entries;
    LogIndex committed; /* entries up to here, this batch's among them, are on a majority */
    /* The commit ids that the entries hold, for naming damage: those above `commit_before`, up to
     * `commit_last`. */
    CommitId commit_before;
    CommitId commit_last;
} Batch;

typedef Status (*BatchVisitor)(void *context, const Batch *batch, Error *error);

typedef struct Recovery {
    char torn_tail[256]; /* what was discarded, for the log; empty if nothing was */
} Recovery;

/* Checks the WAL and gives `visit` its batches, oldest first, cut to the entries above the
 * checkpoint. All that was visited is durable on return. Changes nothing if it finds damage. Call
 * once, before any other call but store_checkpoint_open. */
MUST_USE Status store_recover(Store *store, BatchVisitor visit, void *context, Recovery *recovery,
                              Error *error);

/* Appender. `founders` is the caller's account of which cluster this is; at most 64 KiB. */
MUST_USE Status store_save_founders(Store *store, Bytes founders, Error *error);
/* Appender. Comes before anything of that format is appended or installed: from then on, a release
 * that does not read it refuses the directory. */
MUST_USE Status store_raise_format(Store *store, Format format, Error *error);
/* Appender. */
MUST_USE Status store_save_vote(Store *store, Vote vote, Error *error);
/* From now on store_open and inspect_directory fail with STATUS_DAMAGED and the verdict's message
 * and hint, until the files are set aside. It needs no free space. Call once. */
MUST_USE Status store_save_verdict(Store *store, const Error *verdict, Error *error);

/* Replaces `encoded` with the batch in the form that store_append takes. No I/O; any thread. A
 * batch holds at most BATCH_BYTES_MAX bytes of entry data and BATCH_ENTRIES_MAX entries. */
void store_encode_batch(const Batch *batch, Buffer *encoded);
#define BATCH_BYTES_MAX (64 * MIB)
#define BATCH_ENTRIES_MAX 65536

/* Appender. One write and one sync. Seals `encoded` in place. Prepares a segment itself if it
 * needs one and none is ready. The batch starts above the checkpoint, and leaves no gap. */
MUST_USE Status store_append(Store *store, Buffer *encoded, Error *error);

/* Whether store_prepare has work to do. Does not block. */
bool store_wants_segment(const Store *store);
/* Makes the next segment ready, so that no append has to. */
MUST_USE Status store_prepare(Store *store, Error *error);

/* Entries read back from the WAL. All zeros is empty. */
typedef struct LoadedEntries {
    LogSlice slice;
    Buffer memory;
    Buffer table;
} LoadedEntries;

/* Reads the log as it now stands from `first` to at most `last`: at least one entry, and about
 * `bytes_max` of them. STATUS_NOT_FOUND if `first` is not in the WAL. */
MUST_USE Status store_load(Store *store, LogIndex first, LogIndex last, size_t bytes_max,
                           LoadedEntries *loaded, Error *error);
void loaded_entries_free(LoadedEntries *loaded);

/* Removes the segments that hold only entries below both `keep` and the checkpoint's end. */
MUST_USE Status store_trim(Store *store, LogIndex keep, Error *error);

typedef struct StoreSizes {
    uint64_t wal_bytes;    /* of all segments */
    uint64_t replay_bytes; /* of the batches after the checkpoint */
    uint64_t checkpoint_bytes;
} StoreSizes;

/* Does not block. */
StoreSizes store_sizes(const Store *store);

/* Checkpoints: a position in the log, then checksummed blocks that the caller fills.
 *
 * A draft is a checkpoint file that recovery would discard. A node's own is written block by
 * block; one from the leader is copied byte by byte. One thread at a time uses a draft or a
 * reader, and several of each may exist. */

typedef struct CheckpointDraft CheckpointDraft;
typedef struct CheckpointReader CheckpointReader;

#define CHECKPOINT_BLOCK_BYTES_MAX (48 * MIB)

MUST_USE Status store_draft_begin(Store *store, LogPosition position, CheckpointDraft **draft,
                                  Error *error);
/* Before the first block, if the blocks are of a later format than the first. */
void draft_set_format(CheckpointDraft *draft, Format format);
MUST_USE Status draft_write_block(CheckpointDraft *draft, Bytes block, Error *error);
/* Appends bytes from checkpoint_read_bytes. A draft takes blocks or bytes, never both. */
MUST_USE Status draft_write_bytes(CheckpointDraft *draft, Bytes bytes, Error *error);
/* Ends the file and syncs it. */
MUST_USE Status draft_finish(CheckpointDraft *draft, Error *error);
/* Reads a finished draft. STATUS_DAMAGED if it is not for the draft's position. */
MUST_USE Status draft_read(CheckpointDraft *draft, CheckpointReader **reader, Error *error);
/* Frees the draft, and removes its file unless it became the checkpoint. */
void draft_close(CheckpointDraft *draft);

/* Makes a finished draft the checkpoint, unless a later one is there, and removes the one before.
 * The WAL durably holds the entry at the draft's position, and goes on from it. */
MUST_USE Status store_adopt(Store *store, CheckpointDraft *draft, Error *error);
/* Appender. As store_adopt, but in the same atomic step the whole WAL is dropped: the log is now
 * empty, and goes on after the draft's position, which is not below the present checkpoint. */
MUST_USE Status store_install(Store *store, CheckpointDraft *draft, Error *error);

/* Opens the current checkpoint, which stays readable when another replaces it. STATUS_NOT_FOUND if
 * there is none. */
MUST_USE Status store_checkpoint_open(Store *store, CheckpointReader **reader, Error *error);
/* Opens a checkpoint file that belongs to no store, such as a backup. */
MUST_USE Status checkpoint_open_copy(Disk *disk, const char *path, CheckpointReader **reader,
                                     Error *error);
/* Has the reader ignore what follows the last block, so that checkpoint_size says where that ends.
 */
MUST_USE Status checkpoint_ignore_trailer(CheckpointReader *reader, Error *error);
LogPosition checkpoint_position(const CheckpointReader *reader);
uint64_t checkpoint_size(const CheckpointReader *reader);

typedef Status (*BlockVisitor)(void *context, Bytes block, Error *error);

/* Gives `visit` each block once its checksum is right, and fails unless the file is whole. */
MUST_USE Status checkpoint_read_blocks(CheckpointReader *reader, BlockVisitor visit, void *context,
                                       Error *error);
/* Appends up to `size` bytes of the file, unchecked, to `out`. */
MUST_USE Status checkpoint_read_bytes(CheckpointReader *reader, uint64_t offset, size_t size,
                                      Buffer *out, Error *error);
void checkpoint_close(CheckpointReader *reader);

/* What a directory holds that is made with data in it. */
typedef struct Founding {
    Bytes founders;
    LogPosition position; /* of the checkpoint; the log is empty, and goes on after it */
    Status (*fill)(void *context, CheckpointDraft *draft, Error *error); /* and finish it */
    void *context;
    Format format; /* of the checkpoint */
} Founding;

/* Makes an empty directory a node's, all at once: after a failure or a crash it still counts as
 * empty. `options->random` is the incarnation. STATUS_USAGE if it is in use or not empty. */
MUST_USE Status store_found(Disk *disk, const StoreOptions *options, const Founding *founding,
                            Error *error);

/* Takes the lock, and moves a node's files into a directory `damaged-N` beside them, which leaves
 * the top one empty. If that is cut short no node starts from the rest, and a second call finishes
 * it. STATUS_USAGE if the directory is in use, or holds other files too. */
MUST_USE Status directory_set_aside(Disk *disk, Path *aside, Error *error);
