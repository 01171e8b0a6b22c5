/* get, scan, query and history: entries at a view, a page at a time. */
#include "node/api/cursor.h"
#include "node/api/proposals.h"
#include "node/api/reads.h"
#include "wal/base/bounds.h"
#include "wal/base/pack.h"

#include <inttypes.h>

typedef struct Page {
    Answering *answering;
    WalkOptions options;
    bool with_values;
    bool count_only;
    uint64_t limit;
    uint64_t count;
    size_t map_opened;
    size_t list_opened;
    bool full;
    Buffer last_position; /* once it is full */
} Page;

void pack_entry(Buffer *reply, const Entry *entry, bool with_value)
{
    pack_map(reply, entry->deleted ? 3 : 4U + with_value + (entry->lease != 0));
    pack_key_field(reply, "key", entry->key);
    if (entry->deleted) {
        pack_uint_field(reply, "commit", entry->commit);
        pack_bool_field(reply, "deleted", true);
        return;
    }
    if (with_value) {
        pack_string(reply, "value");
        buffer_append(reply, entry->value);
    }
    pack_uint_field(reply, "commit", entry->commit);
    pack_uint_field(reply, "created", entry->created);
    pack_uint_field(reply, "version", entry->version);
    if (entry->lease != 0) {
        pack_uint_field(reply, "lease", entry->lease);
    }
}

void answer_open(Answering *answering, size_t more_fields)
{
    pack_map(answering->reply, 1 + more_fields);
    pack_uint_field(answering->reply, "view", answering->view.commit);
}

Status answer_get(Answering *answering, Error *error)
{
    Entry entry;

    (void)error;
    answer_open(answering, 1);
    pack_string(answering->reply, "entry");
    if (view_get(&answering->view, field_bytes(&answering->request->fields, FIELD_KEY), &entry)) {
        pack_entry(answering->reply, &entry, true);
    } else {
        pack_nil(answering->reply);
    }
    return STATUS_OK;
}

Status prepare_paged(Request *request, Error *error)
{
    Reading *reading = &request->reading;

    reading->range = request_range(request, &request->fields);
    TRY(cursor_parse(request, error));
    CommitId at = field_number(&request->fields, FIELD_AT, reading->cursor_view);
    if (field_is_given(&request->fields, FIELD_CURSOR) && at != reading->cursor_view) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"cursor\" belongs to view %" PRIu64 ", but \"at\" is %" PRIu64,
                    reading->cursor_view, at);
    }
    return STATUS_OK;
}

/* Stops only at the entry after a full page, so that a cursor always has something behind it. */
static bool page_add(void *context, const Entry *entry, Bytes position)
{
    Page *page = context;
    Buffer *reply = page->answering->reply;

    if (page->full) {
        return false;
    }
    page->count++;
    if (page->count_only) {
        return true;
    }
    pack_entry(reply, entry, page->with_values);
    if (page->count == page->limit || reply->size - page->map_opened >= PAGE_BYTES) {
        page->full = true;
        buffer_append(&page->last_position, position);
    }
    return true;
}

static void page_open(Page *page, Answering *answering)
{
    const Request *request = answering->request;
    Buffer *reply = answering->reply;

    *page = (Page){
        .answering = answering,
        .options = {field_flag(&request->fields, FIELD_REVERSE), request->reading.cursor_position,
                    page_add, page},
        .with_values = !field_flag(&request->fields, FIELD_KEYS_ONLY),
        .count_only = field_flag(&request->fields, FIELD_COUNT_ONLY),
        .limit = field_number(&request->fields, FIELD_LIMIT, LIMIT_DEFAULT),
        .map_opened = pack_map_open(reply),
    };
    pack_uint_field(reply, "view", answering->view.commit);
    if (!page->count_only) {
        pack_string(reply, "entries");
        page->list_opened = pack_array_open(reply);
    }
}

static void page_close(Page *page, Walk walk)
{
    Buffer *reply = page->answering->reply;

    if (page->count_only) {
        pack_uint_field(reply, "count", page->count);
    } else {
        pack_close(reply, page->list_opened, page->count);
    }
    if (walk == WALK_STOPPED) {
        cursor_pack(reply, page->answering->view.commit, buffer_bytes(&page->last_position));
    }
    pack_close(reply, page->map_opened, walk == WALK_STOPPED ? 3 : 2);
    buffer_free(&page->last_position);
    if (walk == WALK_TOO_LONG) {
        page->answering->served = SERVED_SLOW;
    }
}

Status answer_scan(Answering *answering, Error *error)
{
    Page page;

    (void)error;
    page_open(&page, answering);
    page_close(&page,
               view_scan(&answering->view, answering->request->reading.range, &page.options));
    return STATUS_OK;
}

Status answer_query(Answering *answering, Error *error)
{
    const Author *author = &answering->request->author;
    IndexRange range = fields_index_range(&answering->request->fields);
    Walk walk = WALK_ENDED;
    IndexInfo index;
    Page page;

    if (author_is_confined(author) && view_index(&answering->view, range.index, &index)) {
        TRY(author_check_index(author, range.index, index.definition.prefix, error));
    }
    page_open(&page, answering);
    Status status = view_query(&answering->view, &range, &page.options, &walk, error);
    page_close(&page, walk);
    return status;
}

Status answer_history(Answering *answering, Error *error)
{
    Bytes key = field_bytes(&answering->request->fields, FIELD_KEY);
    Page page;

    (void)error;
    page_open(&page, answering);
    page_close(&page, view_history(&answering->view, key, &page.options));
    return STATUS_OK;
}
