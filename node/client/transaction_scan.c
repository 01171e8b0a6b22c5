/* Scans and queries in a transaction: the committed entries merged with its own writes.
 *
 * Both streams are ordered by place. In a scan an entry's place is its key, and in a query the sort
 * key of its indexed field followed by its key. */
#include "node/client/coverage.h"
#include "node/client/failure.h"
#include "wal/base/document.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

/* Own writes may hide committed entries, so a small limit must not make for tiny pages. */
#define MERGED_PAGE_SIZE_MIN 100

typedef struct Scan {
    TideIterator iterator;
    TideTransaction *transaction; /* NULL once it has ended */
    List in_transaction;
    Reader *reader;
    Reader fresh_reader; /* under read_committed */
    Pager pager;
    bool is_query;
    bool reverse;
    bool keys_only;

    Overlay overlay; /* as it was at the opening */
    Buffer field;    /* of the index */
    Buffer from;     /* the bounds, as places */
    Buffer to;
    Tree *own_places;
    const Tree *own; /* the next of them */

    Buffer place;
    TideEntry *current;
    bool is_finished;
    Coverage coverage;
    bool tracks_values; /* of the entries that a query hands out, for its coverage */
} Scan;

static bool has_writes(Overlay overlay)
{
    return overlay.keys != NULL || overlay.ranges != NULL;
}

/* Replaces `place`. False if the entry is not in the index. */
static bool find_index_place(Bytes field, const TideEntry *entry, Buffer *place)
{
    Bytes value;

    place->size = 0;
    if (!value_is_given(entry->value) ||
        !document_field(value_bytes(entry->value), field, &value) ||
        !document_sort_key(value, place)) {
        return false;
    }
    buffer_append(place, bytes_from_public(entry->key));
    return true;
}

static TideStatus resolve(Scan *scan, Write *write, TideEntry *entry)
{
    if (write_lacks_base(write, scan->iterator.view)) {
        TideEntry *base;

        TIDE_TRY(reader_get(scan->reader, bytes_to_public(write->key), &base, NULL));
        write_set_base(write, scan->iterator.view, base);
        tide_entry_free(base);
        /* The write may be rolled back, and no index range need hold this key. */
        if (scan->transaction->isolation == TIDE_SERIALIZABLE) {
            transaction_read_key(scan->transaction, write->key);
        }
    }
    return write_resolve(write, entry);
}

static void seek_own(Scan *scan, const Tree *node)
{
    KeyRange bounds = {buffer_bytes(&scan->from), buffer_bytes(&scan->to)};

    scan->own = node != NULL && key_range_contains(bounds, tree_key(node)) ? node : NULL;
}

static void start_own(Scan *scan, Tree *places)
{
    scan->own_places = tree_retain(places);
    if (!scan->reverse) {
        seek_own(scan, tree_after(places, buffer_bytes(&scan->from), true));
    } else if (scan->to.size > 0) {
        seek_own(scan, tree_before(places, buffer_bytes(&scan->to), false));
    } else {
        seek_own(scan, tree_last(places));
    }
}

static void pass_own(Scan *scan)
{
    Bytes place = tree_key(scan->own);

    seek_own(scan, scan->reverse ? tree_before(scan->own_places, place, false)
                                 : tree_after(scan->own_places, place, false));
}

/* Below 0 if the committed entry comes first, and above 0 if the own write does. */
static TideStatus compare_streams(Scan *scan, const TideEntry *committed, int *order)
{
    if (committed == NULL || scan->own == NULL) {
        *order = committed == NULL ? 1 : -1;
        return TIDE_OK;
    }
    Bytes place = bytes_from_public(committed->key);

    if (scan->is_query) {
        if (!find_index_place(buffer_bytes(&scan->field), committed, &scan->place)) {
            return reply_malformed("query");
        }
        place = buffer_bytes(&scan->place);
    }
    *order = scan->reverse ? bytes_compare(tree_key(scan->own), place)
                           : bytes_compare(place, tree_key(scan->own));
    return TIDE_OK;
}

