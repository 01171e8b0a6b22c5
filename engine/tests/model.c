#include "engine/tests/model.h"

#include "wal/base/document.h"
#include "wal/base/memory.h"

#include <inttypes.h>
#include <stdio.h>

static const struct {
    const char *name;
    const char *prefix;
    const char *field;
    bool unique;
} INDEXES[MODEL_INDEXES] = {
    {"by_f", "a/", "f", false},
    {"by_h", "b/", "g.h", false},
    {"by_u", "", "u", true},
};

void model_fail(const Model *model, const char *condition, const char *file, int line)
{
    fprintf(stderr, "seed %" PRIu64 " fails with commit %" PRIu64 " staged\n", model->seed,
            model->newest);
    assertion_failed(condition, file, line);
}

void *model_allocate(Model *model, size_t size)
{
    void *block = memory_zeroed(1, size);

    buffer_append(&model->blocks, bytes_of(&block, sizeof block));
    return block;
}

Bytes model_keep(Model *model, Bytes bytes)
{
    void *copy = model_allocate(model, bytes.size);

    return bytes_of(bytes.size == 0 ? copy : memcpy(copy, bytes.data, bytes.size), bytes.size);
}

/* Keys come in pairs, of which one is a prefix of the other. The prefixes include the lowest and
 * the highest byte, which border on whatever the engine keeps for itself. */
static void name_keys(Model *model)
{
    static const char prefixes[] = {0, 'a', 'a', 'b', (char)0xff};
    char name[32];

    for (size_t i = 0; i < model->key_count; i++) {
        int length = snprintf(name, sizeof name, "?/%05zu", i / 2);

        name[0] = prefixes[i * COUNT_OF(prefixes) / model->key_count];
        model->keys[i] = model_keep(model, bytes_of(name, (size_t)length + i % 2));
    }
}

Model *model_create(uint64_t seed, size_t key_count, size_t commits_max)
{
    Model *model = NEW(Model);

    *model = (Model){.seed = seed, .key_count = key_count, .state_capacity = commits_max + 2};
    model->unversioned.format = FORMAT_FIRST;
    model->keys = model_allocate(model, key_count * sizeof(Bytes));
    model->states = model_allocate(model, model->state_capacity * sizeof(State));
    model->states[0].cells = model_allocate(model, key_count * sizeof(Cell *));
    name_keys(model);
    return model;
}

void model_destroy(Model *model)
{
    void **blocks = (void **)model->blocks.data;

    for (size_t i = 0; i < model->blocks.size / sizeof *blocks; i++) {
        free(blocks[i]);
    }
    buffer_free(&model->blocks);
    free(model);
}

IndexDefinition model_index_definition(size_t number)
{
    return (IndexDefinition){bytes_of_string(INDEXES[number].name),
                             bytes_of_string(INDEXES[number].prefix),
                             bytes_of_string(INDEXES[number].field), INDEXES[number].unique};
}

size_t model_index_number(Bytes name)
{
    size_t number = 0;

    while (!bytes_equal(name, bytes_of_string(INDEXES[number].name))) {
        number++;
        ASSERT(number < MODEL_INDEXES);
    }
    return number;
}

Bytes model_pin_name(size_t number)
{
    return bytes_of_string(number == 0 ? "first" : "second");
}

static int compare_keys(const void *a, const void *b)
{
    return bytes_compare(*(const Bytes *)a, *(const Bytes *)b);
}

size_t model_key_number(const Model *model, Bytes key)
{
    const Bytes *found = bsearch(&key, model->keys, model->key_count, sizeof key, compare_keys);

    EXPECT(model, found != NULL);
    return (size_t)(found - model->keys);
}

bool cell_is_live(const Cell *cell)
{
    return cell != NULL && !cell->entry.deleted;
}

