/* Random proposals, drawn so that most are accepted and every kind of refusal comes up. */
#include "engine/tests/model.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define HOT_KEYS 6
#define LITERAL(text)                             \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }

/* null, false, true, -3, 0, 1, 1.0, 1.5, 7, "", "x", "x\0", "xy", the bytes "x"; then two that no
 * index holds. */
static const Bytes VALUES[] = {
    LITERAL("\xc0"),
    LITERAL("\xc2"),
    LITERAL("\xc3"),
    LITERAL("\xfd"),
    LITERAL("\x00"),
    LITERAL("\x01"),
    LITERAL("\xca\x3f\x80\x00\x00"),
    LITERAL("\xca\x3f\xc0\x00\x00"),
    LITERAL("\x07"),
    LITERAL("\xa0"),
    LITERAL("\xa1x"),
    LITERAL("\xa2x\0"),
    LITERAL("\xa2xy"),
    LITERAL("\xc4\x01x"),
    LITERAL("\x90"),
    LITERAL("\x80"),
};

static Bytes random_scalar(Dice *dice)
{
    return VALUES[roll(dice, COUNT_OF(VALUES) - 2)];
}

static size_t random_key(const Model *model, Dice *dice)
{
    if (one_in(dice, 3)) {
        return roll(dice, HOT_KEYS) * (model->key_count / HOT_KEYS);
    }
    return roll(dice, model->key_count);
}

KeyRange random_range(const Model *model, Dice *dice)
{
    size_t from = roll(dice, model->key_count);
    size_t to = from + roll(dice, one_in(dice, 8) ? model->key_count / 3 : 6);
    KeyRange range = {model->keys[from], to < model->key_count ? model->keys[to] : (Bytes){0}};

    if (one_in(dice, 4)) {
        range.from.size -= from < model->key_count / 8 ? range.from.size : 1;
    }
    return range;
}

IndexRange random_index_range(size_t index, Dice *dice)
{
    IndexRange range = {.index = model_index_definition(index).name};

    if (one_in(dice, 2)) {
        range.equals = random_scalar(dice);
    } else {
        range.from = one_in(dice, 3) ? (Bytes){0} : random_scalar(dice);
        range.to = one_in(dice, 3) ? (Bytes){0} : random_scalar(dice);
    }
    return range;
}

static Bytes keep_and_free(Model *model, Buffer *buffer)
{
    Bytes kept = model_keep(model, buffer_bytes(buffer));

    buffer_free(buffer);
    return kept;
}

static void pack_random_field(Buffer *out, const char *name, Dice *dice)
{
    pack_string(out, name);
    buffer_append(out, VALUES[roll(dice, COUNT_OF(VALUES))]);
}

/* The unique field is `holder`, or null. */
static Bytes random_document(Model *model, size_t holder, Dice *dice)
{
    Buffer out = {0};

    /* With thousands of keys, these make images of several blocks. */
    bool padded = holder % 200 == 199;

    pack_map(&out, padded ? 4 : 3);
    if (padded) {
        static const uint8_t padding[150 * KIB];

        pack_string(&out, "padding");
        pack_bin(&out, bytes_of(padding, sizeof padding));
    }
    pack_random_field(&out, one_in(dice, 8) ? "other" : "f", dice);
    pack_string(&out, "g");
    pack_map(&out, 1);
    pack_random_field(&out, "h", dice);
    pack_string(&out, "u");
    if (one_in(dice, 5)) {
        pack_nil(&out);
    } else {
        pack_uint(&out, holder);
    }
    return keep_and_free(model, &out);
}

/* Mostly one that exists. */
static LeaseId random_lease(const Model *model, Dice *dice)
{
    LeaseId id = model->states[model->newest].leases[roll(dice, MODEL_LEASES)].id;

    return one_in(dice, 20) ? 1 + roll(dice, model->newest + 1) : id;
}

static void make_put(Model *model, size_t key, Dice *dice, Write *write)
{
    bool rival = model->states[model->newest].indexes[MODEL_INDEXES - 1].ready
                     ? one_in(dice, 8)
                     : one_in(dice, model->key_count);

    write->kind = WRITE_PUT;
    write->put.value = one_in(dice, 12)
                           ? random_scalar(dice)
                           : random_document(model, rival ? random_key(model, dice) : key, dice);
    write->put.lease = one_in(dice, 4) ? random_lease(model, dice) : 0;
}

