#include "jepsen/sim/checks/audit.h"

#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/model/rules.h"
#include "jepsen/sim/probe.h"
#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

typedef struct Comparison {
    const Snapshot *snapshot;
    size_t keys[KEYS];
    size_t count;
    size_t matched;
} Comparison;

static bool value_matches(Bytes value, const Cell *cell)
{
    if (cell->is_text) {
        PlainText plain = wire_plain_text(cell->errand, cell->number);
        Item item;

        return unpack_item(&value, &item) &&
               item.type == (cell->number % 2 == 1 ? ITEM_BIN : ITEM_STR) &&
               bytes_equal(item.bytes, bytes_of_string(plain.text));
    }
    return lookup_number_or(value, "n", UINT64_MAX) == cell->number &&
           lookup_number(value, "errand") == cell->errand &&
           lookup_bytes(value, "pad").size == cell->padding;
}

bool audit_entry_matches(const Entry *entry, size_t key, const Cell *cell)
{
    if (!bytes_equal(entry->key, wire_key(key)) || entry->commit != cell->changed ||
        entry->deleted == cell->live) {
        return false;
    }
    return entry->deleted || (entry->created == cell->created && entry->version == cell->version &&
                              entry->lease == cell->lease && value_matches(entry->value, cell));
}

size_t audit_expected_keys(const Snapshot *snapshot, const Errand *errand, size_t keys[KEYS])
{
    const Cell *cells = snapshot->cells;
    bool by_number = errand->kind == ERRAND_QUERY;
    size_t count = 0;

    for (size_t key = 0; key < KEYS; key++) {
        if (by_number ? !rules_index_covers(errand->index, key, &cells[key], errand->numbers)
                      : !cells[key].live || !span_contains(errand->keys, key)) {
            continue;
        }
        size_t place = count++;
        for (; by_number && place > 0 && cells[keys[place - 1]].number > cells[key].number;
             place--) {
            keys[place] = keys[place - 1];
        }
        keys[place] = key;
    }
    for (size_t i = 0; errand->reverse && i < count / 2; i++) {
        size_t key = keys[i];

        keys[i] = keys[count - 1 - i];
        keys[count - 1 - i] = key;
    }
    return count;
}

static bool compare_entry(void *context, const Entry *entry, Bytes position)
{
    Comparison *comparison = context;

    (void)position;
    if (comparison->matched == comparison->count) {
        return false;
    }
    size_t key = comparison->keys[comparison->matched++];
    return audit_entry_matches(entry, key, &comparison->snapshot->cells[key]);
}

static bool scan_matches(View *view, const Snapshot *snapshot)
{
    static const Errand everything = {.kind = ERRAND_SCAN, .keys = {0, KEYS}};
    Comparison comparison = {snapshot};
    WalkOptions options = {.visit = compare_entry, .context = &comparison};

    comparison.count = audit_expected_keys(snapshot, &everything, comparison.keys);
    return view_scan(view, (KeyRange){0}, &options) == WALK_ENDED &&
           comparison.matched == comparison.count;
}

static bool index_matches(View *view, const Snapshot *snapshot, IndexName index)
{
    Errand everything = {.kind = ERRAND_QUERY, .index = index, .numbers = {0, UINT64_MAX}};
    Comparison comparison = {snapshot};
    WalkOptions options = {.visit = compare_entry, .context = &comparison};
    Walk walk = WALK_ENDED;
    Error error;

    comparison.count = audit_expected_keys(snapshot, &everything, comparison.keys);
    if (view_query(view, &(IndexRange){wire_index(index)}, &options, &walk, &error) != STATUS_OK) {
        return snapshot->indexes[index].ready == 0;
    }
    return snapshot->indexes[index].ready != 0 && walk == WALK_ENDED &&
           comparison.matched == comparison.count;
}

static bool digest_matches(View *view, Snapshot *snapshot)
{
    uint8_t digest[DIGEST_BYTES];
    Walk walk = view_digest(view, digest);

    ASSERT(walk == WALK_ENDED);
    if (!snapshot->has_digest) {
        snapshot->has_digest = true;
        memcpy(snapshot->digest, digest, sizeof digest);
    }
    return memcmp(snapshot->digest, digest, sizeof digest) == 0;
}