static void reach_key(Scan *scan, Bytes key)
{
    if (!scan->is_query) {
        buffer_assign(&scan->coverage.reached, key);
    }
}

/* The two below leave *entry without a value if there is nothing at the next own place. */

static TideStatus take_own_key(Scan *scan, const TideEntry *committed, TideEntry *entry)
{
    Write *write = scan->own->item;

    reach_key(scan, write->key);
    if (write_lacks_base(write, scan->iterator.view)) {
        write_set_base(write, scan->iterator.view, committed);
    }
    return write_resolve(write, entry);
}

static TideStatus take_own_place(Scan *scan, TideEntry *entry)
{
    Bytes place = tree_key(scan->own);
    Write *write = overlay_find(scan->overlay, bytes_after(place, (size_t)scan->own->item));

    if (write != NULL) {
        TIDE_TRY(resolve(scan, write, entry));
        if (!find_index_place(buffer_bytes(&scan->field), entry, &scan->place) ||
            !bytes_equal(buffer_bytes(&scan->place), place)) {
            entry->value = (TideValue){0};
        }
    }
    return TIDE_OK;
}

static void hand_out(Scan *scan, TideEntry entry)
{
    Bytes value;

    if (scan->tracks_values &&
        document_field(value_bytes(entry.value), buffer_bytes(&scan->field), &value)) {
        buffer_assign(&scan->coverage.reached, value);
    }
    if (scan->keys_only) {
        entry.value = (TideValue){0};
    }
    scan->current = entry_copy(&entry);
}

/* Passes one place, and sets `current` if it holds an entry. */
static TideStatus step(Scan *scan)
{
    const TideEntry *committed;
    TideEntry own = {0};
    int order = 0;

    TIDE_TRY(pager_peek(&scan->pager, &committed));
    if (committed == NULL && scan->own == NULL) {
        scan->is_finished = true;
        return TIDE_OK;
    }
    TIDE_TRY(compare_streams(scan, committed, &order));
    /* A query's own place may be left over from a rollback, so it must hide nothing. */
    if (committed != NULL && (order < 0 || (order == 0 && scan->is_query))) {
        reach_key(scan, bytes_from_public(committed->key));
        if (!overlay_covers(scan->overlay, bytes_from_public(committed->key))) {
            hand_out(scan, *committed);
        }
        pager_pass(&scan->pager);
        return TIDE_OK;
    }
    TIDE_TRY(scan->is_query ? take_own_place(scan, &own)
                            : take_own_key(scan, order == 0 ? committed : NULL, &own));
    if (value_is_given(own.value)) {
        hand_out(scan, own);
    }
    if (order == 0) {
        pager_pass(&scan->pager);
    }
    pass_own(scan);
    return TIDE_OK;
}

static TideStatus scan_next(TideIterator *iterator, const TideEntry **entry)
{
    Scan *scan = CONTAINER_OF(iterator, Scan, iterator);

    if (scan->transaction == NULL) {
        return REFUSE(TIDE_BAD_REQUEST, "the iterator's transaction has ended; free the iterator");
    }
    tide_entry_free(scan->current);
    scan->current = NULL;
    while (scan->current == NULL && !scan->is_finished) {
        TIDE_TRY(step(scan));
    }
    *entry = scan->current;
    return TIDE_OK;
}

static void scan_end(Scan *scan)
{
    if (scan->transaction->isolation == TIDE_SERIALIZABLE) {
        scan->coverage.is_whole |= scan->is_finished;
        coverage_record(&scan->coverage, scan->transaction);
    }
    list_remove(&scan->in_transaction);
    scan->transaction = NULL;
}

void transaction_end_scans(TideTransaction *transaction)
{
    LIST_EACH (node, &transaction->scans) {
        scan_end(CONTAINER_OF(node, Scan, in_transaction));
    }
}

