/* Random transactions, interleaved on three nodes, against a model that copies a whole table for
 * every commit, savepoint and open scan. SEED=N replays one run. */
#include "engine/tests/dice.h"
#include "node/client/tests/cluster.h"
#include "wal/base/memory.h"

#include <inttypes.h>

/* Keys run from "a" to "l". The index on field n covers them all. */
#define KEYS 12
#define VALUES 6
#define WRITES_MAX 24
#define SAVEPOINTS_MAX 4
#define STEPS 4000
#define SEEDS 3

typedef enum Shape {
    SHAPE_ABSENT,
    SHAPE_EMPTY,
    SHAPE_NUMBERED,
} Shape;

typedef struct Row {
    Shape shape;
    int n;
} Row;

typedef struct Table {
    Row rows[KEYS];
} Table;

typedef enum Verb {
    VERB_PUT,
    VERB_ADD,
    VERB_SET,
    VERB_UNSET,
    VERB_DELETE,
    VERB_DELETE_RANGE,
    VERB_COUNT,
} Verb;

typedef struct Edit {
    Verb verb;
    int key;
    int end; /* of a range */
    int n;
} Edit;

/* Keys, or values of n, from `from` up to `to`. */
typedef struct Listing {
    bool is_query;
    int from;
    int to;
    TideReadOptions options;
} Listing;

typedef struct Actor {
    TideClient *client;
    TideTransaction *transaction;
    TideTransactionOptions options;
    size_t view; /* as a place in the history */
    Edit edits[WRITES_MAX];
    size_t edit_count;
    uint64_t savepoints[SAVEPOINTS_MAX];
    size_t saved_counts[SAVEPOINTS_MAX];
    size_t savepoint_count;
    /* Keys whose change must refuse the commit, and keys whose change may. */
    unsigned must_guard;
    unsigned may_guard;
    TideIterator *open;
    char open_expected[256];
} Actor;

typedef struct Moment {
    uint64_t commit;
    Table table;
    unsigned changed;
} Moment;

typedef struct Model {
    Dice dice;
    Moment history[STEPS + 1];
    size_t newest;
    Actor actors[NODE_COUNT];
    size_t conflicts;
} Model;

static int pick(Model *model, int bound)
{
    return (int)roll(&model->dice, (uint64_t)bound);
}

static const char *key_name(int key)
{
    return text("%c", 'a' + key);
}

static unsigned keys_between(int from, int to)
{
    return from < to ? (1U << to) - (1U << from) : 0;
}

static const char *row_text(Row row)
{
    if (row.shape == SHAPE_NUMBERED) {
        return text("{'n':%d}", row.n);
    }
    return row.shape == SHAPE_EMPTY ? "{}" : "absent";
}

static unsigned keys_of(Edit edit)
{
    return keys_between(edit.key, edit.verb == VERB_DELETE_RANGE ? edit.end : edit.key + 1);
}

static Row edited(Row row, Edit edit)
{
    switch (edit.verb) {
    case VERB_PUT:
    case VERB_SET:
        return (Row){SHAPE_NUMBERED, edit.n};
    case VERB_ADD:
        return (Row){SHAPE_NUMBERED, row.n + edit.n % 3 - 1};
    case VERB_UNSET:
        return (Row){SHAPE_EMPTY};
    default:
        return (Row){SHAPE_ABSENT};
    }
}

/* Returns the keys that get a version. */
static unsigned apply_edits(Table *table, const Actor *actor)
{
    unsigned changed = 0;

    for (size_t i = 0; i < actor->edit_count; i++) {
        for (int key = 0; key < KEYS; key++) {
            if ((keys_of(actor->edits[i]) >> key & 1) != 0) {
                Row before = table->rows[key];

                table->rows[key] = edited(before, actor->edits[i]);
                changed |= (unsigned)(before.shape != SHAPE_ABSENT ||
                                      table->rows[key].shape != SHAPE_ABSENT)
                           << key;
            }
        }
    }
    return changed;
}

static Table seen_by(const Model *model, const Actor *actor)
{
    bool is_fresh = actor->options.isolation == TIDE_READ_COMMITTED;
    Table table = model->history[is_fresh ? model->newest : actor->view].table;

    if (!actor->options.hide_own_writes) {
        apply_edits(&table, actor);
    }
    return table;
}

static TideStatus send_edit(TideTransaction *transaction, Edit edit)
{
    TideBytes key = tide_text(key_name(edit.key));
    TideValue document = json(text("{'n':%d}", edit.n));

    switch (edit.verb) {
    case VERB_PUT:
        return tide_transaction_put(transaction, key, document);
    case VERB_ADD:
        return tide_transaction_add(transaction, key, "n", tide_int(edit.n % 3 - 1));
    case VERB_SET:
        return tide_transaction_patch(transaction, key, document, (TideValue){0});
    case VERB_UNSET:
        return tide_transaction_patch(transaction, key, (TideValue){0}, json("['n']"));
    case VERB_DELETE:
        return tide_transaction_delete(transaction, key);
    default:
        return tide_transaction_delete_range(transaction,
                                             tide_between(key, tide_text(key_name(edit.end))));
    }
}