static void make_patch(Model *model, Dice *dice, Write *write)
{
    static const char *const paths[] = {"f", "g.h", "note"};
    Buffer set = {0};
    Buffer unset = {0};

    pack_map(&set, 1);
    pack_random_field(&set, paths[roll(dice, COUNT_OF(paths))], dice);
    if (one_in(dice, 3)) {
        pack_array(&unset, 1);
        pack_string(&unset, one_in(dice, 2) ? "u" : "g");
    }
    write->kind = WRITE_PATCH;
    write->patch.set = keep_and_free(model, &set);
    write->patch.unset = keep_and_free(model, &unset);
}

static Write random_write(Model *model, Dice *dice)
{
    static const char *const counters[] = {"n", "n", "n", "n", "n", "n", "f", ""};
    size_t key = random_key(model, dice);
    Write write = {.kind = WRITE_DELETE, .key = model->keys[key]};
    uint64_t choice = roll(dice, 100);

    if (choice < 60) {
        make_put(model, key, dice, &write);
    } else if (choice < 72) {
        make_patch(model, dice, &write);
    } else if (choice < 82) {
        write.kind = WRITE_ADD;
        write.add.field = bytes_of_string(counters[roll(dice, COUNT_OF(counters))]);
        write.add.by = bytes_of_string(one_in(dice, 2) ? "\x01" : "\xff");
    } else if (choice < 86) {
        KeyRange range = random_range(model, dice);

        /* Wide deletes would soon leave a large key set empty. */
        if (model->key_count > 200 && !one_in(dice, 20)) {
            range = (KeyRange){model->keys[key - min_u64(key, 5)], model->keys[key]};
        }
        write = (Write){.kind = WRITE_DELETE_RANGE, .range = range};
    }
    return write;
}

static Condition random_condition(const Model *model, Dice *dice)
{
    size_t key = random_key(model, dice);
    CommitId seen = one_in(dice, 3) ? roll(dice, model->newest + 1) : model->newest;
    const Cell *cell = model->states[seen].cells[key];
    Entry entry = cell_is_live(cell) ? cell->entry : (Entry){.value = VALUES[0]};
    ConditionKind kind = (ConditionKind)roll(dice, CONDITION_EXISTS + 1);
    const uint64_t numbers[] = {
        [CONDITION_COMMIT] = entry.commit,
        [CONDITION_VERSION] = entry.version,
        [CONDITION_EXISTS] = cell_is_live(cell),
    };

    return (Condition){kind, model->keys[key], numbers[kind], entry.value};
}

static Read random_read(const Model *model, CommitId snapshot, Dice *dice)
{
    size_t index = roll(dice, MODEL_INDEXES);

    if (model->states[snapshot].indexes[index].ready && !one_in(dice, 3)) {
        return (Read){.kind = READ_INDEX, .index = random_index_range(index, dice)};
    }
    if (one_in(dice, 2)) {
        return (Read){.kind = READ_RANGE, .range = random_range(model, dice)};
    }
    return (Read){.kind = READ_KEY, .key = model->keys[random_key(model, dice)]};
}

static CommitId recent_commit(const Model *model, Dice *dice)
{
    return model->newest - min_u64(model->newest, roll(dice, one_in(dice, 6) ? 60 : 5));
}

/* Two keys trade values, which a unique index must allow. */
static void make_swap(const Model *model, Dice *dice, Write *writes)
{
    const Cell *a = model->states[model->newest].cells[random_key(model, dice)];
    const Cell *b = model->states[model->newest].cells[random_key(model, dice)];

    if (cell_is_live(a) && cell_is_live(b)) {
        writes[0] = (Write){.kind = WRITE_PUT, .key = a->entry.key, .put.value = b->entry.value};
        writes[1] = (Write){.kind = WRITE_PUT, .key = b->entry.key, .put.value = a->entry.value};
    }
}

