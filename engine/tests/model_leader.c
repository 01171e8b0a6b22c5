/* Gives the leader proposals, retries and chores, and holds its decisions against the model. */
#include "engine/tests/model_run.h"

#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

static bool answer_holds(const Decision *decision, const char *name, uint64_t expected)
{
    Bytes field;
    uint64_t number;

    return unpack_field(decision->answer, bytes_of_string(name), &field) &&
           unpack_uint(&field, &number) && number == expected;
}

/* The items of a list in the answer; none if it is left out. */
static Bytes answer_items(const Model *model, const Decision *decision, const char *name)
{
    Bytes items = lookup_field(decision->answer, name);

    EXPECT(model, items.size == 0 || unpack_array(&items, &(size_t){0}));
    return items;
}

static void check_lease_answer(const Model *model, const Proposal *proposal, const Outcome *outcome,
                               const Decision *decision)
{
    ModelLease *lease = &outcome->state->leases[outcome->lease];
    Millis deadline_ms = outcome->unversioned.deadlines_ms[outcome->lease];
    Millis now_ms = model->now.cluster_ms;

    if (proposal->kind == PROPOSE_LEASE_GRANT && lease->id == 0) {
        LeaseId given = lookup_number(decision->answer, "lease");

        EXPECT(model, state_find_lease(outcome->state, given) == MODEL_LEASES);
        lease->id = given;
    } else if (proposal->kind == PROPOSE_LEASE_GRANT) {
        EXPECT(model, answer_holds(decision, "lease", lease->id));
    } else if (proposal->kind == PROPOSE_LEASE_REMAINING) {
        EXPECT(model, answer_holds(decision, "ttl_ms", lease->ttl_ms));
        EXPECT(model, answer_holds(decision, "left_ms", max_u64(deadline_ms, now_ms) - now_ms));
    }
}

static void check_acceptance(const Model *model, const Proposal *proposal, const Outcome *outcome,
                             const Decision *decision)
{
    CommitId commit = model->newest + (outcome->changes ? 1 : 0);
    bool unchanged = proposal->kind == PROPOSE_TXN && !outcome->changes;

    EXPECT(model, outcome->faults == 0);
    EXPECT(model, outcome->changes == (record_commit(decision->record) != 0));
    if (proposal->kind == PROPOSE_VACUUM) {
        EXPECT(model, answer_holds(decision, "horizon", outcome->horizon));
    } else if (proposal->kind == PROPOSE_INDEX_CREATE) {
        size_t index = model_index_number(proposal->index.name);

        EXPECT(model, answer_holds(decision, "commit", outcome->state->indexes[index].id));
    } else if (outcome->changes ||
               (proposal->kind != PROPOSE_PIN_CREATE && proposal->kind != PROPOSE_FORMAT)) {
        EXPECT(model, answer_holds(decision, "commit", commit));
    }
    EXPECT(model, bytes_equal(answer_items(model, decision, "results"), outcome->results));
    EXPECT(model, bytes_equal(answer_items(model, decision, "taken"), outcome->taken));
    EXPECT(model, (lookup_field(decision->answer, "unchanged").size > 0) == unchanged);
    check_lease_answer(model, proposal, outcome, decision);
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
        model->unversioned = outcome.unversioned;
    } else {
        EXPECT(model, ((outcome.faults | outcome.excuses) & 1U << decision.status) != 0);
        EXPECT(model, record_commit(decision.record) == 0);
        EXPECT(model, bytes_equal(lookup_bytes(decision.answer, "cause"),
                                  bytes_of_string(outcome.cause != NULL ? outcome.cause : "")));
    }
    run_append(run, &proposal, &decision);
    replica_check_deadline(run, run->leader);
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

static bool list_lease(void *context, LeaseId id, uint64_t owner)
{
    State *listed = context;

    (void)owner;
    listed->leases[state_find_lease(listed, 0)].id = id;
    return true;
}

/* A chore may end builds, and a lease that has run out. */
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
    State listed = {0};

    view_each_lease(view, list_lease, &listed);
    for (size_t i = 0; i < MODEL_LEASES; i++) {
        if (state->leases[i].id != 0 &&
            state_find_lease(&listed, state->leases[i].id) == MODEL_LEASES) {
            EXPECT(model, model->unversioned.deadlines_ms[i] < model->now.cluster_ms);
            model_end_lease(model, state, i);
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
    const State *state = &model->states[model->newest];

    EXPECT(model, state_next_deadline(state, &model->unversioned) >= model->now.cluster_ms);
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        EXPECT(model, state->indexes[i].id == 0 || state->indexes[i].ready);
    }
}

/* Builds and expiries go on between writes. */
void run_do_chores(Run *run)
{
    if (has_chore(run)) {
        do_a_chore(run);
    }
}