static int compare_with_bound(Bytes sort_key, Bytes bound)
{
    Buffer bound_key = {0};
    bool sortable = document_sort_key(bound, &bound_key);

    ASSERT(sortable);
    int order = bytes_compare(sort_key, buffer_bytes(&bound_key));

    buffer_free(&bound_key);
    return order;
}

bool cell_in_index_range(const Cell *cell, const IndexRange *range)
{
    Bytes key = cell == NULL ? (Bytes){0} : cell->sort_keys[model_index_number(range->index)];

    return key.size > 0 &&
           (range->equals.size == 0 || compare_with_bound(key, range->equals) == 0) &&
           (range->from.size == 0 || compare_with_bound(key, range->from) >= 0) &&
           (range->to.size == 0 || compare_with_bound(key, range->to) < 0);
}

bool state_has_duplicates(const Model *model, const State *state, size_t index)
{
    if (!INDEXES[index].unique) {
        return false;
    }
    Bytes *values = memory_zeroed(model->key_count, sizeof *values);
    Buffer null = {0};
    size_t count = 0;
    bool found = false;
    bool sortable = document_sort_key(bytes_of_string("\xc0"), &null);

    ASSERT(sortable);
    for (size_t i = 0; i < model->key_count; i++) {
        Bytes value = state->cells[i] == NULL ? (Bytes){0} : state->cells[i]->sort_keys[index];

        if (value.size > 0 && !bytes_equal(value, buffer_bytes(&null))) {
            values[count++] = value;
        }
    }
    qsort(values, count, sizeof *values, compare_keys);
    for (size_t i = 1; i < count; i++) {
        found |= bytes_equal(values[i - 1], values[i]);
    }
    buffer_free(&null);
    free(values);
    return found;
}

State *model_next_state(Model *model)
{
    ASSERT(model->newest + 1 < model->state_capacity);
    State *state = &model->states[model->newest + 1];
    size_t size = model->key_count * sizeof(Cell *);
    const Cell **cells = state->cells != NULL ? state->cells : model_allocate(model, size);

    *state = model->states[model->newest];
    state->cells = memcpy(cells, state->cells, size);
    state->commit++;
    state->moment = model->now;
    state->has_digest = false;
    return state;
}

void model_put(Model *model, State *state, size_t key, Bytes value, LeaseId lease)
{
    /* Only a commit's end state counts, so a key that it deletes and puts again lives on. */
    const Cell *old = model->states[state->commit - 1].cells[key];
    Cell *cell = model_allocate(model, sizeof *cell);

    cell->entry = (Entry){model->keys[key], value, state->commit, state->commit, 1, lease};
    if (cell_is_live(old)) {
        cell->entry.created = old->entry.created;
        cell->entry.version = old->entry.version + 1;
    }
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        IndexDefinition index = model_index_definition(i);
        Buffer sort_key = {0};
        Bytes field;

        if (bytes_start_with(model->keys[key], index.prefix) &&
            document_field(value, index.field, &field) && document_sort_key(field, &sort_key)) {
            cell->sort_keys[i] = model_keep(model, buffer_bytes(&sort_key));
        }
        buffer_free(&sort_key);
    }
    state->cells[key] = cell;
}

void model_erase(Model *model, State *state, size_t key)
{
    const Cell *before = model->states[state->commit - 1].cells[key];

    /* A key that comes and goes within one commit leaves no trace. */
    if (!cell_is_live(before)) {
        state->cells[key] = before;
        return;
    }
    Cell *cell = model_allocate(model, sizeof *cell);

    cell->entry = (Entry){.key = model->keys[key], .commit = state->commit, .deleted = true};
    state->cells[key] = cell;
}

void model_end_lease(Model *model, State *state, size_t place)
{
    for (size_t i = 0; i < model->key_count; i++) {
        if (cell_is_live(state->cells[i]) &&
            state->cells[i]->entry.lease == state->leases[place].id) {
            model_erase(model, state, i);
        }
    }
    state->leases[place] = (ModelLease){0};
}

