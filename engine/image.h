/* The whole published state as a run of blocks: the content of a checkpoint. It holds every view
 * from the horizon up, the commit list, the sessions, the leases' deadlines, the compaction mark
 * and the cluster time. */
#pragma once

#include "engine/engine.h"

typedef struct Image Image;

/* Fixes the published state. Writer thread. */
Image *image_take(Engine *engine);
/* The state as it was at a commit from the horizon up to the published one. Before the published
 * one it has no sessions, since their answers may name later commits, and each lease's time
 * starts anew if renewals left no history. The compaction mark is at most the commit. Writer
 * thread. */
Image *image_take_at(Engine *engine, CommitId commit);
CommitId image_commit(const Image *image);
Format image_format(const Image *image);

typedef Status (*ImageSink)(void *context, Bytes block, Error *error);

/* Any thread, while the writer goes on. Blocks are about 1 MiB, and at most that plus
 * RECORD_BYTES_MAX. The sink is called outside any RCU section, and its failure ends the call. */
MUST_USE Status image_write(Image *image, ImageSink sink, void *context, Error *error);
/* Any thread. */
void image_release(Image *image);

/* Fills a new engine that no other thread knows yet. Bad blocks are STATUS_DAMAGED, after which
 * the engine can only be destroyed. */
MUST_USE Status image_load_block(Engine *engine, Bytes block, Error *error);
MUST_USE Status image_load_end(Engine *engine, Error *error);

/* Reads the oldest and the newest view from an image's first block. */
MUST_USE bool image_peek_span(Bytes block, CommitId *horizon, CommitId *commit);
/* The compaction mark in an image's first block. 0 if it has none, or is another block. */
CommitId image_peek_compacted(Bytes block);