static Transaction random_transaction(Model *model, Dice *dice)
{
    size_t write_count = one_in(dice, 40) ? 0 : 1 + roll(dice, one_in(dice, 6) ? 12 : 3);
    Write *writes = model_allocate(model, write_count * sizeof *writes);
    Condition *conditions = model_allocate(model, 2 * sizeof *conditions);
    Read *reads = model_allocate(model, 2 * sizeof *reads);
    Transaction transaction = {writes, write_count, .reads = reads, .conditions = conditions};

    for (size_t i = 0; i < write_count; i++) {
        writes[i] = random_write(model, dice);
    }
    if (write_count == 2 && one_in(dice, 30)) {
        make_swap(model, dice, writes);
    }
    while (transaction.condition_count < 2 && one_in(dice, 5)) {
        conditions[transaction.condition_count++] = random_condition(model, dice);
    }
    if (write_count > 0 && one_in(dice, 3)) {
        transaction.has_snapshot = true;
        transaction.snapshot = recent_commit(model, dice);
        while (transaction.read_count < 2 && one_in(dice, 2)) {
            reads[transaction.read_count++] = random_read(model, transaction.snapshot, dice);
        }
    }
    return transaction;
}

static Selection random_selection(const Model *model, Dice *dice)
{
    size_t from = random_key(model, dice);
    size_t to = from + roll(dice, one_in(dice, 10) ? 40 : 6);
    Selection keys = {model->keys[from], one_in(dice, 3)};

    if (keys.is_range && to < model->key_count) {
        keys.to = model->keys[one_in(dice, 20) ? 0 : to];
    }
    return keys;
}

Compare random_compare(const Model *model, const State *state, Dice *dice)
{
    Compare compare = {random_selection(model, dice), (CompareTarget)roll(dice, COMPARE_LEASE + 1),
                       (Relation)roll(dice, RELATION_NOT_EQUAL + 1)};
    const Cell *cell = state->cells[model_key_number(model, compare.keys.key)];
    Entry entry = cell_is_live(cell) && !one_in(dice, 4) ? cell->entry : (Entry){0};
    const uint64_t numbers[] = {entry.version, entry.created, entry.commit, 0, entry.lease};
    Bytes unread = entry.value;

    compare.number = (int64_t)(numbers[compare.target] + (one_in(dice, 2) ? 0 : roll(dice, 3) - 1));
    if (!unpack_bytes(&unread, &compare.value)) {
        compare.value = entry.value;
    }
    return compare;
}

/* Sometimes above the newest. */
static CommitId random_revision(const Model *model, Dice *dice)
{
    return recent_commit(model, dice) + one_in(dice, 4);
}

static Txn random_txn(Model *model, size_t depth, Dice *dice);

static TxnOp random_op(Model *model, size_t depth, Dice *dice)
{
    static const Bytes plain_values[] = {LITERAL(""), LITERAL("x"), LITERAL("xy"), LITERAL("\xff")};
    TxnOp op = {TXN_DELETE, random_selection(model, dice)};
    uint64_t choice = roll(dice, 100);

    if (choice < 50) {
        op = (TxnOp){TXN_PUT, {op.keys.key}};
        op.put.keep_value = one_in(dice, 5);
        op.put.keep_lease = one_in(dice, 5);
        op.put.value = plain_values[op.put.keep_value ? 0 : roll(dice, COUNT_OF(plain_values))];
        op.put.lease = !op.put.keep_lease && one_in(dice, 3) ? random_lease(model, dice) : 0;
    } else if (choice < 70) {
        op.kind = TXN_READ;
        op.revision = one_in(dice, 2) ? 0 : (int64_t)random_revision(model, dice);
    } else if (choice < 88 && depth < 4) {
        Txn *nested = model_allocate(model, sizeof *nested);

        *nested = random_txn(model, depth + 1, dice);
        op = (TxnOp){TXN_NESTED, .nested = nested};
    }
    return op;
}

static Branch random_branch(Model *model, size_t depth, Dice *dice)
{
    size_t count = roll(dice, 4);
    TxnOp *ops = model_allocate(model, count * sizeof *ops);

    for (size_t i = 0; i < count; i++) {
        ops[i] = random_op(model, depth, dice);
    }
    return (Branch){ops, count};
}

