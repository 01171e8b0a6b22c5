/* Reads a running node's files again, from the device, to find rot before a restart does. */
#pragma once

#include "wal/checkpoint.h"
#include "wal/segment.h"

typedef enum ScrubStage {
    SCRUB_SMALL_FILES,
    SCRUB_CHECKPOINT,
    SCRUB_WAL,
    SCRUB_FINISHED,
} ScrubStage;

/* How far a pass has come. All zeros is its start. It holds no file and no memory. */
typedef struct Scrub {
    ScrubStage stage;
    CheckpointFile checkpoint;
    CheckpointPlace block;
    Place batch; /* its offset is 0 until the segment is begun */
    Chain chain; /* before `batch` */
    uint64_t last_segment;
} Scrub;

/* Checks about `bytes` more of one file, and a block or a batch at least. It may run beside any
 * other call on a recovered store, and holds no lock while it reads. A file that has been trimmed
 * or replaced since the pass began is passed over. */
MUST_USE Status store_scrub(Store *store, Scrub *scrub, size_t bytes, Error *error);
