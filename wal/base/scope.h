#pragma once

/* For a local, such as a Buffer, that is released however its function returns. */
#define SCOPED(release) __attribute__((cleanup(release)))
