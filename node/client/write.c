/* Writes outside a transaction, one at a time or in a batch. */
#include "node/client/batch.h"
#include "node/client/failure.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

TideBatch *tide_batch_new(void)
{
    return NEW(TideBatch);
}

static ItemMark open_write(TideBatch *batch, const char *operation, TideBytes key)
{
    ItemMark mark = fields_open_item(&batch->writes);

    fields_string(&batch->writes, "op", operation);
    fields_key(&batch->writes, "key", key);
    return mark;
}

static void add_value(Fields *fields, TideValue value, uint64_t lease)
{
    fields_value(fields, "value", value);
    if (lease != 0) {
        fields_number(fields, "lease", lease);
    }
}

void tide_batch_put(TideBatch *batch, TideBytes key, TideValue value)
{
    tide_batch_put_leased(batch, key, value, 0);
}

void tide_batch_put_leased(TideBatch *batch, TideBytes key, TideValue value, uint64_t lease)
{
    ItemMark mark = open_write(batch, "put", key);

    add_value(&batch->writes, value, lease);
    fields_close_item(&batch->writes, mark);
}

void tide_batch_delete(TideBatch *batch, TideBytes key)
{
    fields_close_item(&batch->writes, open_write(batch, "delete", key));
}

void tide_batch_delete_range(TideBatch *batch, TideRange range)
{
    ItemMark mark = fields_open_item(&batch->writes);

    fields_string(&batch->writes, "op", "delete_range");
    fields_range(&batch->writes, range);
    fields_close_item(&batch->writes, mark);
}

void tide_batch_add(TideBatch *batch, TideBytes key, const char *field, TideValue by)
{
    ItemMark mark = open_write(batch, "add", key);

    fields_value(&batch->writes, "by", by);
    if (field != NULL) {
        fields_string(&batch->writes, "field", field);
    }
    fields_close_item(&batch->writes, mark);
}

void tide_batch_patch(TideBatch *batch, TideBytes key, TideValue set, TideValue unset)
{
    ItemMark mark = open_write(batch, "patch", key);

    fields_optional(&batch->writes, "set", set);
    fields_optional(&batch->writes, "unset", unset);
    fields_close_item(&batch->writes, mark);
}

void tide_batch_require(TideBatch *batch, TideBytes key, TideCondition condition)
{
    fields_condition_item(&batch->conditions, key, condition);
}

void tide_batch_snapshot(TideBatch *batch, uint64_t view)
{
    batch->has_snapshot = true;
    batch->snapshot = view;
}

TideValue tide_batch_results(const TideBatch *batch)
{
    return value_of(buffer_bytes(&batch->results));
}

void tide_batch_clear(TideBatch *batch)
{
    fields_truncate(&batch->writes, (ItemMark){0});
    fields_truncate(&batch->conditions, (ItemMark){0});
    batch->has_snapshot = false;
    batch->results.size = 0;
}

void batch_release(TideBatch *batch)
{
    fields_free(&batch->writes);
    fields_free(&batch->reads);
    fields_free(&batch->conditions);
    buffer_free(&batch->results);
    batch->has_snapshot = false;
}

void tide_batch_free(TideBatch *batch)
{
    if (batch != NULL) {
        batch_release(batch);
        free(batch);
    }
}

typedef enum WriteTakes {
    TAKES_NEITHER,
    TAKES_CONDITION,
    TAKES_CONDITION_AND_LEASE,
} WriteTakes;

/* An option that would be ignored is refused: its user counts on it. */
static TideStatus choose_options(const TideWriteOptions *options, WriteTakes takes,
                                 TideWriteOptions *chosen)
{
    TIDE_TRY(options_copy(chosen, sizeof *chosen, options));
    if (chosen->lease != 0 && takes != TAKES_CONDITION_AND_LEASE) {
        return REFUSE(TIDE_BAD_REQUEST, "only a put takes a lease; use tide_batch_put_leased");
    }
    if (chosen->condition.kind != TIDE_ALWAYS && takes == TAKES_NEITHER) {
        return REFUSE(TIDE_BAD_REQUEST, "the condition has no key here; use tide_batch_require");
    }
    return TIDE_OK;
}

static TideStatus make_commit(const TideBatch *batch, const TideWriteOptions *options, Call **call)
{
    static const uint8_t empty_list[] = {0x90};
    TideWriteOptions chosen;

    TIDE_REQUIRE(batch);
    TIDE_TRY(choose_options(options, TAKES_NEITHER, &chosen));
    *call = call_new(OPERATION_COMMIT, chosen.timeout_ms);

    Fields *fields = &(*call)->fields;
    if (batch->writes.count == 0) {
        fields_value(fields, "writes", tide_encoded(empty_list, sizeof empty_list));
    }
    fields_list(fields, "writes", &batch->writes);
    fields_list(fields, "reads", &batch->reads);
    fields_list(fields, "if", &batch->conditions);
    if (batch->has_snapshot) {
        fields_number(fields, "snapshot", batch->snapshot);
    }
    return TIDE_OK;
}

