/* From bytes to a Request: finds the operation in the table, checks the fields against its shape,
 * and lets it prepare the rest. */
#pragma once

#include "node/api/request.h"

/* Copies and checks a client's map. The author and the question may be NULL. Release it with
 * call_free. */
MUST_USE Status request_parse_from(const Author *author, const Question *question, Bytes map,
                                   Request **parsed, Error *error);
/* The same for what a node has encoded, which is trusted to name its own author. */
MUST_USE Status request_parse(Bytes encoded, Request **parsed, Error *error);
