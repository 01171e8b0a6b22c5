#include "jepsen/sim/clients/workload.h"

/* More steps than a replica takes in one turn. */
#define ECHOES 2500

static Span draw_span(Dice *dice, uint64_t bound)
{
    uint64_t from = one_in(dice, 3) ? 0 : roll(dice, bound);

    return (Span){from, from + 1 + roll(dice, bound - from)};
}

/* Mostly a recent one; sometimes one that may be below the horizon. */
static CommitId draw_view(Dice *dice, const Client *client)
{
    return client->seen - min_u64(client->seen, one_in(dice, 2) ? 0 : roll_skewed(dice, 60));
}

static Edit draw_edit(Sim *sim, const Client *client, WriteKind kind)
{
    Dice *dice = &sim->dice;
    Edit edit = {kind, span_of(roll(dice, KEYS))};

    edit.number = roll(dice, NUMBERS);
    if (kind == WRITE_DELETE_RANGE) {
        edit.keys = draw_span(dice, KEYS);
    } else if (kind == WRITE_PUT) {
        edit.padding = one_in(dice, 4) ? roll(dice, sim->plan.padding_bytes + 1) : 0;
        edit.lease = one_in(dice, 8) ? client->lease : 0;
    }
    return edit;
}

/* Taken from the state that the client last saw, so that it often holds. */
static void draw_condition(Sim *sim, const Model *model, const Client *client, Errand *errand)
{
    static const ConditionKind kinds[] = {CONDITION_COMMIT, CONDITION_VERSION, CONDITION_EXISTS};
    size_t key = roll(&sim->dice, KEYS);
    const Cell *cell = &model_at(model, client->seen)->cells[key];

    errand->has_condition = true;
    errand->condition = kinds[roll(&sim->dice, COUNT_OF(kinds))];
    errand->condition_key = key;
    errand->condition_number = !cell->live                              ? 0
                               : errand->condition == CONDITION_COMMIT  ? cell->changed
                               : errand->condition == CONDITION_VERSION ? cell->version
                                                                        : 1;
}

static void draw_transaction(Sim *sim, const Client *client, Errand *errand)
{
    static const unsigned weights[] = {[WRITE_PUT] = 10,
                                       [WRITE_DELETE] = 3,
                                       [WRITE_DELETE_RANGE] = 1,
                                       [WRITE_ADD] = 10,
                                       [WRITE_PATCH] = 2};
    Dice *dice = &sim->dice;

    errand->edit_count = one_in(dice, 20) ? 0 : 1 + roll(dice, 1 + roll(dice, EDITS_MAX));
    for (size_t i = 0; i < errand->edit_count; i++) {
        errand->edits[i] =
            draw_edit(sim, client, (WriteKind)roll_weighted(dice, weights, COUNT_OF(weights)));
    }
    if (errand->edit_count > 0 && errand->edits[0].kind == WRITE_PUT &&
        errand->edits[0].padding == 0 && by_odds(dice, sim->plan.long_commit_odds)) {
        errand->echoes = ECHOES;
    }
    if (errand->edit_count == 0 || one_in(dice, 2)) {
        return;
    }
    errand->aim = AIM_AT;
    errand->view =
        client->pin->id != 0 && one_in(dice, 3) ? client->pin->view : draw_view(dice, client);
    if (one_in(dice, 3)) {
        errand->keys = draw_span(dice, KEYS);
    }
    if (one_in(dice, 6)) {
        errand->numbers = draw_span(dice, NUMBERS);
    }
}

typedef struct TxnDraft {
    Dice *dice;
    const Client *client;
    const Snapshot *seen;
    Errand *errand;
    size_t choice_count;
    unsigned written; /* a bit for each key, since no txn may write one twice */
} TxnDraft;

static Span draw_selection(Dice *dice)
{
    return one_in(dice, 4) ? draw_span(dice, KEYS) : span_of(roll(dice, KEYS));
}

/* Sometimes one that is yet to come. */
static CommitId draw_revision(Dice *dice, const Client *client)
{
    return one_in(dice, 6) ? client->seen + roll(dice, 30) : draw_view(dice, client);
}

