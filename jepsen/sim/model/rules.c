#include "jepsen/sim/model/rules.h"

#include "jepsen/sim/model/txns.h"

void rules_end_lease(Snapshot *next, LeaseId lease)
{
    for (size_t key = 0; key < KEYS; key++) {
        if (next->cells[key].live && next->cells[key].lease == lease) {
            next->cells[key] = (Cell){.changed = next->commit};
        }
    }
}

static bool is_document(const Cell *cell)
{
    return cell->live && !cell->is_text;
}

bool rules_index_covers(IndexName index, size_t key, const Cell *cell, Span numbers)
{
    return is_document(cell) && span_contains(numbers, cell->number) &&
           (index == INDEX_PLAIN || key >= FIRST_UNIQUE_KEY);
}

bool rules_has_duplicates(const Snapshot *snapshot)
{
    const Cell *cells = snapshot->cells;

    for (size_t key = FIRST_UNIQUE_KEY; key < KEYS; key++) {
        for (size_t other = key + 1; other < KEYS; other++) {
            if (is_document(&cells[key]) && is_document(&cells[other]) &&
                cells[key].number == cells[other].number) {
                return true;
            }
        }
    }
    return false;
}

Snapshot rules_successor(const Model *model, CommitId before)
{
    Snapshot next = *model_at(model, before);

    next.commit++;
    next.has_digest = false;
    return next;
}

static bool condition_holds(const Errand *errand, const Snapshot *state)
{
    const Cell *cell = &state->cells[errand->condition_key];

    if (errand->condition == CONDITION_COMMIT) {
        return errand->condition_number == (cell->live ? cell->changed : 0);
    }
    return errand->condition_number ==
           (errand->condition == CONDITION_VERSION ? cell->version : cell->live);
}

static bool changed_since(const Snapshot *state, Span keys, CommitId view)
{
    for (size_t key = keys.from; key < keys.to; key++) {
        if (state->cells[key].changed > view) {
            return true;
        }
    }
    return false;
}

static bool query_changed(const Model *model, const Errand *errand, const Snapshot *state)
{
    CommitId ready = state->indexes[errand->index].ready;

    for (CommitId commit = errand->view + 1; commit <= state->commit; commit++) {
        for (size_t key = 0; key < KEYS; key++) {
            const Cell *old = &model_at(model, commit - 1)->cells[key];
            const Cell *new = &model_at(model, commit)->cells[key];

            if (new->changed == commit &&
                (rules_index_covers(errand->index, key, old, errand->numbers) ||
                 rules_index_covers(errand->index, key, new, errand->numbers))) {
                return true;
            }
        }
    }
    return ready == 0 || ready > errand->view;
}

/* First committer wins. */
static bool conflicts(const Model *model, const Errand *errand, const Snapshot *state)
{
    for (size_t i = 0; i < errand->edit_count; i++) {
        if (changed_since(state, errand->edits[i].keys, errand->view)) {
            return true;
        }
    }
    return changed_since(state, errand->keys, errand->view) ||
           (errand->numbers.to > 0 && query_changed(model, errand, state));
}

static void apply_edit(const Errand *errand, const Edit *edit, Cell *cell, Ruling *ruling)
{
    Outcome *outcome = &ruling->outcome;

    refuse_if(ruling, cell->is_text && (edit->kind == WRITE_ADD || edit->kind == WRITE_PATCH),
              STATUS_BAD_REQUEST);
    if (edit->kind == WRITE_PUT) {
        *cell = (Cell){.live = true,
                       .lease = edit->lease,
                       .number = edit->number,
                       .errand = errand->id,
                       .padding = edit->padding};
    } else if (edit->kind == WRITE_ADD) {
        cell->live = true;
        cell->number += edit->number;
        outcome->results[outcome->result_count++] = cell->number;
    } else if (edit->kind == WRITE_PATCH) {
        cell->live = true;
        cell->number = edit->number;
    } else {
        *cell = (Cell){0};
    }
}

/* A commit gives a key at most one version, by its net effect. */
static void give_versions(const Snapshot *state, const bool touched[KEYS], Snapshot *next)
{
    for (size_t key = 0; key < KEYS; key++) {
        const Cell *old = &state->cells[key];
        Cell *cell = &next->cells[key];

        if (!touched[key] || (!old->live && !cell->live)) {
            *cell = *old;
            continue;
        }
        cell->changed = next->commit;
        if (cell->live) {
            cell->created = old->live ? old->created : next->commit;
            cell->version = old->version + 1;
        }
    }
}

static void apply_edits(const Errand *errand, const Snapshot *state, Ruling *ruling)
{
    bool touched[KEYS] = {0};

    for (const Edit *edit = errand->edits; edit < errand->edits + errand->edit_count; edit++) {
        for (size_t key = edit->keys.from; key < edit->keys.to; key++) {
            apply_edit(errand, edit, &ruling->next.cells[key], ruling);
            touched[key] = true;
        }
    }
    give_versions(state, touched, &ruling->next);
}

/* A txn makes no document and changes none, so no unique index can refuse it. */
static void judge_txn(const Model *model, const Errand *errand, const Snapshot *state,
                      Ruling *ruling)
{
    bool touched[KEYS] = {0};

    txns_judge(model, errand, state, ruling, touched);
    give_versions(state, touched, &ruling->next);
}

