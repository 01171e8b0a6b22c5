/* What a scan or a query has read, for the conflict check of a serializable transaction. One that
 * stopped early has read only as far as it came. */
#pragma once

#include "node/client/transaction.h"

/* The bounds and `reached` are keys for a scan, and encoded field values for a query. */
typedef struct Coverage {
    char *index; /* NULL for a scan */
    Buffer equals;
    Buffer from;
    Buffer to;
    bool reverse;
    Buffer reached; /* empty until something has been read */
    bool is_whole;
} Coverage;

void coverage_set_range(Coverage *coverage, KeyRange range);
void coverage_set_query(Coverage *coverage, TideQuery query);
/* Adds it to the transaction's reads. */
void coverage_record(Coverage *coverage, TideTransaction *transaction);
void coverage_free(Coverage *coverage);