static void scan_free(TideIterator *iterator)
{
    Scan *scan = CONTAINER_OF(iterator, Scan, iterator);

    if (scan->transaction != NULL) {
        scan_end(scan);
    }
    pager_close(&scan->pager);
    overlay_release(scan->overlay);
    tree_release(scan->own_places);
    tide_entry_free(scan->current);
    buffer_free(&scan->field);
    buffer_free(&scan->from);
    buffer_free(&scan->to);
    buffer_free(&scan->place);
    coverage_free(&scan->coverage);
    free(scan);
}

static Scan *scan_new(TideTransaction *transaction, bool is_query)
{
    Scan *scan = NEW(Scan);

    scan->iterator = (TideIterator){scan_next, scan_free};
    scan->transaction = transaction;
    scan->is_query = is_query;
    scan->overlay = overlay_retain(transaction_overlay(transaction));
    scan->fresh_reader = transaction->reader;
    scan->reader =
        transaction->isolation == TIDE_READ_COMMITTED ? &scan->fresh_reader : &transaction->reader;
    list_append(&transaction->scans, &scan->in_transaction);
    return scan;
}

/* Takes `fields` over. */
static TideStatus open_committed(Scan *scan, Fields fields, const TideReadOptions *options)
{
    TideTransaction *transaction = scan->transaction;
    TideReadOptions chosen;

    scan->pager.fields = fields;
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));
    scan->iterator.limit = chosen.limit;
    scan->reverse = chosen.reverse;
    scan->coverage.reverse = chosen.reverse;
    scan->keys_only = chosen.keys_only;
    chosen.keys_only &= !scan->tracks_values;
    if (has_writes(scan->overlay)) {
        chosen.keys_only &= !scan->is_query && !transaction->needs_bases;
        chosen.limit = chosen.limit != 0 ? max_u64(chosen.limit, MERGED_PAGE_SIZE_MIN) : 0;
    }
    TIDE_TRY(pager_open(&scan->pager, scan->reader,
                        scan->is_query ? OPERATION_QUERY : OPERATION_SCAN, fields, &chosen));
    scan->iterator.view = scan->pager.page.view;
    scan->fresh_reader.view = tide_at(scan->iterator.view);
    transaction->newest_view = max_u64(transaction->newest_view, scan->iterator.view);
    return TIDE_OK;
}

static TideStatus finish_opening(Scan *scan, TideStatus status, TideIterator **iterator)
{
    *iterator = status == TIDE_OK ? &scan->iterator : NULL;
    if (status != TIDE_OK) {
        scan_free(&scan->iterator);
    }
    return status;
}

static void set_bounds(Scan *scan, TideRange range)
{
    Buffer space = {0};
    KeyRange bounds = key_range_of(range, &space);

    buffer_assign(&scan->from, bounds.from);
    buffer_assign(&scan->to, bounds.to);
    buffer_free(&space);
}

TideStatus tide_transaction_scan(TideTransaction *transaction, TideRange range,
                                 const TideReadOptions *options, TideIterator **iterator)
{
    TIDE_REQUIRE(iterator);
    *iterator = NULL;
    TIDE_REQUIRE(transaction);

    Scan *scan = scan_new(transaction, false);
    Fields fields = {0};

    fields_range(&fields, range);

    TideStatus status = open_committed(scan, fields, options);
    if (status == TIDE_OK) {
        set_bounds(scan, range);
        coverage_set_range(&scan->coverage,
                           (KeyRange){buffer_bytes(&scan->from), buffer_bytes(&scan->to)});
        start_own(scan, scan->overlay.keys);
    }
    return finish_opening(scan, status, iterator);
}

static OwnIndex *find_own_index(TideTransaction *transaction, const char *name)
{
    OwnIndex **place = &transaction->indexes;

    while (*place != NULL && strcmp((*place)->name, name) != 0) {
        place = &(*place)->next;
    }
    if (*place == NULL) {
        *place = NEW(OwnIndex);
        (*place)->name = memory_copy_string(name);
    }
    return *place;
}

static void define_index(OwnIndex *index, Bytes definition, bool places_are_stale)
{
    Bytes prefix = lookup_bytes(definition, "prefix");
    Bytes field = lookup_bytes(definition, "field");

    if (places_are_stale || !bytes_equal(prefix, buffer_bytes(&index->prefix)) ||
        !bytes_equal(field, buffer_bytes(&index->field))) {
        tree_release(index->places);
        index->places = NULL;
        index->write_count = 0;
    }
    buffer_assign(&index->prefix, prefix);
    buffer_assign(&index->field, field);
}

