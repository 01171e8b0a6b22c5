/* Indexes, their entries, and the clearing of those.
 *
 * An index's life runs from the commit that is its id until it is dropped or fails. Within it, each
 * entry is the one that its key's document gives, and each key that the build has passed has its
 * entry. After it, an entry lasts only until the clearing passes it. Builds and clearings never go
 * back, so what holds at the last view of a span holds at the earlier ones. */
#include "engine/image_check.h"

#include "engine/stored.h"
#include "wal/base/document.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <inttypes.h>

typedef struct Life {
    IndexInfo index;
    const TreeKey *name;
    Views views;
    uint64_t given_views; /* in which an entry that a document gives is live, summed over them */
    uint64_t entry_views; /* in which an entry is live, summed over them */
} Life;

typedef struct Check {
    const Database *database;
    Error *error;
    Buffer lives; /* of Life, by id */
    Buffer entry_key;
    Buffer nil;  /* its sort key */
    Bytes value; /* the index id and sort key of the entries that are being gone through */
    Buffer held; /* of Views: when they are live, in a unique index */
} Check;

static Tree *tree_of(const Check *check, Space space)
{
    return check->database->keyspace.trees[space];
}

static Life *life_at(const Check *check, size_t place)
{
    return (Life *)(void *)check->lives.data + place;
}

static size_t life_count(const Check *check)
{
    return check->lives.size / sizeof(Life);
}

static int compare_ids(const void *a, const void *b)
{
    CommitId first = ((const Life *)a)->index.id;
    CommitId second = ((const Life *)b)->index.id;

    return (first > second) - (first < second);
}

/* NULL if no retained view has that index. */
static Life *find_life(const Check *check, CommitId id)
{
    return life_count(check) == 0 ? NULL
                                  : bsearch(&(Life){.index.id = id}, check->lives.data,
                                            life_count(check), sizeof(Life), compare_ids);
}

/* False unless the version, which may be NULL, is of an index that is building or ready. */
static bool read_index(const TreeKey *name, const Version *version, Index *index)
{
    if (!version_is_live(version)) {
        return false;
    }
    *index = catalog_index(tree_key_bytes(name), version_value(version));
    return index->info.state != INDEX_FAILED;
}

static bool fits_commit(const Index *index, CommitId commit)
{
    const IndexInfo *info = &index->info;
    bool building = info->state == INDEX_BUILDING;

    return info->id > 0 && info->id <= commit && (building || info->id < commit) &&
           (index->progress.size > 0) == (building && info->id < commit) &&
           info->ready == (info->state == INDEX_READY ? commit : 0) &&
           (info->state != INDEX_FAILED ||
            (stored_reply_is_sound(info->failure) && answer_status(info->failure) != STATUS_OK));
}

static bool goes_on_from(const Index *index, const Index *before)
{
    const IndexDefinition *a = &index->info.definition;
    const IndexDefinition *b = &before->info.definition;

    return before->info.state == INDEX_BUILDING && index->info.id == before->info.id &&
           bytes_equal(a->prefix, b->prefix) && bytes_equal(a->field, b->field) &&
           a->unique == b->unique &&
           (index->progress.size == 0 || bytes_compare(index->progress, before->progress) >= 0);
}

static Status note_lives(Check *check, const TreeKey *name)
{
    Views retained = image_views(check->database);
    CommitId continued = 0; /* the id of the index that the span after this one showed */

    for (Span span = spans_of(name, retained); span_next_live(&span);) {
        CommitId commit = span.version->commit;
        Index index = {0};
        Index before = {0};
        bool serves = read_index(name, span.version, &index);

        if (!fits_commit(&index, commit) ||
            (read_index(name, span.older, &before)
                 ? !goes_on_from(&index, &before)
                 : commit > retained.from && index.info.id != commit)) {
            return INCONSISTENT(check->error, "index %s cannot be as commit %" PRIu64 " leaves it",
                                text_quote(tree_key_bytes(name)).text, commit);
        }
        if (serves && index.info.id != continued) {
            Life life = {index.info, name, {max_u64(index.info.id, retained.from), span.views.to}};

            buffer_append(&check->lives, bytes_of(&life, sizeof life));
        }
        continued = serves && index.info.id < commit ? index.info.id : 0;
    }
    return STATUS_OK;
}

