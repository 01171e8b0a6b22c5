/* Reads outside a transaction. */
#include "node/client/failure.h"
#include "node/client/reader.h"
#include "wal/base/memory.h"

typedef struct PlainIterator {
    TideIterator iterator;
    Reader reader;
    Pager pager;
} PlainIterator;

static Reader reader_of(TideClient *client, const TideReadOptions *options)
{
    return (Reader){client, options->view, options->timeout_ms, options->confirmed};
}

TideStatus tide_get(TideClient *client, TideBytes key, const TideReadOptions *options,
                    TideEntry **entry)
{
    TideReadOptions chosen;

    TIDE_REQUIRE(entry);
    *entry = NULL;
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    Reader reader = reader_of(client, &chosen);
    return reader_get(&reader, key, entry, NULL);
}

TideStatus tide_get_async(TideClient *client, TideBytes key, const TideReadOptions *options,
                          TideCallback *callback, void *context)
{
    TideReadOptions chosen;

    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    Call *call = call_new(OPERATION_GET, chosen.timeout_ms);
    fields_view(&call->fields, chosen.view);
    fields_key(&call->fields, "key", key);
    return call_run_async(client, call, callback, context);
}

static TideStatus read_reply_with(TideClient *client, OperationId operation, const Fields *fields,
                                  const TideReadOptions *options, TideValue *reply)
{
    TideReadOptions chosen;
    Answer answer;

    TIDE_REQUIRE(reply);
    *reply = (TideValue){0};
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    Reader reader = reader_of(client, &chosen);
    TIDE_TRY(reader_run(&reader, operation, fields, &answer));
    *reply = value_of(buffer_bytes(&answer.map));
    return TIDE_OK;
}

static TideStatus read_reply(TideClient *client, OperationId operation,
                             const TideReadOptions *options, TideValue *reply)
{
    return read_reply_with(client, operation, &(Fields){0}, options, reply);
}

TideStatus tide_count(TideClient *client, TideRange range, const TideReadOptions *options,
                      uint64_t *count)
{
    Fields fields = {0};
    TideValue reply;
    uint64_t found = 0;

    give_number(count, 0);
    fields_range(&fields, range);
    fields_flag(&fields, "count_only", true);

    TideStatus status = read_reply_with(client, OPERATION_SCAN, &fields, options, &reply);
    fields_free(&fields);
    TIDE_TRY(status);

    bool well_formed = tide_as_uint(tide_field(reply, "count"), &found);
    tide_reply_free(reply);
    give_number(count, found);
    return well_formed ? TIDE_OK : reply_malformed("scan");
}

TideStatus tide_index_list(TideClient *client, const TideReadOptions *options, TideValue *reply)
{
    return read_reply(client, OPERATION_INDEX_LIST, options, reply);
}

TideStatus tide_pin_list(TideClient *client, const TideReadOptions *options, TideValue *reply)
{
    return read_reply(client, OPERATION_PIN_LIST, options, reply);
}

TideStatus tide_digest(TideClient *client, const TideReadOptions *options, TideValue *reply)
{
    return read_reply(client, OPERATION_DIGEST, options, reply);
}

TideStatus tide_node_status(TideClient *client, TideValue *reply)
{
    return read_reply(client, OPERATION_STATUS, NULL, reply);
}

static TideStatus plain_next(TideIterator *iterator, const TideEntry **entry)
{
    Pager *pager = &CONTAINER_OF(iterator, PlainIterator, iterator)->pager;

    TIDE_TRY(pager_peek(pager, entry));
    pager_pass(pager);
    return TIDE_OK;
}

static void plain_free(TideIterator *iterator)
{
    PlainIterator *plain = CONTAINER_OF(iterator, PlainIterator, iterator);

    pager_close(&plain->pager);
    free(plain);
}

static TideStatus check_opening(const TideReadOptions *options, TideReadOptions *chosen,
                                TideIterator **iterator)
{
    TIDE_REQUIRE(iterator);
    *iterator = NULL;
    return options_copy(chosen, sizeof *chosen, options);
}

/* Takes `fields` over. */
static TideStatus plain_open(TideClient *client, OperationId operation, Fields fields,
                             const TideReadOptions *options, TideIterator **iterator)
{
    TideReadOptions chosen;
    TideStatus status = check_opening(options, &chosen, iterator);

    if (status != TIDE_OK) {
        fields_free(&fields);
        return status;
    }
    PlainIterator *plain = NEW(PlainIterator);

    plain->reader = reader_of(client, &chosen);
    status = pager_open(&plain->pager, &plain->reader, operation, fields, &chosen);
    if (status != TIDE_OK) {
        plain_free(&plain->iterator);
        return status;
    }
    plain->iterator = (TideIterator){plain_next, plain_free, plain->pager.page.view, chosen.limit};
    /* Later pages then need no leader. */
    plain->reader.view = tide_at(plain->iterator.view);
    *iterator = &plain->iterator;
    return TIDE_OK;
}

TideStatus tide_scan(TideClient *client, TideRange range, const TideReadOptions *options,
                     TideIterator **iterator)
{
    Fields fields = {0};

    fields_range(&fields, range);
    return plain_open(client, OPERATION_SCAN, fields, options, iterator);
}

TideStatus tide_query(TideClient *client, TideQuery query, const TideReadOptions *options,
                      TideIterator **iterator)
{
    Fields fields = {0};

    fields_query(&fields, query);
    return plain_open(client, OPERATION_QUERY, fields, options, iterator);
}

TideStatus tide_history(TideClient *client, TideBytes key, const TideReadOptions *options,
                        TideIterator **iterator)
{
    Fields fields = {0};

    fields_key(&fields, "key", key);
    return plain_open(client, OPERATION_HISTORY, fields, options, iterator);
}

TideStatus tide_next(TideIterator *iterator, const TideEntry **entry)
{
    TIDE_REQUIRE(entry);
    *entry = NULL;
    TIDE_REQUIRE(iterator);
    if (iterator->limit != 0 && iterator->count == iterator->limit) {
        return TIDE_OK;
    }
    TIDE_TRY(iterator->next(iterator, entry));
    iterator->count += *entry != NULL;
    return TIDE_OK;
}

uint64_t tide_iterator_view(const TideIterator *iterator)
{
    return iterator->view;
}

void tide_iterator_free(TideIterator *iterator)
{
    if (iterator != NULL) {
        iterator->free(iterator);
    }
}
