/* A transaction's life, its gets and writes, and its savepoints. */
#include "node/client/transaction.h"

#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <inttypes.h>

#define ATTEMPTS_DEFAULT 100
#define BACK_OFF_DOUBLINGS_MAX 7

typedef struct Savepoint {
    uint64_t id;
    ItemMark mark;
    Overlay overlay;
} Savepoint;

static TideStatus check_options(const TideTransactionOptions *options)
{
    if ((unsigned)options->isolation > TIDE_READ_COMMITTED) {
        return REFUSE(TIDE_BAD_REQUEST, "%d is no isolation level; give TIDE_SNAPSHOT or its like",
                      (int)options->isolation);
    }
    if (options->isolation == TIDE_READ_COMMITTED && options->view.kind != TIDE_VIEW_LINEARIZABLE) {
        return REFUSE(TIDE_BAD_REQUEST,
                      "read_committed takes a fresh view for each read; leave the view out");
    }
    return TIDE_OK;
}

TideStatus tide_begin(TideClient *client, const TideTransactionOptions *options,
                      TideTransaction **transaction)
{
    TideTransactionOptions chosen;

    TIDE_REQUIRE(transaction);
    *transaction = NULL;
    TIDE_REQUIRE(client);
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));
    TIDE_TRY(check_options(&chosen));

    Reader reader = {client, chosen.view, chosen.timeout_ms};
    if (chosen.isolation != TIDE_READ_COMMITTED) {
        reader.confirmed = chosen.confirmed;
        TIDE_TRY(reader_pin(&reader));
    } else if (chosen.confirmed != NULL) {
        *chosen.confirmed = true;
    }
    TideTransaction *made = NEW(TideTransaction);

    made->reader = reader;
    made->isolation = chosen.isolation;
    made->hides_own_writes = chosen.hide_own_writes;
    made->newest_view = reader.view.commit;
    list_init(&made->scans);
    *transaction = made;
    return TIDE_OK;
}

uint64_t tide_transaction_view(const TideTransaction *transaction)
{
    return transaction->reader.view.commit;
}

/* Takes back the closed item at `mark` if the transaction has had the same one before. */
static void drop_repeat(TideTransaction *transaction, Fields *list, ItemMark mark)
{
    Bytes item = bytes_after(buffer_bytes(&list->encoded), mark.offset);

    if (list->fault != FAULT_NONE) {
        return;
    }
    if (tree_find(transaction->reads, item) != NULL) {
        fields_truncate(list, mark);
    } else {
        tree_put(&transaction->reads, item, NULL);
    }
}

void transaction_close_read(TideTransaction *transaction, ItemMark mark)
{
    fields_close_item(&transaction->batch.reads, mark);
    drop_repeat(transaction, &transaction->batch.reads, mark);
}

void transaction_read_key(TideTransaction *transaction, Bytes key)
{
    ItemMark mark = fields_open_item(&transaction->batch.reads);

    fields_key(&transaction->batch.reads, "key", bytes_to_public(key));
    transaction_close_read(transaction, mark);
}

/* With no snapshot to check against, the key must still be as this read found it. */
static void guard_key(TideTransaction *transaction, TideBytes key, const TideEntry *entry)
{
    Fields *guards = &transaction->guards;
    ItemMark mark = fields_end(guards);

    fields_condition_item(guards, key, tide_if_commit(entry != NULL ? entry->commit : 0));
    drop_repeat(transaction, guards, mark);
}

static TideStatus get_committed(TideTransaction *transaction, TideBytes key, bool for_update,
                                TideEntry **entry, CommitId *view)
{
    TIDE_TRY(reader_get(&transaction->reader, key, entry, view));
    transaction->newest_view = max_u64(transaction->newest_view, *view);
    if (for_update && transaction->isolation == TIDE_READ_COMMITTED) {
        guard_key(transaction, key, *entry);
    } else if (for_update || transaction->isolation == TIDE_SERIALIZABLE) {
        transaction_read_key(transaction, bytes_from_public(key));
    }
    return TIDE_OK;
}

static TideStatus get(TideTransaction *transaction, TideBytes key, bool for_update,
                      TideEntry **entry)
{
    TIDE_REQUIRE(entry);
    *entry = NULL;
    TIDE_REQUIRE(transaction);

    Overlay overlay = transaction_overlay(transaction);
    /* What is no key takes the way of a committed read, which refuses it. */
    bool is_key = key.data != NULL && key.size > 0 && key.size <= KEY_BYTES_MAX;
    Write *write = is_key ? overlay_find(overlay, bytes_from_public(key)) : NULL;
    bool is_covered = is_key && overlay_covers(overlay, bytes_from_public(key));
    bool needs_base = write != NULL && write->first->needs_base;
    TideEntry *committed = NULL;
    CommitId view = 0;
    TideEntry own = {0};

    if (!is_covered || needs_base || for_update) {
        TIDE_TRY(get_committed(transaction, key, for_update, &committed, &view));
    }
    if (!is_covered) {
        *entry = committed;
        return TIDE_OK;
    }
    if (needs_base) {
        write_set_base(write, view, committed);
    }
    tide_entry_free(committed);
    if (write != NULL) {
        TIDE_TRY(write_resolve(write, &own));
    }
    *entry = value_is_given(own.value) ? entry_copy(&own) : NULL;
    return TIDE_OK;
}

