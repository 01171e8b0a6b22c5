/* Asks the nodes among the endpoints one by one, for what each knows or does alone. */
#pragma once

#include "ops/command/console.h"

/* Runs with a console whose client reaches that node alone. */
typedef Status NodeVisitor(Console *node, uint64_t id, void *state, Error *error);

/* A node that fails does not stop the others from being visited; the last failure is returned, and
 * earlier ones are printed. */
MUST_USE Status tour_all(Console *console, NodeVisitor *visit, void *state, Error *error);

/* If the node is found, it does not matter which others are down. */
MUST_USE Status tour_one(Console *console, MemberId id, NodeVisitor *visit, void *state,
                         Error *error);