static void edit(Model *model, Actor *actor)
{
    Edit made = {.verb = (Verb)pick(model, VERB_COUNT)};

    made.key = pick(model, KEYS);
    made.end = (int)min_u64(made.key + 1 + pick(model, 3), KEYS);
    made.n = pick(model, VALUES);
    if (actor->edit_count < WRITES_MAX) {
        assert_ok(send_edit(actor->transaction, made));
        actor->edits[actor->edit_count++] = made;
    }
}

static Listing choose_listing(Model *model)
{
    Listing listing = {.is_query = pick(model, 2), .options = {sizeof listing.options}};
    int bound = listing.is_query ? VALUES : KEYS;

    listing.from = pick(model, bound / 2);
    listing.to = listing.from + 1 + pick(model, bound - listing.from);
    listing.options.limit = (uint64_t)(pick(model, 3) == 0 ? pick(model, 4) : 0);
    listing.options.page_size = (uint64_t)pick(model, 5);
    listing.options.reverse = pick(model, 2);
    listing.options.keys_only = pick(model, 4) == 0;
    return listing;
}

static TideRange range_of(const Listing *listing)
{
    return BETWEEN(key_name(listing->from), key_name(listing->to));
}

static TideQuery query_of(const Listing *listing)
{
    return listing->to == listing->from + 1
               ? (TideQuery){"n", .equals = tide_double(listing->from)}
               : (TideQuery){"n", .from = tide_int(listing->from), .to = tide_int(listing->to)};
}

static const char *expect_listing(const Table *table, const Listing *listing)
{
    int places = (listing->to - listing->from) * KEYS;
    const char *result = "";
    uint64_t count = 0;

    for (int i = 0; i < places && (count == 0 || count != listing->options.limit); i++) {
        int place = listing->options.reverse ? places - 1 - i : i;
        int wanted = listing->from + place / KEYS;
        int key = place % KEYS;
        Row row = table->rows[key];

        if (listing->is_query ? row.shape == SHAPE_NUMBERED && row.n == wanted
                              : row.shape != SHAPE_ABSENT && key == wanted) {
            result = text("%s%s%s%s", result, count++ > 0 ? " " : "", key_name(key),
                          listing->options.keys_only ? "" : text("=%s", row_text(row)));
        }
    }
    return result;
}

static void finish_listing(Actor *actor)
{
    if (actor->open != NULL) {
        assert_string_equal(listed(actor->open), actor->open_expected);
        actor->open = NULL;
    }
}

/* It is read only when the next one opens, after whatever writes and rollbacks come between. */
static void open_listing(Model *model, Actor *actor)
{
    Listing listing = choose_listing(model);
    Table table = seen_by(model, actor);

    finish_listing(actor);
    snprintf(actor->open_expected, sizeof actor->open_expected, "%s",
             expect_listing(&table, &listing));
    assert_ok(listing.is_query ? tide_transaction_query(actor->transaction, query_of(&listing),
                                                        &listing.options, &actor->open)
                               : tide_transaction_scan(actor->transaction, range_of(&listing),
                                                       &listing.options, &actor->open));
    if (actor->options.isolation == TIDE_SERIALIZABLE) {
        unsigned keys = listing.is_query ? ~0U : keys_between(listing.from, listing.to);

        actor->may_guard |= keys;
        actor->must_guard |= !listing.is_query && listing.options.limit == 0 ? keys : 0;
    }
}

static void read_key(Model *model, Actor *actor)
{
    int key = pick(model, KEYS);
    unsigned written = 0;

    assert_string_equal(get_in(actor->transaction, key_name(key)),
                        row_text(seen_by(model, actor).rows[key]));
    for (size_t i = 0; i < actor->edit_count; i++) {
        written |= keys_of(actor->edits[i]);
    }
    if (actor->options.isolation == TIDE_SERIALIZABLE) {
        actor->may_guard |= 1U << key;
        actor->must_guard |= 1U << key & ~written;
    }
}

static void save_or_roll_back(Model *model, Actor *actor)
{
    size_t count = actor->savepoint_count;

    if (count == 0 || (count < SAVEPOINTS_MAX && pick(model, 2))) {
        actor->savepoints[count] = tide_transaction_savepoint(actor->transaction);
        actor->saved_counts[count] = actor->edit_count;
        actor->savepoint_count++;
        return;
    }
    size_t kept = (size_t)pick(model, (int)count);

    assert_ok(tide_transaction_rollback_to(actor->transaction, actor->savepoints[kept]));
    actor->edit_count = actor->saved_counts[kept];
    actor->savepoint_count = kept + 1;
    if (kept + 1 < count) {
        assert_refused(
            tide_transaction_rollback_to(actor->transaction, actor->savepoints[kept + 1]),
            TIDE_NOT_FOUND, "savepoint");
    }
}

