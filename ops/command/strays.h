/* Endpoints that belong to another cluster than the client's. */
#pragma once

#include "ops/command/console.h"

/* Hears every endpoint, and fails if one is a stray. `found` is what the command has found so far,
 * with its error in *error. Damage counts for more than a stray, and a stray for more than the
 * rest; the lesser errors are printed. */
MUST_USE Status strays_check(Console *console, Status found, Error *error);