static Test draw_test(const TxnDraft *draft)
{
    Dice *dice = draft->dice;
    Test test = {draw_selection(dice)};
    const Cell *seen = &draft->seen->cells[test.keys.from];
    Cell cell = seen->live ? *seen : (Cell){0};
    const uint64_t numbers[] = {[COMPARE_VERSION] = cell.version,
                                [COMPARE_CREATED] = cell.created,
                                [COMPARE_COMMIT] = cell.changed,
                                [COMPARE_VALUE] = cell.number,
                                [COMPARE_LEASE] = cell.lease};

    test.target = (CompareTarget)roll(dice, COUNT_OF(numbers));
    test.relation = one_in(dice, 2) ? RELATION_EQUAL : (Relation)roll(dice, RELATION_NOT_EQUAL + 1);
    test.number = numbers[test.target] + (one_in(dice, 3) ? roll(dice, 3) - 1 : 0);
    test.errand = cell.errand;
    return test;
}

/* False if the txn writes one of the keys already. */
static bool claim_keys(TxnDraft *draft, Span keys)
{
    unsigned bits = (1U << keys.to) - (1U << keys.from);
    bool unwritten = (draft->written & bits) == 0;

    draft->written |= unwritten ? bits : 0;
    return unwritten;
}

static size_t draw_choice(TxnDraft *draft);

static Action draw_action(TxnDraft *draft)
{
    static const unsigned weights[] = {
        [TXN_READ] = 1, [TXN_PUT] = 6, [TXN_DELETE] = 2, [TXN_NESTED] = 3};
    Dice *dice = draft->dice;
    Action action = {(TxnOpKind)roll_weighted(dice, weights, COUNT_OF(weights))};

    action.keys = action.kind == TXN_PUT ? span_of(roll(dice, KEYS)) : draw_selection(dice);
    if (action.kind == TXN_NESTED && draft->choice_count < CHOICES_MAX) {
        action.number = draw_choice(draft);
    } else if (action.kind == TXN_NESTED || action.kind == TXN_READ ||
               !claim_keys(draft, action.keys)) {
        action.kind = TXN_READ;
        action.number = one_in(dice, 2) ? 0 : draw_revision(dice, draft->client);
    } else if (action.kind == TXN_PUT) {
        action.number = roll(dice, NUMBERS);
        action.keep_value = one_in(dice, 4);
        action.keep_lease = one_in(dice, 5);
        action.lease = !action.keep_lease && one_in(dice, 4) ? draft->client->lease : 0;
    }
    return action;
}

static void draw_arm(TxnDraft *draft, Arm *arm)
{
    arm->count = one_in(draft->dice, 6) ? 0 : 1 + roll(draft->dice, CHOICE_WIDTH);
    for (size_t i = 0; i < arm->count; i++) {
        arm->actions[i] = draw_action(draft);
    }
}

/* Returns its place. */
static size_t draw_choice(TxnDraft *draft)
{
    size_t place = draft->choice_count++;
    Choice *choice = &draft->errand->choices[place];

    choice->test_count = roll(draft->dice, CHOICE_WIDTH + 1);
    for (size_t i = 0; i < choice->test_count; i++) {
        choice->tests[i] = draw_test(draft);
    }
    draw_arm(draft, &choice->success);
    draw_arm(draft, &choice->failure);
    return place;
}

/* One of a few that all clients use, or that of a commit soon to come, which a grant may want. */
static LeaseId draw_lease_id(Dice *dice, const Model *model)
{
    return one_in(dice, 2) ? UINT64_MAX - roll(dice, 2) : model_newest(model) + 2 + roll(dice, 3);
}

static bool needs_lease(ErrandKind kind)
{
    return kind == ERRAND_LEASE_RENEW || kind == ERRAND_LEASE_REVOKE ||
           kind == ERRAND_LEASE_REMAINING;
}

static void draw_write(Sim *sim, const Model *model, const Client *client, Errand *errand)
{
    Dice *dice = &sim->dice;

    if (errand->kind == ERRAND_COMMIT) {
        draw_transaction(sim, client, errand);
    } else if (errand->kind == ERRAND_PUT || errand->kind == ERRAND_DELETE) {
        errand->edits[errand->edit_count++] =
            draw_edit(sim, client, errand->kind == ERRAND_PUT ? WRITE_PUT : WRITE_DELETE);
    } else if (errand->kind == ERRAND_TXN) {
        draw_choice(&(TxnDraft){dice, client, model_at(model, client->seen), errand});
    } else if (errand->kind == ERRAND_COMPACT) {
        errand->view = draw_revision(dice, client);
    } else if (errand_grants_lease(errand)) {
        errand->ttl_ms = 20 + roll_skewed(dice, 2000);
        errand->lease = errand->kind == ERRAND_LEASE_CREATE ? draw_lease_id(dice, model) : 0;
    } else if (needs_lease(errand->kind)) {
        errand->lease = client->lease;
    } else if ((errand->kind == ERRAND_PIN_CREATE || errand->kind == ERRAND_VACUUM) &&
               !one_in(dice, 3)) {
        errand->aim = AIM_AT;
        errand->view = draw_view(dice, client);
    }
    if (errand->kind <= ERRAND_COMMIT && one_in(dice, 5)) {
        draw_condition(sim, model, client, errand);
    }
    /* The model tells whose record it is by its session, or by the value of its first put. */
    if (errand->edit_count == 0 || errand->edits[0].kind != WRITE_PUT || one_in(dice, 2)) {
        errand->session = client->session;
        errand->done = client->errand != NULL && one_in(dice, 2) ? client->errand->id : 0;
    }
}

