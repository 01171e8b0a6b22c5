/* The operations that are answered on the thread that holds the request. */
#pragma once

#include "engine/view.h"
#include "node/api/clock.h"
#include "node/api/readers.h"
#include "node/api/request.h"

#define LIMIT_DEFAULT 1000

/* One try at answering a read. Unless `served` is left as SERVED_ANSWERED and the status is good,
 * what was appended to the reply is dropped. */
struct Answering {
    Readers *readers;
    const Clock *clock;
    Request *request;
    const char *client;
    View view;
    Buffer *reply;
    Served served;
    bool resolved_name; /* the view is that of a named pin */
};

void pack_entry(Buffer *reply, const Entry *entry, bool with_value);

/* Starts a reply with its `view`. The caller packs `more_fields` further fields. */
void answer_open(Answering *answering, size_t more_fields);

/* entries.c */
MUST_USE Status prepare_paged(Request *request, Error *error);
MUST_USE Status answer_get(Answering *answering, Error *error);
MUST_USE Status answer_scan(Answering *answering, Error *error);
MUST_USE Status answer_query(Answering *answering, Error *error);
MUST_USE Status answer_history(Answering *answering, Error *error);

/* changes.c */
MUST_USE Status prepare_changes(Request *request, Error *error);
MUST_USE Status answer_changes(Answering *answering, Error *error);

/* catalog.c */
MUST_USE Status answer_digest(Answering *answering, Error *error);
MUST_USE Status answer_backup(Answering *answering, Error *error);
MUST_USE Status answer_log(Answering *answering, Error *error);
MUST_USE Status answer_index_list(Answering *answering, Error *error);
MUST_USE Status answer_pin_list(Answering *answering, Error *error);

/* readers.c */
MUST_USE Status answer_begin(Answering *answering, Error *error);
MUST_USE Status answer_release(Answering *answering, Error *error);
MUST_USE Status answer_readers(Answering *answering, Error *error);