static void judge_transaction(const Model *model, const Errand *errand, const Snapshot *state,
                              Ruling *ruling)
{
    const ModelIndex *unique = &state->indexes[INDEX_UNIQUE];

    refuse_if(ruling, errand->has_condition && !condition_holds(errand, state),
              STATUS_CONDITION_FAILED);
    if (errand->edit_count == 0) {
        ruling->takes_commit = false;
        ruling->outcome.commit = state->commit;
        return;
    }
    refuse_if(ruling, errand->aim == AIM_AT && conflicts(model, errand, state), STATUS_CONFLICT);
    for (size_t i = 0; i < errand->edit_count; i++) {
        LeaseId lease = errand->edits[i].lease;

        refuse_if(ruling, lease != 0 && !leases_was_live(&model->leases, lease, state->commit),
                  STATUS_NOT_FOUND);
    }
    apply_edits(errand, state, ruling);
    if (unique->exists && rules_has_duplicates(&ruling->next)) {
        /* An index that is being built refuses only the values that it already holds. */
        ruling->allowed |= STATUS_BIT(STATUS_UNIQUE_VIOLATION);
        refuse_if(ruling, unique->ready != 0, STATUS_UNIQUE_VIOLATION);
    }
}

static void judge_pin_create(const Model *model, const Errand *errand, Ruling *ruling)
{
    ModelPin *pin = &ruling->next.pins[errand->pin];
    CommitId view = errand->aim == AIM_AT ? errand->view : ruling->next.commit - 1;

    if (pin->created != 0) {
        refuse_if(ruling, errand->aim == AIM_AT && view != pin->view, STATUS_BAD_REQUEST);
        ruling->takes_commit = false;
        ruling->outcome.commit = pin->created;
    } else {
        refuse_if(ruling, view < model->horizon, STATUS_SNAPSHOT_TOO_OLD);
        *pin = (ModelPin){ruling->next.commit, view};
    }
}

static void judge_lease_change(const Model *model, const Errand *errand, CommitId before,
                               Ruling *ruling)
{
    refuse_if(ruling, !leases_was_live(&model->leases, errand->lease, before), STATUS_NOT_FOUND);
    ruling->outcome.lease = errand->lease;
    if (errand->kind == ERRAND_LEASE_REVOKE) {
        rules_end_lease(&ruling->next, errand->lease);
    } else if (model->format >= FORMAT_RENEWALS) {
        ruling->takes_commit = false;
        ruling->outcome.commit = before;
    }
}

/* A grant whose commit id is taken is left with lease 0: any free id will do. */
static void judge_grant(const Model *model, const Errand *errand, CommitId before, Ruling *ruling)
{
    LeaseId id = errand->kind == ERRAND_LEASE_CREATE ? errand->lease : before + 1;
    bool taken = leases_was_live(&model->leases, id, before);

    refuse_first_if(ruling, taken && errand->kind == ERRAND_LEASE_CREATE, STATUS_CONDITION_FAILED,
                    CAUSE_LEASE_EXISTS);
    ruling->outcome.lease = taken ? 0 : id;
}

static bool adds_data(const Errand *errand)
{
    for (size_t i = 0; i < errand->edit_count; i++) {
        if (errand->edits[i].kind != WRITE_DELETE && errand->edits[i].kind != WRITE_DELETE_RANGE) {
            return true;
        }
    }
    return errand->kind == ERRAND_INDEX_CREATE || errand->kind == ERRAND_PIN_CREATE ||
           errand_grants_lease(errand);
}

void rules_judge(const Model *model, const Errand *errand, CommitId before, Ruling *ruling)
{
    const Snapshot *state = model_at(model, before);
    Snapshot *next = &ruling->next;

    *ruling = (Ruling){STATUS_BIT(STATUS_OK),
                       true,
                       {.known = true, .commit = before + 1},
                       rules_successor(model, before)};
    if (errand_is_internal(errand) && model->format < FORMAT_ETCD) {
        refuse_first_if(ruling, true, STATUS_BAD_REQUEST, CAUSE_FORMAT);
        return;
    }
    if (model->sim->plan.tight_quota && adds_data(errand)) {
        ruling->allowed |= STATUS_BIT(STATUS_NO_SPACE);
    }
    switch (errand->kind) {
    case ERRAND_INDEX_CREATE:
        ruling->takes_commit = !state->indexes[errand->index].exists;
        next->indexes[errand->index].exists = true;
        break;
    case ERRAND_INDEX_DROP:
        refuse_if(ruling, !state->indexes[errand->index].exists, STATUS_NOT_FOUND);
        next->indexes[errand->index] = (ModelIndex){0};
        break;
    case ERRAND_PIN_CREATE:
        judge_pin_create(model, errand, ruling);
        break;
    case ERRAND_PIN_DROP:
        refuse_if(ruling, state->pins[errand->pin].created == 0, STATUS_NOT_FOUND);
        next->pins[errand->pin] = (ModelPin){0};
        break;
    case ERRAND_LEASE_GRANT:
    case ERRAND_LEASE_CREATE:
        judge_grant(model, errand, before, ruling);
        break;
    case ERRAND_TXN:
        judge_txn(model, errand, state, ruling);
        break;
    case ERRAND_COMPACT:
        txns_judge_compaction(model, errand->view, before, ruling);
        break;
    case ERRAND_LEASE_REMAINING:
    case ERRAND_LEASE_REVOKE:
    case ERRAND_LEASE_RENEW:
        judge_lease_change(model, errand, before, ruling);
        break;
    case ERRAND_VACUUM:
        ruling->takes_commit = false;
        break;
    default:
        refuse_if(ruling, errand->aim == AIM_AT && errand->view < model->horizon,
                  STATUS_SNAPSHOT_TOO_OLD);
        judge_transaction(model, errand, state, ruling);
    }
}
