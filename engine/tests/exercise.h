/* Uses an engine whose data cannot be foreseen, such as one loaded from a changed image. Whatever
 * goes wrong is a failed assertion. The engine is single-threaded, and has nothing staged. */
#pragma once

#include "engine/engine.h"

/* Every read at every retained view. Each query must agree with a scan. */
void exercise_reads(Engine *engine);
/* A write of each kind, the chores that follow, and a vacuum. */
void exercise_writes(Engine *engine);
/* The image of each retained view must load, and have that view's digest. */
void exercise_images(Engine *engine);

/* All of them, and the reads and images again after the writes. */
void exercise_engine(Engine *engine);
