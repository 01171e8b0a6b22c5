/* Uses an engine whose data cannot be foreseen, such as one loaded from a changed image. Whatever
 * goes wrong is a failed assertion. The engine is single-threaded, and has nothing staged. */
#pragma once

#include "engine/engine.h"

/* The image of each retained view must load, and have that view's digest. */
void exercise_images(Engine *engine);

/* Every read and every image, before and after a write of each kind. */
void exercise_engine(Engine *engine);