static void audit_view(Model *model, const Machine *machine, CommitId commit)
{
    Sim *sim = machine->sim;
    Snapshot *snapshot = model_at(model, commit);
    Pin *pin;
    View view;
    Error error;
    Status pinned = pin_take(probe_engine(machine->replica), commit, &pin, &error);

    REQUIRE(sim, pinned == STATUS_OK, "node %u cannot open view %" PRIu64 ": %s", machine->id,
            commit, error.message);
    view_open_pinned(pin, true, &view);
    const char *wrong = !scan_matches(&view, snapshot)                  ? "entries"
                        : !index_matches(&view, snapshot, INDEX_PLAIN)  ? "plain index"
                        : !index_matches(&view, snapshot, INDEX_UNIQUE) ? "unique index"
                        : !digest_matches(&view, snapshot)              ? "digest"
                                                                        : NULL;
    view_close(&view);
    pin_release(pin);
    REQUIRE(sim, wrong == NULL, "node %u shows the wrong %s at view %" PRIu64, machine->id, wrong,
            commit);
}

void audit_all_views(Model *model, const Machine *machine)
{
    const Engine *engine = probe_engine(machine->replica);

    for (CommitId view = engine_horizon(engine); view <= engine_published(engine); view++) {
        audit_view(model, machine, view);
    }
}

/* What no view shows, whenever the node has staged just what is committed. */
static void audit_unversioned(Ledger *ledger, const Model *model, const Machine *machine)
{
    Sim *sim = machine->sim;
    Witness *witness = ledger_edit_witness(ledger, machine);
    const Engine *engine = probe_engine(machine->replica);

    witness->format = engine_published_format(engine);
    if (witness->state.committed != ledger->committed ||
        probe_staged(machine->replica) != ledger->committed || probe_is_staging(machine->replica)) {
        return;
    }
    REQUIRE(sim, engine_staged_format(engine) == model->format, "node %u has the wrong format",
            machine->id);
    REQUIRE(sim, engine_next_deadline(engine) == leases_next_deadline(&model->leases),
            "node %u has the wrong deadline for a lease: %" PRIu64 " for %" PRIu64, machine->id,
            engine_next_deadline(engine), leases_next_deadline(&model->leases));
}

static void audit_compacted(const Model *model, const Machine *machine)
{
    CommitId expected = model_compacted(model, probe_published(machine->replica));
    View view;
    Error error;
    Status opened = view_open(probe_engine(machine->replica), VIEW_NEWEST, &view, &error);

    ASSERT(opened == STATUS_OK);
    CommitId mark = view_compacted(&view);
    view_close(&view);
    REQUIRE(machine->sim, mark == expected,
            "node %u has the wrong compaction mark: %" PRIu64 " for %" PRIu64, machine->id, mark,
            expected);
}

void audit_progress(Ledger *ledger, Model *model, const Machine *machine)
{
    Sim *sim = machine->sim;
    Witness *witness = ledger_edit_witness(ledger, machine);
    const Engine *engine = probe_engine(machine->replica);
    CommitId published = engine_published(engine);
    CommitId horizon = engine_horizon(engine);

    audit_unversioned(ledger, model, machine);
    if (probe_published(machine->replica) <= ledger->committed) {
        audit_compacted(model, machine);
    }
    if (published == witness->published && horizon == witness->horizon) {
        return;
    }
    REQUIRE(sim, published <= model_newest(model) && horizon <= model->horizon,
            "node %u publishes commit %" PRIu64 " and horizon %" PRIu64
            " before a majority has made them durable",
            machine->id, published, horizon);
    REQUIRE(sim, published >= witness->published && horizon >= witness->horizon,
            "node %u goes back to commit %" PRIu64 " and horizon %" PRIu64, machine->id, published,
            horizon);
    while (witness->published < published) {
        model_at(model, ++witness->published)->shown_us[machine->id - 1] = sim->now_us;
    }
    witness->horizon = horizon;
    audit_view(model, machine,
               one_in(&sim->dice, 2) ? published
                                     : horizon + roll(&sim->dice, published - horizon + 1));
}