TideStatus tide_transaction_get(TideTransaction *transaction, TideBytes key, TideEntry **entry)
{
    return get(transaction, key, false, entry);
}

TideStatus tide_transaction_get_for_update(TideTransaction *transaction, TideBytes key,
                                           TideEntry **entry)
{
    return get(transaction, key, true, entry);
}

static TideStatus check_write(const Fields *writes, ItemMark mark, Write **write)
{
    TIDE_TRY(fields_check(writes));
    if (writes->count > COMMIT_WRITES_MAX) {
        return REFUSE(TIDE_TOO_LARGE, "a transaction can hold %d writes; split it",
                      COMMIT_WRITES_MAX);
    }
    return write_new(bytes_after(buffer_bytes(&writes->encoded), mark.offset), write);
}

/* Lays the write that the batch has just gained over later reads, or takes it back. */
static TideStatus accept_write(TideTransaction *transaction)
{
    ItemMark mark = transaction->accepted;
    Write *write;
    TideStatus status = check_write(&transaction->batch.writes, mark, &write);

    if (status != TIDE_OK) {
        fields_truncate(&transaction->batch.writes, mark);
        return status;
    }
    transaction->accepted = fields_end(&transaction->batch.writes);
    buffer_append(&transaction->writes, bytes_of(&write, sizeof write));
    overlay_add(&transaction->overlay, write);
    transaction->needs_bases |= write->needs_base;
    return TIDE_OK;
}

TideStatus tide_transaction_put(TideTransaction *transaction, TideBytes key, TideValue value)
{
    return tide_transaction_put_leased(transaction, key, value, 0);
}

TideStatus tide_transaction_put_leased(TideTransaction *transaction, TideBytes key, TideValue value,
                                       uint64_t lease)
{
    TIDE_REQUIRE(transaction);
    tide_batch_put_leased(&transaction->batch, key, value, lease);
    return accept_write(transaction);
}

TideStatus tide_transaction_delete(TideTransaction *transaction, TideBytes key)
{
    TIDE_REQUIRE(transaction);
    tide_batch_delete(&transaction->batch, key);
    return accept_write(transaction);
}

TideStatus tide_transaction_delete_range(TideTransaction *transaction, TideRange range)
{
    TIDE_REQUIRE(transaction);
    tide_batch_delete_range(&transaction->batch, range);
    return accept_write(transaction);
}

TideStatus tide_transaction_add(TideTransaction *transaction, TideBytes key, const char *field,
                                TideValue by)
{
    TIDE_REQUIRE(transaction);
    tide_batch_add(&transaction->batch, key, field, by);
    return accept_write(transaction);
}

TideStatus tide_transaction_patch(TideTransaction *transaction, TideBytes key, TideValue set,
                                  TideValue unset)
{
    TIDE_REQUIRE(transaction);
    tide_batch_patch(&transaction->batch, key, set, unset);
    return accept_write(transaction);
}

TideStatus tide_transaction_require(TideTransaction *transaction, TideBytes key,
                                    TideCondition condition)
{
    TIDE_REQUIRE(transaction);

    Fields *conditions = &transaction->batch.conditions;
    ItemMark mark = fields_end(conditions);

    fields_condition_item(conditions, key, condition);

    TideStatus status = fields_check(conditions);
    if (status != TIDE_OK) {
        fields_truncate(conditions, mark);
    }
    return status;
}

uint64_t tide_transaction_savepoint(TideTransaction *transaction)
{
    Savepoint savepoint = {
        .id = ++transaction->last_savepoint,
        .mark = transaction->accepted,
        .overlay = overlay_retain(transaction->overlay),
    };

    buffer_append(&transaction->savepoints, bytes_of(&savepoint, sizeof savepoint));
    return savepoint.id;
}

static const Savepoint *savepoint_at(const TideTransaction *transaction, size_t place)
{
    return (const Savepoint *)(const void *)transaction->savepoints.data + place;
}

static void keep_savepoints(TideTransaction *transaction, size_t count)
{
    for (size_t i = count; i < transaction->savepoints.size / sizeof(Savepoint); i++) {
        overlay_release(savepoint_at(transaction, i)->overlay);
    }
    transaction->savepoints.size = count * sizeof(Savepoint);
}

static void keep_writes(TideTransaction *transaction, size_t count)
{
    Buffer *dropped = &transaction->dropped;

    buffer_append(dropped,
                  bytes_after(buffer_bytes(&transaction->writes), count * sizeof(Write *)));
    transaction->writes.size = count * sizeof(Write *);
    if (list_is_empty(&transaction->scans)) {
        for (size_t i = 0; i < dropped->size / sizeof(Write *); i++) {
            write_free(((Write **)(void *)dropped->data)[i]);
        }
        dropped->size = 0;
    }
    for (OwnIndex *index = transaction->indexes; index != NULL; index = index->next) {
        index->write_count = min_u64(index->write_count, count);
    }
}