/* At another view the index may be another, and so may the values that adds and patches give. */
static TideStatus learn_index(Scan *scan, OwnIndex *index)
{
    Answer answer;
    TideValue definition;

    if (index->is_known && index->view == scan->iterator.view) {
        return TIDE_OK;
    }
    TIDE_TRY(reader_run(scan->reader, OPERATION_INDEX_LIST, &(Fields){0}, &answer));
    index->is_known = false;
    index->view = scan->iterator.view;

    TideItems list = tide_items(value_of(lookup_field(buffer_bytes(&answer.map), "indexes")));
    while (!index->is_known && tide_items_next(&list, &definition)) {
        if (bytes_are(lookup_bytes(value_bytes(definition), "name"), index->name)) {
            define_index(index, value_bytes(definition), scan->transaction->needs_bases);
            index->is_known = true;
        }
    }
    buffer_free(&answer.map);
    return index->is_known ? TIDE_OK : reply_malformed("index_list");
}

static TideStatus place_new_writes(Scan *scan, OwnIndex *index)
{
    for (; index->write_count < scan->transaction->batch.writes.count; index->write_count++) {
        Write *write = transaction_write_at(scan->transaction, index->write_count);
        TideEntry entry;

        if (write->kind == WRITE_DELETE_RANGE ||
            !bytes_start_with(write->key, buffer_bytes(&index->prefix))) {
            continue;
        }
        TIDE_TRY(resolve(scan, write, &entry));
        if (find_index_place(buffer_bytes(&index->field), &entry, &scan->place)) {
            tree_put(&index->places, buffer_bytes(&scan->place),
                     (void *)(scan->place.size - write->key.size));
        }
    }
    return TIDE_OK;
}

/* The node has accepted the value, so it has a sort key. */
static void append_sort_key(TideValue value, Buffer *out)
{
    Buffer encoded = {0};

    value_append(&encoded, value);
    if (encoded.size > 0) {
        document_sort_key(buffer_bytes(&encoded), out);
    }
    buffer_free(&encoded);
}

static TideStatus start_own_query(Scan *scan, TideQuery query)
{
    OwnIndex *index = find_own_index(scan->transaction, query.index);

    TIDE_TRY(learn_index(scan, index));
    buffer_assign(&scan->field, buffer_bytes(&index->field));
    if (scan->overlay.keys == NULL) {
        return TIDE_OK;
    }
    TIDE_TRY(place_new_writes(scan, index));
    if (value_is_given(query.equals)) {
        scan->place.size = 0;
        append_sort_key(query.equals, &scan->place);
        set_bounds(scan, tide_prefix(bytes_to_public(buffer_bytes(&scan->place))));
    } else {
        append_sort_key(query.from, &scan->from);
        append_sort_key(query.to, &scan->to);
    }
    start_own(scan, index->places);
    return TIDE_OK;
}

TideStatus tide_transaction_query(TideTransaction *transaction, TideQuery query,
                                  const TideReadOptions *options, TideIterator **iterator)
{
    TIDE_REQUIRE(iterator);
    *iterator = NULL;
    TIDE_REQUIRE(transaction);
    TIDE_REQUIRE(query.index);

    Scan *scan = scan_new(transaction, true);
    Fields fields = {0};

    scan->tracks_values =
        transaction->isolation == TIDE_SERIALIZABLE && !value_is_given(query.equals);
    fields_query(&fields, query);

    TideStatus status = open_committed(scan, fields, options);
    if (status == TIDE_OK && (scan->overlay.keys != NULL || scan->tracks_values)) {
        status = start_own_query(scan, query);
    }
    if (status == TIDE_OK) {
        coverage_set_query(&scan->coverage, query);
        scan->coverage.is_whole = value_is_given(query.equals);
    }
    return finish_opening(scan, status, iterator);
}