TideStatus tide_commit(TideClient *client, TideBatch *batch, const TideWriteOptions *options,
                       uint64_t *commit)
{
    Call *call;
    Answer answer;

    give_number(commit, 0);
    TIDE_REQUIRE(batch);
    batch->results.size = 0;
    TIDE_TRY(make_commit(batch, options, &call));
    TIDE_TRY(call_run(client, call, &answer));
    buffer_assign(&batch->results, lookup_field(buffer_bytes(&answer.map), "results"));
    give_number(commit, answer.commit);
    buffer_free(&answer.map);
    return TIDE_OK;
}

TideStatus tide_commit_async(TideClient *client, const TideBatch *batch,
                             const TideWriteOptions *options, TideCallback *callback, void *context)
{
    Call *call;

    TIDE_TRY(make_commit(batch, options, &call));
    return call_run_async(client, call, callback, context);
}

static TideStatus make_put(TideBytes key, TideValue value, const TideWriteOptions *options,
                           Call **call)
{
    TideWriteOptions chosen;
    Fields conditions = {0};

    TIDE_TRY(choose_options(options, TAKES_CONDITION_AND_LEASE, &chosen));
    *call = call_new(OPERATION_PUT, chosen.timeout_ms);
    fields_key(&(*call)->fields, "key", key);
    add_value(&(*call)->fields, value, chosen.lease);
    fields_condition_item(&conditions, key, chosen.condition);
    fields_list(&(*call)->fields, "if", &conditions);
    fields_free(&conditions);
    return TIDE_OK;
}

TideStatus tide_put(TideClient *client, TideBytes key, TideValue value,
                    const TideWriteOptions *options, uint64_t *commit)
{
    Call *call;

    give_number(commit, 0);
    TIDE_TRY(make_put(key, value, options, &call));
    return call_run_for_commit(client, call, commit);
}

TideStatus tide_put_async(TideClient *client, TideBytes key, TideValue value,
                          const TideWriteOptions *options, TideCallback *callback, void *context)
{
    Call *call;

    TIDE_TRY(make_put(key, value, options, &call));
    return call_run_async(client, call, callback, context);
}

static TideValue first_result(const TideBatch *batch)
{
    TideItems results = tide_items(tide_batch_results(batch));
    TideValue found;
    TideValue number = {0};

    if (tide_items_next(&results, &found) && found.size <= sizeof number.head) {
        memcpy(number.head, found.data, found.size);
        number.head_size = (uint8_t)found.size;
    }
    return number;
}

/* Commits a batch of one write to `key`, and releases it. */
static TideStatus commit_one(TideClient *client, TideBatch *batch, TideBytes key,
                             const TideWriteOptions *options, TideValue *sum, uint64_t *commit)
{
    TideWriteOptions chosen;
    TideStatus status = choose_options(options, TAKES_CONDITION, &chosen);

    give_number(commit, 0);
    if (status == TIDE_OK) {
        tide_batch_require(batch, key, chosen.condition);
        status = tide_commit(client, batch, TIDE_WRITE(.timeout_ms = chosen.timeout_ms), commit);
    }
    if (sum != NULL) {
        *sum = first_result(batch);
    }
    batch_release(batch);
    return status;
}

TideStatus tide_delete(TideClient *client, TideBytes key, const TideWriteOptions *options,
                       uint64_t *commit)
{
    TideBatch batch = {0};

    tide_batch_delete(&batch, key);
    return commit_one(client, &batch, key, options, NULL, commit);
}

TideStatus tide_add(TideClient *client, TideBytes key, const char *field, TideValue by,
                    const TideWriteOptions *options, TideValue *sum, uint64_t *commit)
{
    TideBatch batch = {0};

    tide_batch_add(&batch, key, field, by);
    return commit_one(client, &batch, key, options, sum, commit);
}

TideStatus tide_patch(TideClient *client, TideBytes key, TideValue set, TideValue unset,
                      const TideWriteOptions *options, uint64_t *commit)
{
    TideBatch batch = {0};

    tide_batch_patch(&batch, key, set, unset);
    return commit_one(client, &batch, key, options, NULL, commit);
}

TideStatus tide_delete_range(TideClient *client, TideRange range, const TideWriteOptions *options,
                             uint64_t *commit)
{
    TideBatch batch = {0};

    tide_batch_delete_range(&batch, range);

    TideStatus status = tide_commit(client, &batch, options, commit);
    batch_release(&batch);
    return status;
}
