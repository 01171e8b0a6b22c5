/* Uses an engine whose data cannot be foreseen, such as one loaded from a changed image. Whatever
 * goes wrong is a failed assertion. The engine is single-threaded, and has nothing staged. */
#pragma once

#include "engine/view.h"

/* The digest of a retained view, whatever its size. */
void exercise_digest(Engine *engine, CommitId commit, uint8_t digest[DIGEST_BYTES]);

/* The image of each retained view must load, and have that view's digest. */
void exercise_images(Engine *engine);

/* Every read and every image, before and after a write of each kind. */
void exercise_engine(Engine *engine);