static Status check_definitions(Check *check)
{
    TreeCursor cursor;

    tree_seek(tree_of(check, SPACE_INDEXES), (Bytes){0}, &cursor);
    for (const TreeKey *name; (name = tree_next(&cursor)) != NULL;) {
        TRY(note_lives(check, name));
    }
    if (life_count(check) > 1) {
        qsort(check->lives.data, life_count(check), sizeof(Life), compare_ids);
    }
    for (size_t i = 1; i < life_count(check); i++) {
        if (life_at(check, i)->index.id == life_at(check, i - 1)->index.id) {
            return INCONSISTENT(check->error, "two indexes have the id %" PRIu64,
                                life_at(check, i)->index.id);
        }
    }
    return STATUS_OK;
}

static bool is_possible_clearing(const Check *check, CommitId id, const Span *span)
{
    Entry entry = version_entry(span->version, (Bytes){0});
    Clearing clearing = catalog_clearing(entry.value);
    const Life *life = find_life(check, id);

    if (version_is_live(span->older) &&
        bytes_compare(clearing.progress, catalog_clearing(version_value(span->older)).progress) <
            0) {
        return false;
    }
    return id < clearing.since && clearing.since == entry.created &&
           (life != NULL ? clearing.since == life->views.to
                         : clearing.since <= check->database->published.horizon);
}

static Status check_clearings(const Check *check)
{
    TreeCursor cursor;

    tree_seek(tree_of(check, SPACE_CLEARINGS), (Bytes){0}, &cursor);
    for (const TreeKey *key; (key = tree_next(&cursor)) != NULL;) {
        for (Span span = spans_of(key, image_views(check->database)); span_next_live(&span);) {
            if (!is_possible_clearing(check, load_u64(key->data), &span)) {
                return INCONSISTENT(check->error,
                                    "index %" PRIu64 " cannot be cleared as view %" PRIu64 " says",
                                    load_u64(key->data), span.views.from);
            }
        }
    }
    return STATUS_OK;
}

static bool build_has_passed(const Life *life, Bytes key, CommitId view)
{
    Index index;

    return read_index(life->name, chain_at(life->name, view), &index) &&
           (index.info.state == INDEX_READY || bytes_compare(key, index.progress) < 0);
}

static Status check_document(Check *check, Life *life, Bytes key, const Span *document)
{
    Indexing indexing =
        catalog_entry_key(&life->index, key, version_value(document->version), &check->entry_key);

    if (indexing == INDEXING_NONE) {
        return STATUS_OK;
    }
    /* Empty if the field is too long, and no entry's key is. */
    Bytes entry = buffer_bytes(&check->entry_key);
    const TreeKey *found = tree_find(tree_of(check, SPACE_ENTRIES), entry);

    for (Span span = spans_of(found, document->views); span_next(&span);) {
        if (version_is_live(span.version) &&
            catalog_entry_holder(entry, span.version).size == key.size) {
            life->given_views += views_count(span.views);
        } else if (build_has_passed(life, key, span.views.to - 1)) {
            return INCONSISTENT(check->error, "index %s lacks key %s at view %" PRIu64,
                                text_quote(life->index.definition.name).text, text_quote(key).text,
                                span.views.to - 1);
        }
    }
    return STATUS_OK;
}

static Status check_documents(Check *check, Life *life)
{
    Bytes prefix = life->index.definition.prefix;
    TreeCursor cursor;

    tree_seek(tree_of(check, SPACE_USER), prefix, &cursor);
    for (const TreeKey *key;
         (key = tree_next(&cursor)) != NULL && bytes_start_with(tree_key_bytes(key), prefix);) {
        for (Span span = spans_of(key, life->views); span_next_live(&span);) {
            TRY(check_document(check, life, tree_key_bytes(key), &span));
        }
    }
    return STATUS_OK;
}