/* It may write a key twice, which no listener lets through, but a peer could send. */
static Txn random_txn(Model *model, size_t depth, Dice *dice)
{
    size_t count = roll(dice, 3);
    Compare *compares = model_allocate(model, count * sizeof *compares);
    Txn txn = {compares, count};

    for (size_t i = 0; i < count; i++) {
        compares[i] = random_compare(model, &model->states[model->newest], dice);
    }
    txn.success = random_branch(model, depth, dice);
    txn.failure = random_branch(model, depth, dice);
    return txn;
}

static Proposal random_index_proposal(const Model *model, Dice *dice)
{
    size_t number = roll(dice, MODEL_INDEXES);
    Proposal proposal = {PROPOSE_INDEX_CREATE, .index = model_index_definition(number)};

    if (one_in(dice, 4)) {
        return (Proposal){PROPOSE_INDEX_DROP, .index.name = proposal.index.name};
    }
    if (model->states[model->newest].indexes[number].id != 0 && one_in(dice, 3)) {
        proposal.index.unique = !proposal.index.unique;
    }
    return proposal;
}

static Proposal random_pin_proposal(const Model *model, Dice *dice)
{
    size_t number = roll(dice, MODEL_PINS);
    const ModelPin *pin = &model->states[model->newest].pins[number];
    Proposal proposal = {one_in(dice, 3) ? PROPOSE_PIN_CREATE : PROPOSE_PIN_DROP};

    proposal.pin.name = model_pin_name(number);
    proposal.pin.has_view = pin->exists || one_in(dice, 2);
    proposal.pin.view = pin->exists && one_in(dice, 2) ? pin->view : recent_commit(model, dice);
    return proposal;
}

static Proposal random_lease_proposal(const Model *model, Dice *dice)
{
    static const ProposalKind kinds[] = {PROPOSE_LEASE_RENEW, PROPOSE_LEASE_RENEW,
                                         PROPOSE_LEASE_REVOKE, PROPOSE_LEASE_REMAINING};
    /* Two that are granted again and again, and the id of a commit soon to come. */
    const LeaseId chosen[] = {UINT64_MAX, UINT64_MAX, UINT64_C(1) << 63, model->newest + 2};
    LeaseId id = random_lease(model, dice);
    /* The clock is always even, so it never stands right at a deadline. */
    Millis ttl_ms = 1001 + 2 * roll(dice, 1000);

    if (id != 0) {
        return (Proposal){kinds[roll(dice, COUNT_OF(kinds))], .lease.id = id};
    }
    if (one_in(dice, 3)) {
        return (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = ttl_ms};
    }
    return (Proposal){PROPOSE_LEASE_CREATE,
                      .lease = {chosen[roll(dice, COUNT_OF(chosen))], ttl_ms}};
}

Proposal random_proposal(Model *model, Dice *dice)
{
    uint64_t choice = roll(dice, 100);

    if (choice < 4) {
        return random_index_proposal(model, dice);
    }
    if (choice < 8) {
        return random_pin_proposal(model, dice);
    }
    if (choice < 20) {
        return random_lease_proposal(model, dice);
    }
    if (choice < 22) {
        return (Proposal){PROPOSE_COMPACT, .compact_to = random_revision(model, dice)};
    }
    if (choice < 42) {
        return (Proposal){PROPOSE_TXN, .txn = {random_txn(model, 1, dice), model_plain}};
    }
    if (choice < 46) {
        CommitId wish = model->newest + 3 - min_u64(model->newest, roll(dice, 50));

        return (Proposal){PROPOSE_VACUUM, .horizon = wish};
    }
    return (Proposal){PROPOSE_COMMIT, .transaction = random_transaction(model, dice)};
}

Proposal random_load(Model *model, Dice *dice)
{
    Write *writes = model_allocate(model, model->key_count * sizeof *writes);

    for (size_t i = 0; i < model->key_count; i++) {
        writes[i] =
            (Write){WRITE_PUT, model->keys[i], .put.value = random_document(model, i, dice)};
    }
    return (Proposal){PROPOSE_COMMIT, .transaction = {writes, model->key_count}};
}