static void fault_if(Outcome *outcome, bool condition, Status status)
{
    outcome->faults |= condition ? 1U << status : 0;
}

size_t state_find_lease(const State *state, LeaseId id)
{
    size_t place = 0;

    while (place < MODEL_LEASES && state->leases[place].id != id) {
        place++;
    }
    return place;
}

Millis state_next_deadline(const State *state, const Unversioned *unversioned)
{
    Millis next_ms = UINT64_MAX;

    for (size_t i = 0; i < MODEL_LEASES; i++) {
        if (state->leases[i].id != 0) {
            next_ms = min_u64(next_ms, unversioned->deadlines_ms[i]);
        }
    }
    return next_ms;
}

static void edit(Model *model, const Write *write, Outcome *outcome)
{
    size_t key = model_key_number(model, write->key);
    const Cell *cell = outcome->state->cells[key];
    Entry old = cell_is_live(cell) ? cell->entry : (Entry){0};
    Buffer value = {0};
    Buffer sums = {0};
    Error error;

    buffer_append(&sums, outcome->results);
    Status status =
        write->kind == WRITE_ADD
            ? document_add(old.value, write->add.field, write->add.by, &value, &sums, &error)
            : document_patch(old.value, write->patch.set, write->patch.unset, &value, &error);

    fault_if(outcome, status != STATUS_OK, status);
    if (status == STATUS_OK) {
        model_put(model, outcome->state, key, model_keep(model, buffer_bytes(&value)), old.lease);
        outcome->results = model_keep(model, buffer_bytes(&sums));
    }
    buffer_free(&value);
    buffer_free(&sums);
}

static void apply_write(Model *model, const Write *write, Outcome *outcome)
{
    if (write->kind == WRITE_PUT) {
        if (write->put.lease != 0) {
            fault_if(outcome, state_find_lease(outcome->state, write->put.lease) == MODEL_LEASES,
                     STATUS_NOT_FOUND);
        }
        model_put(model, outcome->state, model_key_number(model, write->key), write->put.value,
                  write->put.lease);
    } else if (write->kind == WRITE_DELETE) {
        model_erase(model, outcome->state, model_key_number(model, write->key));
    } else if (write->kind == WRITE_DELETE_RANGE) {
        for (size_t i = 0; i < model->key_count; i++) {
            if (key_range_contains(write->range, model->keys[i])) {
                model_erase(model, outcome->state, i);
            }
        }
    } else {
        edit(model, write, outcome);
    }
}

static bool condition_holds(const Model *model, const Condition *condition)
{
    const Cell *cell = model->states[model->newest].cells[model_key_number(model, condition->key)];
    Entry entry = cell_is_live(cell) ? cell->entry : (Entry){0};

    switch (condition->kind) {
    case CONDITION_COMMIT:
        return entry.commit == condition->number;
    case CONDITION_VERSION:
        return entry.version == condition->number;
    case CONDITION_VALUE:
        return cell_is_live(cell) && document_equal(entry.value, condition->value);
    default:
        return cell_is_live(cell) == (condition->number == 1);
    }
}

static bool read_covers(const Model *model, const Read *read, CommitId snapshot, size_t key)
{
    if (read->kind != READ_INDEX) {
        return read->kind == READ_KEY ? bytes_equal(read->key, model->keys[key])
                                      : key_range_contains(read->range, model->keys[key]);
    }
    for (CommitId commit = snapshot; commit <= model->newest; commit++) {
        if (cell_in_index_range(model->states[commit].cells[key], &read->index)) {
            return true;
        }
    }
    return false;
}

