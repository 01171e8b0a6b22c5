/* Compares what a view gives with the model. Walks are stopped at random and resumed. */
#include "engine/tests/model.h"

#include "wal/base/memory.h"

typedef enum WalkKind {
    SCAN,
    QUERY,
    HISTORY,
    CHANGES,
} WalkKind;

typedef struct Check {
    const Model *model;
    View *view;
    Dice *dice;
    WalkKind kind;
    KeyRange range;
    IndexRange index;
    size_t key;
    CommitId after;
    bool reverse;

    const Cell **expected;
    size_t count;
    size_t seen;
    Buffer position;
} Check;

static bool entries_equal(const Entry *a, const Entry *b)
{
    return bytes_equal(a->key, b->key) && a->commit == b->commit && a->deleted == b->deleted &&
           (a->deleted || (bytes_equal(a->value, b->value) && a->created == b->created &&
                           a->version == b->version && a->lease == b->lease));
}

static const State *state_of(const Check *check)
{
    return &check->model->states[check->view->commit];
}

static void expect(Check *check, const Cell *cell)
{
    if (check->count % 256 == 0) {
        check->expected = memory_resize(check->expected, check->count + 256, sizeof(Cell *));
    }
    check->expected[check->count++] = cell;
}

/* The changes of one commit come in any order: brings the expected one to the front. */
static void expect_next(Check *check, const Entry *entry)
{
    const Cell **next = &check->expected[check->seen];

    for (const Cell **other = next;
         other < check->expected + check->count && (*other)->entry.commit == entry->commit;
         other++) {
        if (bytes_equal((*other)->entry.key, entry->key)) {
            const Cell *found = *other;

            *other = *next;
            *next = found;
            return;
        }
    }
}

static bool visit(void *context, const Entry *entry, Bytes position)
{
    Check *check = context;

    EXPECT(check->model, check->seen < check->count);
    if (check->kind == CHANGES) {
        expect_next(check, entry);
    }
    size_t place = check->reverse ? check->count - 1 - check->seen : check->seen;

    EXPECT(check->model, entries_equal(entry, &check->expected[place]->entry));
    check->seen++;
    check->position.size = 0;
    buffer_append(&check->position, position);
    return !one_in(check->dice, 10);
}

static Walk walk_once(Check *check, const WalkOptions *options)
{
    Walk walk;
    Error error;

    switch (check->kind) {
    case SCAN:
        return view_scan(check->view, check->range, options);
    case QUERY:
        EXPECT(check->model,
               view_query(check->view, &check->index, options, &walk, &error) == STATUS_OK);
        return walk;
    case HISTORY:
        return view_history(check->view, check->model->keys[check->key], options);
    default:
        return view_changes(check->view, check->after, check->range, options);
    }
}

static void walk_and_compare(Check *check)
{
    Walk walk = WALK_STOPPED;
    Buffer after = {0};

    while (walk == WALK_STOPPED) {
        after.size = 0;
        buffer_append(&after, buffer_bytes(&check->position));
        walk = walk_once(check, &(WalkOptions){check->reverse, buffer_bytes(&after), visit, check});
    }
    EXPECT(check->model, walk == WALK_ENDED ? check->seen == check->count : !check->view->patient);
    buffer_free(&after);
    buffer_free(&check->position);
    free(check->expected);
}

static void check_get(Check check)
{
    const Cell *cell = state_of(&check)->cells[check.key];
    Entry entry;

    EXPECT(check.model,
           view_get(check.view, check.model->keys[check.key], &entry) == cell_is_live(cell));
    EXPECT(check.model, !cell_is_live(cell) || entries_equal(&entry, &cell->entry));
}

static void check_scan(Check check)
{
    check.kind = SCAN;
    check.reverse = one_in(check.dice, 2);
    for (size_t i = 0; i < check.model->key_count; i++) {
        const Cell *cell = state_of(&check)->cells[i];

        if (cell_is_live(cell) && key_range_contains(check.range, cell->entry.key)) {
            expect(&check, cell);
        }
    }
    walk_and_compare(&check);
}