static int compare_starts(const void *a, const void *b)
{
    CommitId first = ((const Views *)a)->from;
    CommitId second = ((const Views *)b)->from;

    return (first > second) - (first < second);
}

/* Ends the entries of one value. */
static Status check_held_in_turn(Check *check)
{
    Views *held = (Views *)(void *)check->held.data;
    size_t count = check->held.size / sizeof *held;

    check->held.size = 0;
    if (count < 2) {
        return STATUS_OK;
    }
    qsort(held, count, sizeof *held, compare_starts);
    for (size_t i = 1; i < count; i++) {
        if (held[i].from < held[i - 1].to) {
            const Life *life = find_life(check, load_u64(check->value.data));

            return INCONSISTENT(check->error,
                                "two keys share a value of unique index %s at view %" PRIu64,
                                text_quote(life->index.definition.name).text, held[i].from);
        }
    }
    return STATUS_OK;
}

static Status note_holder(Check *check, Bytes entry, const Version *version, Views views)
{
    Bytes value = bytes_of(entry.data, entry.size - catalog_entry_holder(entry, version).size);

    if (!bytes_equal(value, check->value)) {
        TRY(check_held_in_turn(check));
        check->value = value;
    }
    if (!bytes_equal(bytes_after(value, ID_BYTES), buffer_bytes(&check->nil))) {
        buffer_append(&check->held, bytes_of(&views, sizeof views));
    }
    return STATUS_OK;
}

static bool awaits_clearing(const Check *check, Bytes entry, CommitId view)
{
    const TreeKey *key = tree_find(tree_of(check, SPACE_CLEARINGS), bytes_of(entry.data, ID_BYTES));
    Bytes clearing = version_value(chain_at(key, view));

    return clearing.size > 0 && bytes_compare(catalog_clearing(clearing).progress, entry) <= 0;
}

static Status check_entry(Check *check, Bytes entry, const Span *span)
{
    CommitId id = load_u64(entry.data);
    Life *life = find_life(check, id);
    Views views = span->views;
    bool begins_in_life =
        life != NULL && views.from >= life->views.from && views.from < life->views.to;
    bool ends_in_life = begins_in_life && views.to <= life->views.to;

    if ((!begins_in_life && (life != NULL || views.from > check->database->published.horizon)) ||
        (!ends_in_life && !awaits_clearing(check, entry, views.to - 1))) {
        return INCONSISTENT(check->error,
                            "an entry from view %" PRIu64 " belongs to no index with the id "
                            "%" PRIu64,
                            views.from, id);
    }
    if (life == NULL) {
        return STATUS_OK;
    }
    views.to = min_u64(views.to, life->views.to);
    life->entry_views += views_count(views);
    return life->index.definition.unique ? note_holder(check, entry, span->version, views)
                                         : STATUS_OK;
}

static Status check_entries(Check *check)
{
    TreeCursor cursor;

    tree_seek(tree_of(check, SPACE_ENTRIES), (Bytes){0}, &cursor);
    for (const TreeKey *entry; (entry = tree_next(&cursor)) != NULL;) {
        for (Span span = spans_of(entry, image_views(check->database)); span_next_live(&span);) {
            TRY(check_entry(check, tree_key_bytes(entry), &span));
        }
    }
    return check_held_in_turn(check);
}

static Status check_all(Check *check)
{
    TRY(check_definitions(check));
    TRY(check_clearings(check));
    TRY(check_entries(check));
    for (size_t i = 0; i < life_count(check); i++) {
        Life *life = life_at(check, i);

        TRY(check_documents(check, life));
        if (life->given_views != life->entry_views) {
            return INCONSISTENT(check->error, "index %s has an entry that no key's value gives",
                                text_quote(life->index.definition.name).text);
        }
    }
    return STATUS_OK;
}

Status image_check_indexes(const Database *database, Error *error)
{
    Check check = {.database = database, .error = error};

    document_sort_key(ENCODED_NIL, &check.nil);
    Status status = check_all(&check);

    buffer_free(&check.lives);
    buffer_free(&check.entry_key);
    buffer_free(&check.nil);
    buffer_free(&check.held);
    return status;
}