static void draw_read(Sim *sim, const Client *client, Errand *errand)
{
    unsigned weights[] = {[AIM_LINEARIZABLE] = 6,
                          [AIM_AT] = 3,
                          [AIM_AT_LEAST] = 2,
                          [AIM_READER] = client->pin->id != 0 ? 100 : 0,
                          [AIM_NAMED_PIN] = 1};
    Dice *dice = &sim->dice;

    errand->aim = (Aim)roll_weighted(dice, weights, COUNT_OF(weights));
    errand->view = draw_view(dice, client);
    if (errand->aim == AIM_READER) {
        errand->reader = client->pin->id;
        errand->view = client->pin->view;
    }
    errand->keys = errand->kind == ERRAND_GET || errand->kind == ERRAND_HISTORY
                       ? span_of(roll(dice, KEYS))
                       : draw_span(dice, KEYS);
    if (errand->kind == ERRAND_SCAN || errand->kind == ERRAND_QUERY) {
        errand->numbers = draw_span(dice, 2 * (uint64_t)NUMBERS);
        errand->reverse = one_in(dice, 4);
        errand->limit = one_in(dice, 4) ? 1 + roll(dice, 4) : 0;
    } else if (errand->kind == ERRAND_CHANGES) {
        errand->aim = AIM_AT_LEAST;
        errand->after = errand->view;
        errand->limit = 1 + roll(dice, 20);
    }
}

/* A client that holds pins hardly writes, so a node that is cut off does not stall it. */
static ErrandKind draw_kind(Sim *sim, const Client *client)
{
    static const ErrandKind reads[] = {ERRAND_GET,   ERRAND_SCAN,    ERRAND_SCAN,
                                       ERRAND_QUERY, ERRAND_HISTORY, ERRAND_DIGEST};
    Dice *dice = &sim->dice;

    if (client->session <= sim->plan.pin_holders && !one_in(dice, 10)) {
        if (client->pin->id == 0) {
            return ERRAND_BEGIN;
        }
        return one_in(dice, 25) ? ERRAND_RELEASE : reads[roll(dice, COUNT_OF(reads))];
    }
    /* So that an id is often granted again after a lease that had a renewal. */
    if (client->errand != NULL && client->errand->kind == ERRAND_LEASE_CREATE &&
        client->errand->succeeded && client->lease != 0 && !one_in(dice, 3)) {
        return ERRAND_LEASE_RENEW;
    }
    ErrandKind kind = (ErrandKind)roll_weighted(dice, sim->plan.errand_weights, ERRAND_KIND_COUNT);

    return needs_lease(kind) && client->lease == 0 ? ERRAND_LEASE_GRANT : kind;
}

Errand workload_draw(Sim *sim, const Model *model, Client *client)
{
    static const Millis timeouts_ms[] = {10, 200, 1000, 3000};
    Dice *dice = &sim->dice;
    Errand errand = {.kind = draw_kind(sim, client)};

    errand.timeout_ms = timeouts_ms[roll(dice, COUNT_OF(timeouts_ms))];
    errand.pin = roll(dice, PIN_NAMES);
    errand.index = (IndexName)roll(dice, INDEX_NAMES);
    if (errand_is_logged(&errand)) {
        draw_write(sim, model, client, &errand);
    } else if (errand_is_read(&errand)) {
        draw_read(sim, client, &errand);
    } else if (errand.kind == ERRAND_RELEASE) {
        errand.reader = client->pin->id;
        client->pin->id = 0;
    }
    return errand;
}

Errand workload_draw_put(Sim *sim, const Client *client)
{
    return (Errand){.kind = ERRAND_PUT,
                    .timeout_ms = 3000,
                    .edits = {draw_edit(sim, client, WRITE_PUT)},
                    .edit_count = 1};
}