static bool transaction_covers(const Model *model, const Transaction *transaction, size_t key)
{
    bool covers = false;

    for (size_t i = 0; i < transaction->write_count; i++) {
        const Write *write = &transaction->writes[i];

        covers |= write->kind == WRITE_DELETE_RANGE
                      ? key_range_contains(write->range, model->keys[key])
                      : bytes_equal(write->key, model->keys[key]);
    }
    for (size_t i = 0; i < transaction->read_count; i++) {
        covers |= read_covers(model, &transaction->reads[i], transaction->snapshot, key);
    }
    return covers;
}

static void check_snapshot(const Model *model, const Transaction *transaction, Outcome *outcome)
{
    const State *then = &model->states[transaction->snapshot];
    const State *now = &model->states[model->newest];

    fault_if(outcome, transaction->snapshot < model->horizon, STATUS_SNAPSHOT_TOO_OLD);
    for (size_t key = 0; key < model->key_count; key++) {
        fault_if(outcome,
                 now->cells[key] != then->cells[key] && transaction_covers(model, transaction, key),
                 STATUS_CONFLICT);
    }
    for (size_t i = 0; i < transaction->read_count; i++) {
        if (transaction->reads[i].kind == READ_INDEX) {
            size_t index = model_index_number(transaction->reads[i].index.index);
            bool dropped = now->indexes[index].id != then->indexes[index].id;

            fault_if(outcome, dropped, STATUS_CONFLICT);
            fault_if(outcome, dropped, STATUS_NOT_FOUND);
        }
    }
}

static void check_unique(const Model *model, Outcome *outcome)
{
    State *state = outcome->state;

    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        if (state->indexes[i].id != 0 && state_has_duplicates(model, state, i)) {
            fault_if(outcome, state->indexes[i].ready, STATUS_UNIQUE_VIOLATION);
            outcome->excuses |= 1U << STATUS_UNIQUE_VIOLATION;
            state->indexes[i].met_duplicates = true;
        }
    }
}

static void decide_transaction(Model *model, const Transaction *transaction, Outcome *outcome)
{
    if (transaction->has_snapshot) {
        check_snapshot(model, transaction, outcome);
    }
    for (size_t i = 0; i < transaction->condition_count; i++) {
        fault_if(outcome, !condition_holds(model, &transaction->conditions[i]),
                 STATUS_CONDITION_FAILED);
    }
    for (size_t i = 0; i < transaction->write_count; i++) {
        apply_write(model, &transaction->writes[i], outcome);
    }
    check_unique(model, outcome);
    outcome->changes = transaction->write_count > 0;
}

static void decide_index(const Model *model, const Proposal *proposal, Outcome *outcome)
{
    size_t number = model_index_number(proposal->index.name);
    ModelIndex *index = &outcome->state->indexes[number];

    if (proposal->kind == PROPOSE_INDEX_DROP) {
        fault_if(outcome, index->id == 0, STATUS_NOT_FOUND);
        *index = (ModelIndex){0};
    } else if (index->id == 0) {
        index->id = outcome->state->commit;
        index->met_duplicates = state_has_duplicates(model, outcome->state, number);
    } else {
        fault_if(outcome, proposal->index.unique != INDEXES[number].unique, STATUS_BAD_REQUEST);
        outcome->changes = false;
    }
}

static void decide_pin(const Model *model, const Proposal *proposal, Outcome *outcome)
{
    ModelPin *pin = &outcome->state->pins[bytes_equal(proposal->pin.name, model_pin_name(1))];
    CommitId view = proposal->pin.has_view ? proposal->pin.view : model->newest;

    if (proposal->kind == PROPOSE_PIN_DROP) {
        fault_if(outcome, !pin->exists, STATUS_NOT_FOUND);
        *pin = (ModelPin){0};
        return;
    }
    fault_if(outcome, view < model->horizon, STATUS_SNAPSHOT_TOO_OLD);
    fault_if(outcome, pin->exists && pin->view != view, STATUS_BAD_REQUEST);
    outcome->changes = !pin->exists;
    *pin = (ModelPin){true, view};
}