static int compare_in_index(const void *left, const void *right, void *number)
{
    const Cell *a = *(const Cell *const *)left;
    const Cell *b = *(const Cell *const *)right;
    size_t index = *(size_t *)number;
    int order = bytes_compare(a->sort_keys[index], b->sort_keys[index]);

    return order != 0 ? order : bytes_compare(a->entry.key, b->entry.key);
}

static void check_query(Check check)
{
    size_t index = model_index_number(check.index.index);
    Walk walk;
    Error error;

    if (!state_of(&check)->indexes[index].ready) {
        WalkOptions options = {.visit = visit, .context = &check};

        EXPECT(check.model,
               view_query(check.view, &check.index, &options, &walk, &error) == STATUS_NOT_FOUND);
        return;
    }
    check.kind = QUERY;
    check.reverse = one_in(check.dice, 2);
    for (size_t i = 0; i < check.model->key_count; i++) {
        if (cell_in_index_range(state_of(&check)->cells[i], &check.index)) {
            expect(&check, state_of(&check)->cells[i]);
        }
    }
    if (check.count > 0) {
        qsort_r(check.expected, check.count, sizeof(Cell *), compare_in_index, &index);
    }
    walk_and_compare(&check);
}

static void check_history(Check check)
{
    const Cell *cell = state_of(&check)->cells[check.key];

    check.kind = HISTORY;
    while (cell != NULL && cell->entry.commit > check.view->horizon) {
        expect(&check, cell);
        cell = check.model->states[cell->entry.commit - 1].cells[check.key];
    }
    if (cell_is_live(cell)) {
        expect(&check, cell);
    }
    walk_and_compare(&check);
}

static void expect_changes_of(Check *check, CommitId commit)
{
    for (size_t i = 0; i < check->model->key_count; i++) {
        const Cell *cell = check->model->states[commit].cells[i];

        if (cell != check->model->states[commit - 1].cells[i] &&
            key_range_contains(check->range, check->model->keys[i])) {
            expect(check, cell);
        }
    }
}

static void check_changes(Check check)
{
    check.kind = CHANGES;
    for (CommitId commit = check.after + 1; commit <= check.view->commit; commit++) {
        expect_changes_of(&check, commit);
    }
    walk_and_compare(&check);
}

static void check_commit_info(Check check, CommitId commit)
{
    bool known = commit >= max_u64(check.view->horizon, 1) && commit <= check.view->commit;
    CommitInfo info;

    EXPECT(check.model, view_commit_info(check.view, commit, &info) == known);
    if (known) {
        expect_changes_of(&check, commit);
        EXPECT(check.model, info.writes == check.count);
        EXPECT(check.model, info.wall_ms == check.model->states[commit].moment.wall_ms);
        free(check.expected);
    }
}

static void list_index(void *listed, const IndexInfo *info)
{
    ((CommitId *)listed)[model_index_number(info->definition.name)] += info->id;
}

static void count_pin(void *count, const NamedPin *pin)
{
    (void)pin;
    ++*(size_t *)count;
}

static void check_catalog(Check check)
{
    CommitId listed[MODEL_INDEXES] = {0};
    size_t pin_count = 0;

    view_each_index(check.view, list_index, listed);
    view_each_named_pin(check.view, count_pin, &pin_count);
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        const ModelIndex *index = &state_of(&check)->indexes[i];
        IndexInfo info;
        bool exists = view_index(check.view, model_index_definition(i).name, &info) &&
                      info.state != INDEX_FAILED;

        EXPECT(check.model, exists == (index->id != 0) && listed[i] == index->id);
        EXPECT(check.model,
               !exists || (info.id == index->id && (info.state == INDEX_READY) == index->ready));
    }
    for (size_t i = 0; i < MODEL_PINS; i++) {
        const ModelPin *pin = &state_of(&check)->pins[i];
        NamedPin named;

        EXPECT(check.model, view_named_pin(check.view, model_pin_name(i), &named) == pin->exists);
        EXPECT(check.model, !pin->exists || named.view == pin->view);
        pin_count -= pin->exists;
    }
    EXPECT(check.model, pin_count == 0);
}

