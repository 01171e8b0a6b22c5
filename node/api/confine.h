/* Whether a request keeps within its author's prefixes. These fail with STATUS_FORBIDDEN. */
#pragma once

#include "node/api/request.h"

MUST_USE Status confine_key(const Request *request, Error *error);
MUST_USE Status confine_range(const Request *request, Error *error);
MUST_USE Status confine_transaction(const Request *request, Error *error);
MUST_USE Status confine_txn(const Request *request, Error *error);
/* For a listener's own reads. */
MUST_USE Status confine_selection(const Request *request, const Selection *keys, Error *error);
MUST_USE Status confine_branches(const Request *request, const Txn *txn, Error *error);
/* The request names no key. Whoever answers it keeps to the author's own. */
MUST_USE Status confine_in_answer(const Request *request, Error *error);