/* If a native grant's commit id is taken, the lease is left with id 0, for the engine to choose. */
static void decide_grant(const Model *model, const Proposal *proposal, Outcome *outcome)
{
    State *state = outcome->state;
    bool chosen = proposal->kind == PROPOSE_LEASE_CREATE;
    LeaseId id = chosen ? proposal->lease.id : state->commit;
    bool taken = state_find_lease(state, id) < MODEL_LEASES;

    if (chosen && taken) {
        fault_if(outcome, true, STATUS_CONDITION_FAILED);
        outcome->cause = CAUSE_LEASE_EXISTS;
        return;
    }
    outcome->lease = state_find_lease(state, 0);
    ASSERT(outcome->lease < MODEL_LEASES);
    state->leases[outcome->lease] = (ModelLease){taken ? 0 : id, proposal->lease.ttl_ms};
    outcome->unversioned.deadlines_ms[outcome->lease] =
        model->now.cluster_ms + proposal->lease.ttl_ms;
}

static void decide_lease(Model *model, const Proposal *proposal, Outcome *outcome)
{
    size_t place = outcome->lease = state_find_lease(outcome->state, proposal->lease.id);

    if (place == MODEL_LEASES) {
        fault_if(outcome, true, STATUS_NOT_FOUND);
    } else if (proposal->kind == PROPOSE_LEASE_REVOKE) {
        model_end_lease(model, outcome->state, place);
    } else if (proposal->kind == PROPOSE_LEASE_RENEW) {
        outcome->unversioned.deadlines_ms[place] =
            model->now.cluster_ms + outcome->state->leases[place].ttl_ms;
        outcome->changes = model->unversioned.format < FORMAT_RENEWALS;
    } else {
        outcome->changes = false;
    }
}

static void decide_vacuum(const Model *model, CommitId wish, Outcome *outcome)
{
    for (size_t i = 0; i < MODEL_PINS; i++) {
        if (outcome->state->pins[i].exists) {
            wish = min_u64(wish, outcome->state->pins[i].view);
        }
    }
    outcome->horizon = max_u64(model->horizon, min_u64(wish, model->newest));
    outcome->changes = false;
}

Outcome model_decide(Model *model, const Proposal *proposal)
{
    Outcome outcome = {.changes = true,
                       .state = model_next_state(model),
                       .horizon = model->horizon,
                       .unversioned = model->unversioned};

    if (proposal->kind >= PROPOSE_TXN && model->unversioned.format < FORMAT_ETCD) {
        return (Outcome){.faults = 1U << STATUS_BAD_REQUEST, .cause = CAUSE_FORMAT};
    }
    switch (proposal->kind) {
    case PROPOSE_TXN:
        model_decide_txn(model, &proposal->txn.root, &outcome);
        if (outcome.faults == 0) {
            check_unique(model, &outcome);
        }
        break;
    case PROPOSE_COMPACT:
        model_decide_compact(model, proposal->compact_to, &outcome);
        break;
    case PROPOSE_FORMAT:
        outcome.unversioned.format = proposal->format;
        outcome.changes = false;
        break;
    case PROPOSE_LEASE_GRANT:
    case PROPOSE_LEASE_CREATE:
        decide_grant(model, proposal, &outcome);
        break;
    case PROPOSE_COMMIT:
        decide_transaction(model, &proposal->transaction, &outcome);
        break;
    case PROPOSE_INDEX_CREATE:
    case PROPOSE_INDEX_DROP:
        decide_index(model, proposal, &outcome);
        break;
    case PROPOSE_PIN_CREATE:
    case PROPOSE_PIN_DROP:
        decide_pin(model, proposal, &outcome);
        break;
    case PROPOSE_VACUUM:
        decide_vacuum(model, proposal->horizon, &outcome);
        break;
    default:
        ASSERT(proposal->kind != PROPOSE_CHORE);
        decide_lease(model, proposal, &outcome);
    }
    return outcome;
}
