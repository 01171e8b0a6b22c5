/* One append as it lies in a segment: a whole number of 4 KiB pages.
 *
 *   offset size  field
 *        0    8  XXH3-64 of bytes 8 to 71, seeded with the segment's salt plus the batch's offset
 *        8    8  the first field of the batch before
 *       16    8  distance: the size of all batches before, since the directory was made
 *       24    8  XXH3-64 of everything from byte 72 on, padding included
 *       32    4  size of the batch
 *       36    4  number of entries
 *       40    8  log index of the first entry
 *       48    8  log index known to be committed
 *       56    8  the last commit id before the batch
 *       64    8  the last commit id in or before the batch
 *       72       entries, each: term (8), kind (1), size (4), data; then zeros
 *
 * The seed ties a header to its place, so a copy of one inside a user's value is not a header. */
#pragma once

#include "wal/store.h"

#define BATCH_HEADER_BYTES ((size_t)72)
/* In a Chain: the WAL starts at a checkpoint from the leader, whose commit id it does not know. */
#define COMMIT_UNKNOWN UINT64_MAX

/* All that the batches up to some point mean for the next one. */
typedef struct Chain {
    uint64_t checksum;
    uint64_t distance;
    LogIndex next_index;
    CommitId commit;
} Chain;

typedef struct BatchHeader {
    uint64_t checksum;
    uint64_t previous;
    uint64_t distance;
    uint64_t body_checksum;
    size_t size;
    Batch batch; /* its entries are set by batch_decode_body */
} BatchHeader;

static inline uint64_t round_up_to_page(uint64_t size)
{
    return (size + DISK_PAGE_BYTES - 1) / DISK_PAGE_BYTES * DISK_PAGE_BYTES;
}

/* Completes an encoded batch as the one after `chain`, and returns its header. */
BatchHeader batch_seal(Buffer *encoded, const Chain *chain, uint64_t seed);

/* False unless `bytes` start with a header that was sealed with this seed. */
bool batch_decode_header(Bytes bytes, uint64_t seed, BatchHeader *header);
/* False unless the whole batch is right. The entries lie in `table` and point into `bytes`. */
bool batch_decode_body(Bytes bytes, BatchHeader *header, Buffer *table);

bool batch_follows(const BatchHeader *header, const Chain *chain);
Chain chain_after(const BatchHeader *header);

/* The entries of the slice from `first` up to, but not including, `end`. */
LogSlice slice_between(LogSlice slice, LogIndex first, LogIndex end);
