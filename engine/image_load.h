/* An image that is partly loaded. image.h has the calls that load one. */
#pragma once

typedef struct Loader Loader;

/* For an engine that is destroyed before its image has ended. `loader` may be NULL. */
void image_loader_free(Loader *loader);
