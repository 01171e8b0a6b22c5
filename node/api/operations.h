/* The one table of operations behind every listener. */
#pragma once

#include "node/api/request.h"

MUST_USE Status operation_find(Bytes name, bool with_internal, const Operation **operation,
                               Error *error);