TideStatus tide_transaction_rollback_to(TideTransaction *transaction, uint64_t savepoint)
{
    TIDE_REQUIRE(transaction);

    size_t count = transaction->savepoints.size / sizeof(Savepoint);
    while (count > 0 && savepoint_at(transaction, count - 1)->id > savepoint) {
        count--;
    }
    if (count == 0 || savepoint_at(transaction, count - 1)->id != savepoint) {
        return REFUSE(TIDE_NOT_FOUND,
                      "there is no savepoint %" PRIu64
                      "; a rollback drops those made after its own",
                      savepoint);
    }
    const Savepoint *kept = savepoint_at(transaction, count - 1);

    keep_savepoints(transaction, count);
    overlay_release(transaction->overlay);
    transaction->overlay = overlay_retain(kept->overlay);
    fields_truncate(&transaction->batch.writes, kept->mark);
    transaction->accepted = kept->mark;
    keep_writes(transaction, kept->mark.count);
    return TIDE_OK;
}

static void free_indexes(OwnIndex *index)
{
    while (index != NULL) {
        OwnIndex *next = index->next;

        free(index->name);
        buffer_free(&index->prefix);
        buffer_free(&index->field);
        tree_release(index->places);
        free(index);
        index = next;
    }
}

void tide_transaction_rollback(TideTransaction *transaction)
{
    if (transaction == NULL) {
        return;
    }
    transaction_end_scans(transaction);
    reader_release(&transaction->reader);
    keep_savepoints(transaction, 0);
    keep_writes(transaction, 0);
    overlay_release(transaction->overlay);
    tree_release(transaction->reads);
    free_indexes(transaction->indexes);
    batch_release(&transaction->batch);
    fields_free(&transaction->guards);
    buffer_free(&transaction->writes);
    buffer_free(&transaction->dropped);
    buffer_free(&transaction->savepoints);
    free(transaction);
}

/* A failed guard is a conflict, as it would be at the other levels. */
static TideStatus classify_failed_condition(size_t first_guard)
{
    const TideError *failure = tide_last_error();
    Bytes key = bytes_from_public(failure->key);
    Error error;

    if (lookup_number(value_bytes(failure->reply), "condition") < first_guard) {
        return TIDE_CONDITION_FAILED;
    }
    error_format(&error, STATUS_CONFLICT, "%s has changed since it was read for update",
                 text_quote(key).text);
    error_format_hint(&error, "run the transaction again");
    failure_record_key(&error, key);
    return TIDE_CONFLICT;
}

static TideStatus send_commit(TideTransaction *transaction, uint64_t *commit)
{
    TideBatch *batch = &transaction->batch;
    size_t first_guard = batch->conditions.count;

    if (batch->writes.count == 0) {
        fields_free(&batch->reads);
    } else if (transaction->isolation == TIDE_READ_COMMITTED) {
        fields_append(&batch->conditions, &transaction->guards);
    } else {
        tide_batch_snapshot(batch, transaction->reader.view.commit);
    }
    TideStatus status =
        tide_commit(transaction->reader.client, batch,
                    TIDE_WRITE(.timeout_ms = transaction->reader.timeout_ms), commit);

    return status == TIDE_CONDITION_FAILED ? classify_failed_condition(first_guard) : status;
}

TideStatus tide_transaction_commit(TideTransaction *transaction, uint64_t *commit)
{
    TideStatus status = TIDE_OK;

    give_number(commit, 0);
    TIDE_REQUIRE(transaction);
    transaction_end_scans(transaction);
    if (transaction->batch.writes.count > 0 || transaction->batch.conditions.count > 0) {
        status = send_commit(transaction, commit);
    } else {
        give_number(commit, transaction->newest_view);
    }
    tide_transaction_rollback(transaction);
    return status;
}

static TideStatus run_once(TideClient *client, const TideTransactionOptions *options,
                           TideTransactionFunction *function, void *context, uint64_t *commit)
{
    TideTransaction *transaction;

    TIDE_TRY(tide_begin(client, options, &transaction));

    TideStatus status = function(transaction, context);
    if (status != TIDE_OK) {
        tide_transaction_rollback(transaction);
        return status;
    }
    return tide_transaction_commit(transaction, commit);
}

TideStatus tide_transact(TideClient *client, const TideTransactionOptions *options,
                         TideTransactionFunction *function, void *context, uint64_t *commit)
{
    TideTransactionOptions chosen;

    give_number(commit, 0);
    TIDE_REQUIRE(function);
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    uint64_t attempts_max = chosen.attempts_max != 0 ? chosen.attempts_max : ATTEMPTS_DEFAULT;
    for (uint64_t attempt = 1;; attempt++) {
        TideStatus status = run_once(client, options, function, context, commit);

        if (status != TIDE_CONFLICT || attempt == attempts_max) {
            return status;
        }
        clock_sleep_ms(random_u64() % (UINT64_C(1) << min_u64(attempt, BACK_OFF_DOUBLINGS_MAX)));
    }
}
