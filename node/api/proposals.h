/* Turns the fields of a write into the proposal that the leader's engine checks. */
#pragma once

#include "node/api/request.h"

MUST_USE Status prepare_attempt(Request *request, Error *error);
MUST_USE Status prepare_put(Request *request, Error *error);
MUST_USE Status prepare_delete(Request *request, Error *error);
MUST_USE Status prepare_commit(Request *request, Error *error);
MUST_USE Status prepare_txn(Request *request, Error *error);
MUST_USE Status prepare_compact(Request *request, Error *error);
MUST_USE Status prepare_index(Request *request, Error *error);
MUST_USE Status prepare_pin(Request *request, Error *error);
MUST_USE Status prepare_lease(Request *request, Error *error);

IndexRange fields_index_range(const Fields *fields);
/* As fields_range, with the space taken from the request. */
KeyRange request_range(Request *request, const Fields *fields);
