/* Reads at a view, and the pages of a long one. */
#pragma once

#include "node/client/call.h"

/* Where reads get their view. */
typedef struct Reader {
    TideClient *client;
    TideView view;
    uint64_t timeout_ms;
    bool *confirmed; /* the user's, or NULL; set by the first read, and then forgotten */
    /* While a node pins the view, reads go there, which also keeps the pin from lapsing. */
    Endpoint *pin_holder;
    uint64_t pin;
} Reader;

/* Runs a read with these fields. If the pin has gone, goes on without it. The first read of a named
 * pin resolves the name, and later ones are at that view. */
MUST_USE TideStatus reader_run(Reader *reader, OperationId operation, const Fields *fields,
                               Answer *answer);
/* `view` may be NULL. */
MUST_USE TideStatus reader_get(Reader *reader, TideBytes key, TideEntry **entry, CommitId *view);
/* Pins the reader's view on one node, and names it by its commit id from then on. */
MUST_USE TideStatus reader_pin(Reader *reader);
/* Does not wait. */
void reader_release(Reader *reader);

/* The entries of a scan, a query or a history. */
typedef struct Pager {
    Reader *reader;
    OperationId operation;
    Fields fields;
    Answer page;
    Bytes rest; /* the page's entries after `entry` */
    size_t rest_count;
    TideEntry entry;
    bool has_entry;
} Pager;

/* Takes `fields` over and fetches the first page. Close the pager even after a failure. */
MUST_USE TideStatus pager_open(Pager *pager, Reader *reader, OperationId operation, Fields fields,
                               const TideReadOptions *options);
/* The first entry that has not been passed, or NULL at the end. Valid until the peek after a pass.
 */
MUST_USE TideStatus pager_peek(Pager *pager, const TideEntry **entry);
void pager_pass(Pager *pager);
void pager_close(Pager *pager);

/* What every kind of iterator starts with. */
struct TideIterator {
    TideStatus (*next)(TideIterator *iterator, const TideEntry **entry);
    void (*free)(TideIterator *iterator);
    CommitId view;
    uint64_t limit; /* 0 for none */
    uint64_t count; /* of the entries handed out */
};
