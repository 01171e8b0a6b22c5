#include "jepsen/sim/model/txns.h"

#include "jepsen/sim/base/wire.h"

typedef struct Judging {
    const Model *model;
    const Errand *errand;
    const Snapshot *state;
    Ruling *ruling;
    bool *touched;
} Judging;

static int order_of_value(const Cell *cell, const Test *test)
{
    PlainText wanted = wire_plain_text(test->errand, test->number);
    /* No text starts as a document's JSON does, so its first byte decides. */
    PlainText held = cell->is_text ? wire_plain_text(cell->errand, cell->number) : (PlainText){"{"};

    return strcmp(held.text, wanted.text);
}

static bool cell_passes(const Cell *cell, const Test *test)
{
    const uint64_t numbers[] = {[COMPARE_VERSION] = cell->version,
                                [COMPARE_CREATED] = cell->created,
                                [COMPARE_COMMIT] = cell->changed,
                                [COMPARE_LEASE] = cell->lease};
    int64_t held = (int64_t)numbers[test->target];
    int64_t wanted = (int64_t)test->number;
    int order = test->target == COMPARE_VALUE ? order_of_value(cell, test)
                                              : (held > wanted) - (held < wanted);
    const bool relations[] = {[RELATION_EQUAL] = order == 0,
                              [RELATION_GREATER] = order > 0,
                              [RELATION_LESS] = order < 0,
                              [RELATION_NOT_EQUAL] = order != 0};

    return relations[test->relation];
}

static bool test_holds(const Snapshot *state, const Test *test)
{
    size_t live = 0;
    size_t passed = 0;

    for (size_t key = test->keys.from; key < test->keys.to; key++) {
        live += state->cells[key].live;
        passed += state->cells[key].live && cell_passes(&state->cells[key], test);
    }
    return live > 0 ? passed == live
                    : test->target != COMPARE_VALUE && cell_passes(&(Cell){0}, test);
}

static void judge_read(const Judging *judging, CommitId revision)
{
    const Model *model = judging->model;

    refuse_first_if(judging->ruling, revision > judging->state->commit, STATUS_BAD_REQUEST,
                    CAUSE_FUTURE);
    refuse_first_if(judging->ruling,
                    revision > 0 && (revision < model_compacted(model, UINT64_MAX) ||
                                     revision <= model->horizon),
                    STATUS_SNAPSHOT_TOO_OLD, CAUSE_COMPACTED);
}

static void judge_put(const Judging *judging, const Action *put)
{
    const Model *model = judging->model;
    Ruling *ruling = judging->ruling;
    const Cell *old = &judging->state->cells[put->keys.from];
    Cell *cell = &ruling->next.cells[put->keys.from];

    if (model->sim->plan.tight_quota) {
        ruling->allowed |= STATUS_BIT(STATUS_NO_SPACE);
    }
    refuse_first_if(ruling,
                    put->lease != 0 &&
                        !leases_was_live(&model->leases, put->lease, judging->state->commit),
                    STATUS_NOT_FOUND, NULL);
    refuse_first_if(ruling, (put->keep_value || put->keep_lease) && !old->live, STATUS_NOT_FOUND,
                    CAUSE_NO_KEY);
    if (!put->keep_value) {
        *cell = (Cell){
            .live = true, .is_text = true, .number = put->number, .errand = judging->errand->id};
    }
    cell->lease = put->keep_lease ? old->lease : put->lease;
    judging->touched[put->keys.from] = ruling->takes_commit = true;
}

static void judge_delete(const Judging *judging, Span keys)
{
    for (size_t key = keys.from; key < keys.to; key++) {
        if (judging->state->cells[key].live) {
            judging->ruling->next.cells[key] = (Cell){0};
            judging->touched[key] = judging->ruling->takes_commit = true;
        }
    }
}

/* No key is written twice, so each action needs only the state before. */
static void judge_choice(const Judging *judging, const Choice *choice)
{
    Outcome *outcome = &judging->ruling->outcome;
    bool held = true;

    for (size_t i = 0; i < choice->test_count; i++) {
        held &= test_holds(judging->state, &choice->tests[i]);
    }
    outcome->taken[outcome->taken_count++] = held;
    const Arm *arm = held ? &choice->success : &choice->failure;
    for (const Action *action = arm->actions; action < arm->actions + arm->count; action++) {
        if (action->kind == TXN_READ) {
            judge_read(judging, action->number);
        } else if (action->kind == TXN_PUT) {
            judge_put(judging, action);
        } else if (action->kind == TXN_DELETE) {
            judge_delete(judging, action->keys);
        } else {
            judge_choice(judging, &judging->errand->choices[action->number]);
        }
    }
}

void txns_judge(const Model *model, const Errand *errand, const Snapshot *state, Ruling *ruling,
                bool touched[KEYS])
{
    ruling->takes_commit = false;
    judge_choice(&(Judging){model, errand, state, ruling, touched}, &errand->choices[0]);
    ruling->outcome.unchanged = !ruling->takes_commit;
    ruling->outcome.commit = state->commit + ruling->takes_commit;
}

void txns_judge_compaction(const Model *model, CommitId revision, CommitId newest, Ruling *ruling)
{
    CommitId mark = model_compacted(model, UINT64_MAX);

    refuse_first_if(ruling, mark > 0 && revision <= mark, STATUS_SNAPSHOT_TOO_OLD, CAUSE_COMPACTED);
    refuse_first_if(ruling, revision > newest, STATUS_BAD_REQUEST, CAUSE_FUTURE);
    ruling->takes_commit = false;
    ruling->outcome.commit = newest;
}