static void start(Model *model, Actor *actor)
{
    *actor = (Actor){actor->client, .options = {sizeof actor->options}, .view = model->newest};
    actor->options.isolation = (TideIsolation)pick(model, 3);
    actor->options.hide_own_writes = pick(model, 10) == 0;
    if (actor->options.isolation != TIDE_READ_COMMITTED && pick(model, 5) == 0) {
        actor->view = (size_t)pick(model, (int)model->newest + 1);
        actor->options.view = tide_at(model->history[actor->view].commit);
    }
    assert_ok(tide_begin(actor->client, &actor->options, &actor->transaction));
}

static unsigned differing_keys(const Table *a, const Table *b)
{
    unsigned keys = 0;

    for (int key = 0; key < KEYS; key++) {
        keys |=
            (unsigned)(a->rows[key].shape != b->rows[key].shape || a->rows[key].n != b->rows[key].n)
            << key;
    }
    return keys;
}

/* A key that one commit makes and deletes again may or may not count as changed. */
static void check_commit(const Model *model, const Actor *actor, bool was_refused)
{
    unsigned written = 0;
    unsigned surely_changed = 0;
    unsigned perhaps_changed = 0;

    for (size_t i = 0; i < actor->edit_count; i++) {
        written |= keys_of(actor->edits[i]);
    }
    for (size_t i = actor->view + 1; i <= model->newest; i++) {
        perhaps_changed |= model->history[i].changed;
        surely_changed |= differing_keys(&model->history[i - 1].table, &model->history[i].table);
    }
    if (actor->options.isolation == TIDE_READ_COMMITTED || written == 0) {
        assert_false(was_refused);
    } else if (was_refused) {
        assert_int_not_equal(perhaps_changed & (written | actor->may_guard), 0);
    } else {
        assert_int_equal(surely_changed & (written | actor->must_guard), 0);
    }
}

static void commit(Model *model, Actor *actor)
{
    Moment next = model->history[model->newest];

    finish_listing(actor);

    TideStatus status = tide_transaction_commit(actor->transaction, &next.commit);
    actor->transaction = NULL;
    if (status != TIDE_CONFLICT) {
        assert_ok(status);
    }
    check_commit(model, actor, status == TIDE_CONFLICT);
    model->conflicts += status == TIDE_CONFLICT;
    if (status == TIDE_OK && actor->edit_count > 0) {
        assert_int_equal(next.commit, model->history[model->newest].commit + 1);
        next.changed = apply_edits(&next.table, actor);
        model->history[++model->newest] = next;
    }
}

static void roll_back(Actor *actor)
{
    tide_transaction_rollback(actor->transaction);
    tide_iterator_free(actor->open);
    *actor = (Actor){actor->client};
}

static void read_old_view(Model *model, TideClient *client)
{
    const Moment *moment = &model->history[pick(model, (int)model->newest + 1)];
    Listing listing = choose_listing(model);

    listing.options.view = tide_at(moment->commit);

    const char *found = listing.is_query ? query(client, query_of(&listing), &listing.options)
                                         : scan(client, range_of(&listing), &listing.options);
    assert_string_equal(found, expect_listing(&moment->table, &listing));
}

static void take_step(Model *model, Actor *actor)
{
    int choice = pick(model, 100);

    if (actor->transaction == NULL) {
        start(model, actor);
    } else if (choice < 35) {
        edit(model, actor);
    } else if (choice < 45) {
        read_key(model, actor);
    } else if (choice < 70) {
        open_listing(model, actor);
    } else if (choice < 85) {
        save_or_roll_back(model, actor);
    } else if (choice < 90) {
        read_old_view(model, actor->client);
    } else if (choice < 99) {
        commit(model, actor);
    } else {
        roll_back(actor);
    }
}

static void run(Cluster *cluster, uint64_t seed)
{
    Model *model = NEW(Model);

    print_message("SEED=%" PRIu64 "\n", seed);
    model->dice.seed = seed;
    assert_ok(tide_delete_range(cluster->client, tide_all(), NULL, &model->history[0].commit));
    for (size_t i = 0; i < NODE_COUNT; i++) {
        model->actors[i].client = cluster->nodes[i].client;
    }
    for (size_t i = 0; i < STEPS; i++) {
        take_step(model, &model->actors[pick(model, NODE_COUNT)]);
    }
    for (size_t i = 0; i < NODE_COUNT; i++) {
        roll_back(&model->actors[i]);
    }
    assert_true(model->newest > 50 && model->conflicts > 10);
    free(model);
}

static void transactions_agree_with_a_model(void **state)
{
    Cluster *cluster = *state;
    const char *chosen = getenv("SEED");

    assert_ok(tide_index_create(cluster->client, "n", tide_text(""), "n", false, NULL));
    for (uint64_t seed = 1; seed <= (chosen != NULL ? 1 : SEEDS); seed++) {
        run(cluster, chosen != NULL ? strtoull(chosen, NULL, 10) : seed);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cluster_test(transactions_agree_with_a_model)};

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
