/* Flags and operands that several commands take, and what they mean. */
#pragma once

#include "ops/command/arguments.h"
#include "ops/command/console.h"

extern const Flag AT_FLAG, AT_LEAST_FLAG, PREFIX_FLAG, FROM_FLAG, TO_FLAG, LIMIT_FLAG, JSON_FLAG;

#define VIEW_FLAGS &AT_FLAG, &AT_LEAST_FLAG
#define RANGE_FLAGS &PREFIX_FLAG, &FROM_FLAG, &TO_FLAG

/* Digits name a commit id, and anything else a pin. The view points to the text. */
MUST_USE Status view_parse(const char *text, TideView *view, Error *error);
/* A request for a read of the view. */
Map view_request(const char *op, TideView view);
/* Checks that the view can be read, and names it by its commit id. Warns of a pin's name that no
 * node could confirm. */
MUST_USE Status view_confirm(Console *console, TideView *view, Error *error);
/* The commit id that the text names, asking the cluster if it is a pin's name. */
MUST_USE Status view_resolve(Console *console, const char *text, CommitId *commit, Error *error);

/* The view that the flags name, or else the console's. A pin's name is resolved here. */
MUST_USE Status flags_view(Console *console, const Arguments *arguments, TideView *view,
                           Error *error);
/* A request for a read of that view. There is nothing to free after a failure. */
MUST_USE Status flags_read_request(Console *console, const Arguments *arguments, const char *op,
                                   Map *request, Error *error);

MUST_USE Status flags_range(const Arguments *arguments, TideRange *range, Error *error);

/* Appends the value that a word stands for: JSON with --json, else a string, or bytes if it is not
 * UTF-8. */
MUST_USE Status flags_value(const Arguments *arguments, Bytes word, Buffer *value, Error *error);
/* Appends the value of a word that must be JSON. */
MUST_USE Status word_as_json(Bytes word, Buffer *value, Error *error);
