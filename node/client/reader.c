#include "node/client/reader.h"

#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"

#define PAGE_SIZE_DEFAULT 1000

static Call *make_read(const Reader *reader, OperationId operation, const Fields *fields)
{
    Call *call = call_new(operation, reader->timeout_ms);

    fields_append(&call->fields, fields);
    return call;
}

static TideStatus run_at_pin(Reader *reader, OperationId operation, const Fields *fields,
                             Answer *answer)
{
    Call *call = make_read(reader, operation, fields);

    fields_number(&call->fields, "pin", reader->pin);
    call->only = reader->pin_holder;
    return call_run(reader->client, call, answer);
}

TideStatus reader_run(Reader *reader, OperationId operation, const Fields *fields, Answer *answer)
{
    TideStatus at_pin = TIDE_OK;

    if (reader->pin_holder != NULL) {
        at_pin = run_at_pin(reader, operation, fields, answer);
        if (at_pin != TIDE_NOT_FOUND && at_pin != TIDE_UNAVAILABLE && at_pin != TIDE_OVERLOADED) {
            return at_pin;
        }
    }
    Call *call = make_read(reader, operation, fields);

    fields_view(&call->fields, reader->view);
    TIDE_TRY(call_run(reader->client, call, answer));
    if (reader->view.kind == TIDE_VIEW_PINNED) {
        reader->view = tide_at(answer->view);
    }
    if (reader->confirmed != NULL) {
        *reader->confirmed = !answer->unconfirmed;
        reader->confirmed = NULL;
    }
    /* Only now is it plain that the pin was what had gone, and not an index. */
    if (at_pin == TIDE_NOT_FOUND || at_pin == TIDE_UNAVAILABLE) {
        reader_release(reader);
    }
    return TIDE_OK;
}

TideStatus reader_get(Reader *reader, TideBytes key, TideEntry **entry, CommitId *view)
{
    Fields fields = {0};
    Answer answer;
    Reply reply;

    *entry = NULL;
    fields_key(&fields, "key", key);

    TideStatus status = reader_run(reader, OPERATION_GET, &fields, &answer);
    if (status == TIDE_OK) {
        bool well_formed = reply_read(buffer_bytes(&answer.map), &reply);

        ASSERT(well_formed);
        *entry = reply.entry.key.size > 0 ? entry_copy(&reply.entry) : NULL;
        give_number(view, answer.view);
        buffer_free(&answer.map);
    }
    fields_free(&fields);
    return status;
}

TideStatus reader_pin(Reader *reader)
{
    Answer answer;

    /* Several nodes may be asked for a name, and each would keep a pin. */
    if (reader->view.kind == TIDE_VIEW_PINNED) {
        TIDE_TRY(reader_run(reader, OPERATION_INDEX_LIST, &(Fields){0}, &answer));
        buffer_free(&answer.map);
    }
    TIDE_TRY(reader_run(reader, OPERATION_BEGIN, &(Fields){0}, &answer));
    reader->view = tide_at(answer.view);
    reader->pin = lookup_number(buffer_bytes(&answer.map), "pin");
    reader->pin_holder = answer.endpoint;
    buffer_free(&answer.map);
    return TIDE_OK;
}

/* A pin outlives its connection and holds up vacuum, so the release waits a while for the next
 * connection. A pin that is not released lapses. */
void reader_release(Reader *reader)
{
    if (reader->pin_holder != NULL) {
        Call *call = call_new(OPERATION_RELEASE, TIMEOUT_MS_DEFAULT);

        fields_number(&call->fields, "pin", reader->pin);
        call->only = reader->pin_holder;
        reader->pin_holder = NULL;

        TideStatus status = client_submit(reader->client, call);
        (void)status;
    }
}

/* Changes the pager only if it succeeds. */
static TideStatus fetch_page(Pager *pager, Bytes cursor)
{
    Fields fields = {0};
    Answer page;
    Bytes entries;
    size_t count;

    fields_append(&fields, &pager->fields);
    fields_optional(&fields, "cursor", value_of(cursor));

    TideStatus status = reader_run(pager->reader, pager->operation, &fields, &page);
    fields_free(&fields);
    TIDE_TRY(status);
    if (!reply_list(buffer_bytes(&page.map), "entries", &entries, &count) ||
        reply_repeats_cursor(buffer_bytes(&page.map), cursor) ||
        (cursor.size > 0 && page.view != pager->page.view)) {
        buffer_free(&page.map);
        return reply_malformed(operations[pager->operation].name);
    }
    buffer_free(&pager->page.map);
    pager->page = page;
    pager->rest = entries;
    pager->rest_count = count;
    return TIDE_OK;
}

TideStatus pager_open(Pager *pager, Reader *reader, OperationId operation, Fields fields,
                      const TideReadOptions *options)
{
    uint64_t page_size = options->page_size != 0 ? options->page_size : PAGE_SIZE_DEFAULT;

    *pager = (Pager){.reader = reader, .operation = operation, .fields = fields};
    fields_number(&pager->fields, "limit",
                  options->limit != 0 ? min_u64(options->limit, page_size) : page_size);
    fields_flag(&pager->fields, "reverse", options->reverse);
    fields_flag(&pager->fields, "keys_only", options->keys_only);
    return fetch_page(pager, (Bytes){0});
}

TideStatus pager_peek(Pager *pager, const TideEntry **entry)
{
    *entry = NULL;
    while (!pager->has_entry && pager->rest_count == 0) {
        Bytes cursor = lookup_field(buffer_bytes(&pager->page.map), "cursor");

        if (cursor.size == 0 || tide_is_nil(value_of(cursor))) {
            return TIDE_OK;
        }
        TIDE_TRY(fetch_page(pager, cursor));
    }
    if (!pager->has_entry) {
        Bytes rest = pager->rest;

        if (!reply_read_entry(&rest, &pager->entry)) {
            return reply_malformed(operations[pager->operation].name);
        }
        pager->rest = rest;
        pager->rest_count--;
        pager->has_entry = true;
    }
    *entry = &pager->entry;
    return TIDE_OK;
}

void pager_pass(Pager *pager)
{
    pager->has_entry = false;
}

void pager_close(Pager *pager)
{
    fields_free(&pager->fields);
    buffer_free(&pager->page.map);
}
