#include "node/client/coverage.h"

#include "wal/base/memory.h"

void coverage_set_range(Coverage *coverage, KeyRange range)
{
    buffer_assign(&coverage->from, range.from);
    buffer_assign(&coverage->to, range.to);
}

void coverage_set_query(Coverage *coverage, TideQuery query)
{
    coverage->index = memory_copy_string(query.index);
    value_append(&coverage->equals, query.equals);
    value_append(&coverage->from, query.from);
    value_append(&coverage->to, query.to);
}

static void record_query(TideTransaction *transaction, TideQuery query)
{
    ItemMark mark = fields_open_item(&transaction->batch.reads);

    fields_query(&transaction->batch.reads, query);
    transaction_close_read(transaction, mark);
}

/* A range of values cannot end among the holders of one value, so it takes them all. */
static void record_values(const Coverage *coverage, TideTransaction *transaction)
{
    TideValue reached = value_of(buffer_bytes(&coverage->reached));
    TideQuery query = {
        .index = coverage->index,
        .equals = value_of(buffer_bytes(&coverage->equals)),
        .from = value_of(buffer_bytes(&coverage->from)),
        .to = value_of(buffer_bytes(&coverage->to)),
    };

    if (!coverage->is_whole && coverage->reverse) {
        query.from = reached;
    } else if (!coverage->is_whole) {
        query.to = reached;
        record_query(transaction, (TideQuery){coverage->index, .equals = reached});
    }
    record_query(transaction, query);
}

static void record_keys(Coverage *coverage, TideTransaction *transaction)
{
    Fields *reads = &transaction->batch.reads;

    if (!coverage->is_whole && coverage->reverse) {
        buffer_assign(&coverage->from, buffer_bytes(&coverage->reached));
    } else if (!coverage->is_whole) {
        key_successor(buffer_bytes(&coverage->reached), &coverage->to);
    }
    ItemMark mark = fields_open_item(reads);

    fields_range(reads, tide_between(bytes_to_public(buffer_bytes(&coverage->from)),
                                     bytes_to_public(buffer_bytes(&coverage->to))));
    transaction_close_read(transaction, mark);
}

void coverage_record(Coverage *coverage, TideTransaction *transaction)
{
    if (!coverage->is_whole && coverage->reached.size == 0) {
        return;
    }
    if (coverage->index != NULL) {
        record_values(coverage, transaction);
    } else {
        record_keys(coverage, transaction);
    }
}

void coverage_free(Coverage *coverage)
{
    free(coverage->index);
    buffer_free(&coverage->equals);
    buffer_free(&coverage->from);
    buffer_free(&coverage->to);
    buffer_free(&coverage->reached);
}