static void check_compare(Check check)
{
    Compare compare = random_compare(check.model, state_of(&check), check.dice);
    bool holds = false;

    EXPECT(check.model, view_compare(check.view, &compare, model_plain, &holds)
                            ? holds == state_passes(check.model, state_of(&check), &compare)
                            : !check.view->patient);
}

static bool count_lease(void *context, LeaseId id, uint64_t owner)
{
    Check *check = context;

    EXPECT(check->model, id != 0 && state_find_lease(state_of(check), id) < MODEL_LEASES);
    EXPECT(check->model, owner == 0);
    check->seen++;
    return true;
}

static bool visit_leased_key(void *context, Bytes key)
{
    Check *check = context;

    EXPECT(check->model, check->seen < check->count &&
                             bytes_equal(key, check->expected[check->seen++]->entry.key));
    return true;
}

static void check_leased_keys(Check check, LeaseId lease)
{
    for (size_t i = 0; i < check.model->key_count; i++) {
        const Cell *cell = state_of(&check)->cells[i];

        if (cell_is_live(cell) && cell->entry.lease == lease) {
            expect(&check, cell);
        }
    }
    Walk walk = view_each_leased_key(check.view, lease, visit_leased_key, &check);
    EXPECT(check.model, walk == WALK_ENDED ? check.seen == check.count : !check.view->patient);
    free(check.expected);
}

static void check_leases(Check check)
{
    const ModelLease *leases = state_of(&check)->leases;
    size_t count = 0;

    for (size_t i = 0; i < MODEL_LEASES; i++) {
        if (leases[i].id != 0) {
            check_leased_keys(check, leases[i].id);
            count++;
        }
    }
    Walk walk = view_each_lease(check.view, count_lease, &check);
    EXPECT(check.model, walk == WALK_ENDED ? check.seen == count : !check.view->patient);
}

void check_some_reads(const Model *model, View *view, Dice *dice)
{
    Check check = {model, view, dice};

    EXPECT(model, view->horizon <= view->commit);
    check.range = random_range(model, dice);
    check.index = random_index_range(roll(dice, MODEL_INDEXES), dice);
    check.key = roll(dice, model->key_count);
    check.after = view->commit - roll(dice, min_u64(view->commit - view->horizon, 20) + 1);
    check_get(check);
    check_scan(check);
    check_query(check);
    check_history(check);
    check_changes(check);
    check_commit_info((Check){model, view, .range.from = model->keys[0]},
                      check.after + roll(dice, 3) - 1);
    check_catalog(check);
    check_compare(check);
    check_leases(check);
}

void check_all_reads(const Model *model, View *view, Dice *dice)
{
    Check check = {model, view, dice, .after = view->horizon};

    check_scan(check);
    check.range.from = model->keys[0];
    check_changes(check);
    check_catalog(check);
    check_leases(check);
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        check.index = (IndexRange){.index = model_index_definition(i).name};
        check_query(check);
    }
    for (check.key = 0; check.key < model->key_count; check.key++) {
        check_get(check);
        check_history(check);
    }
}

void check_digest(Model *model, View *view)
{
    State *state = &model->states[view->commit];
    uint8_t digest[DIGEST_BYTES];

    EXPECT(model, view_digest(view, digest) == WALK_ENDED);
    EXPECT(model, !state->has_digest || memcmp(digest, state->digest, DIGEST_BYTES) == 0);
    memcpy(state->digest, digest, DIGEST_BYTES);
    state->has_digest = true;

    const State *other = &model->states[view->commit - min_u64(view->commit, 1)];

    if (other->has_digest &&
        memcmp(state->cells, other->cells, model->key_count * sizeof(Cell *)) != 0) {
        EXPECT(model, memcmp(digest, other->digest, DIGEST_BYTES) != 0);
    }
}
