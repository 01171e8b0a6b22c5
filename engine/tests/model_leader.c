/* Gives the leader proposals, retries and chores, and holds its decisions against the model. */
#include "engine/tests/model_run.h"

#include "wal/base/unpack.h"

static bool answer_holds(const Decision *decision, const char *name, uint64_t expected)
{
    Bytes field;
    uint64_t number;

    return unpack_field(decision->answer, bytes_of_string(name), &field) &&
           unpack_uint(&field, &number) && number == expected;
}

static void check_acceptance(const Model *model, const Proposal *proposal, const Outcome *outcome,
                             const Decision *decision)
{
    CommitId commit = model->newest + (outcome->changes ? 1 : 0);
    Bytes results = {0};
    size_t count;

    EXPECT(model, outcome->faults == 0);
    EXPECT(model, outcome->changes == (record_commit(decision->record) != 0));
    if (proposal->kind == PROPOSE_VACUUM) {
        EXPECT(model, answer_holds(decision, "horizon", outcome->horizon));
    } else if (proposal->kind == PROPOSE_INDEX_CREATE) {
        size_t index = model_index_number(proposal->index.name);

        EXPECT(model, answer_holds(decision, "commit", outcome->state->indexes[index].id));
    } else if (outcome->changes || proposal->kind == PROPOSE_COMMIT) {
        EXPECT(model, answer_holds(decision, "commit", commit));
    }
    if (unpack_field(decision->answer, bytes_of_string("results"), &results)) {
        EXPECT(model, unpack_array(&results, &count));
    }
    EXPECT(model, bytes_equal(results, outcome->results));
}

void run_propose(Run *run, Proposal proposal)
{
    Model *model = run->model;
    Outcome outcome = model_decide(model, &proposal);

    replica_work(run, run->leader, &proposal);
    Decision decision = engine_decision(run->leader->engine);

    run->statuses_seen |= 1U << decision.status;
    EXPECT(model, decision.record.size > 0);
    if (decision.status == STATUS_OK) {
        check_acceptance(model, &proposal, &outcome, &decision);
        model->horizon = outcome.horizon;
    } else {
        EXPECT(model, ((outcome.faults | outcome.excuses) & 1U << decision.status) != 0);
        EXPECT(model, record_commit(decision.record) == 0);
    }
    run_append(run, &proposal, &decision);
}

/* A write's number is its place in the log, so the numbers of discarded writes come up again. */
void run_propose_at_random(Run *run)
{
    Proposal proposal = random_proposal(run->model, &run->dice);

    if (proposal.kind != PROPOSE_VACUUM && one_in(&run->dice, 2)) {
        proposal.attempt.session = bytes_of_string(one_in(&run->dice, 2) ? "left" : "right");
        proposal.attempt.sequence = run->last + 1;
        proposal.attempt.done = one_in(&run->dice, 10) ? run->last - min_u64(run->last, 8) : 0;
    }
    run_propose(run, proposal);
}

void run_retry(Run *run)
{
    LogIndex index = run->last - min_u64(run->last, roll(&run->dice, 30));
    const Logged *first = &run->log[index];
    Proposal proposal = random_proposal(run->model, &run->dice);
    bool done = false;

    if (index <= run->forgotten || first->attempt.session.size == 0 ||
        proposal.kind == PROPOSE_VACUUM) {
        return;
    }
    for (const Logged *later = first; later <= &run->log[run->last]; later++) {
        done |= bytes_equal(later->attempt.session, first->attempt.session) &&
                later->attempt.done >= index;
    }
    proposal.attempt = first->attempt;
    replica_work(run, run->leader, &proposal);
    Decision decision = engine_decision(run->leader->engine);

    EXPECT(run->model, decision.record.size == 0);
    EXPECT(run->model, decision.status == (done ? STATUS_BAD_REQUEST : first->status));
    EXPECT(run->model, done || bytes_equal(decision.answer, first->answer));
}

static bool has_run_out(const Model *model, const ModelLease *lease)
{
    return lease->id != 0 && lease->deadline_ms <= model->now.cluster_ms;
}

/* A chore may end builds, and delete all the keys of leases that have run out. */
static void learn_from_chore(Model *model, View *view, State *state)
{
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        ModelIndex *index = &state->indexes[i];
        IndexInfo info;

        if (index->id != 0 && !index->ready) {
            EXPECT(model, view_index(view, model_index_definition(i).name, &info));
            EXPECT(model, info.state != INDEX_FAILED || index->met_duplicates);
            EXPECT(model, info.state != INDEX_READY || !state_has_duplicates(model, state, i));
            index->ready = info.state == INDEX_READY;
            index->id = info.state == INDEX_FAILED ? 0 : index->id;
        }
    }
    for (size_t i = 0; i < model->key_count * MODEL_LEASES; i++) {
        const Cell *cell = state->cells[i / MODEL_LEASES];
        const ModelLease *lease = &state->leases[i % MODEL_LEASES];
        Entry entry;

        if (has_run_out(model, lease) && cell_is_live(cell) && cell->entry.lease == lease->id &&
            !view_get(view, cell->entry.key, &entry)) {
            model_empty_lease(model, state, i % MODEL_LEASES);
        }
    }
}

/* The model learns what the chore did from the second engine, which no other thread reads. */
static void do_a_chore(Run *run)
{
    Model *model = run->model;
    Replica *witness = &run->replicas[1];
    Proposal proposal = {.kind = PROPOSE_CHORE};
    State *state = model_next_state(model);
    View view;
    Error error;

    run_follow(run, run->last);
    replica_work(run, run->leader, &proposal);
    Decision decision = engine_decision(run->leader->engine);

    EXPECT(model, record_commit(decision.record) != 0);
    run_append(run, &proposal, &decision);
    run_follow(run, run->last);
    replica_publish(run, witness, run->last);
    EXPECT(model, view_open(witness->engine, VIEW_NEWEST, &view, &error) == STATUS_OK);
    learn_from_chore(model, &view, state);
    view_close(&view);
}

static bool has_chore(const Run *run)
{
    return engine_has_chore(run->leader->engine, run->model->now.cluster_ms);
}

void run_do_all_chores(Run *run)
{
    Model *model = run->model;

    while (has_chore(run)) {
        do_a_chore(run);
    }
    State *state = &model->states[model->newest];

    for (size_t i = 0; i < MODEL_LEASES; i++) {
        for (size_t key = 0; key < model->key_count && has_run_out(model, &state->leases[i]);
             key++) {
            EXPECT(model, !cell_is_live(state->cells[key]) ||
                              state->cells[key]->entry.lease != state->leases[i].id);
        }
        state->leases[i] =
            has_run_out(model, &state->leases[i]) ? (ModelLease){0} : state->leases[i];
    }
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        EXPECT(model, state->indexes[i].id == 0 || state->indexes[i].ready);
    }
}

/* Builds go on between writes. Which lease a chore revoked cannot be seen if it had no keys, so
 * those that have run out all go at once. */
void run_do_chores(Run *run)
{
    const State *state = &run->model->states[run->model->newest];

    for (size_t i = 0; i < MODEL_LEASES; i++) {
        if (has_run_out(run->model, &state->leases[i])) {
            run_do_all_chores(run);
            return;
        }
    }
    if (has_chore(run)) {
        do_a_chore(run);
    }
}
