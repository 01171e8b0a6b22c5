/* Opening views, and the pins that keep them open. A pin and the sweep's floor are both worked out
 * from the horizon under one lock, so the floor never passes a pin. */
#include "engine/pin.h"

#include "engine/state.h"
#include "engine/walk.h"
#include "wal/base/memory.h"

#include <inttypes.h>

struct Pin {
    List node;
    Engine *engine;
    CommitId commit;
    atomic_size_t holds;
    bool internal;
};

void pins_init(Pins *pins)
{
    int failure = pthread_mutex_init(&pins->lock, NULL);

    ASSERT(failure == 0);
    list_init(&pins->list);
}

void pins_free(Pins *pins)
{
    pthread_mutex_destroy(&pins->lock);
}

void view_show_published(Engine *engine)
{
    /* Readers load these in the other order, so none sees a horizon above the commit. */
    atomic_store_explicit(&engine->visible_commit, engine->database.published.commit,
                          memory_order_release);
    atomic_store_explicit(&engine->visible_horizon, engine->database.published.horizon,
                          memory_order_release);
    atomic_store_explicit(&engine->visible_compacted, engine->database.published.compacted,
                          memory_order_release);
}

CommitId engine_published(const Engine *engine)
{
    return atomic_load_explicit(&engine->visible_commit, memory_order_acquire);
}

CommitId engine_horizon(const Engine *engine)
{
    return atomic_load_explicit(&engine->visible_horizon, memory_order_acquire);
}

static Status choose_view(Engine *engine, CommitId commit, View *view, Error *error)
{
    CommitId horizon = engine_horizon(engine);
    CommitId published = engine_published(engine);

    if (commit == VIEW_NEWEST) {
        commit = published;
    }
    *view = (View){engine, commit, horizon, .steps_left = VIEW_STEPS};
    if (commit < horizon) {
        return FAIL(error, STATUS_SNAPSHOT_TOO_OLD,
                    "view %" PRIu64 " is below the horizon %" PRIu64
                    "; read a newer view, or pin the views that must last",
                    commit, horizon);
    }
    if (commit > published) {
        return FAIL(error, STATUS_NOT_CAUGHT_UP,
                    "this node has reached commit %" PRIu64 ", not %" PRIu64
                    "; try again, or on another node",
                    published, commit);
    }
    return STATUS_OK;
}

static void lock(Engine *engine)
{
    int failure = pthread_mutex_lock(&engine->pins.lock);

    ASSERT(failure == 0);
}

static void unlock(Engine *engine)
{
    int failure = pthread_mutex_unlock(&engine->pins.lock);

    ASSERT(failure == 0);
}

static Pin *add_pin(Engine *engine, CommitId commit, bool internal)
{
    Pin *pin = NEW(Pin);

    *pin = (Pin){.engine = engine, .commit = commit, .holds = 1, .internal = internal};
    list_append(&engine->pins.list, &pin->node);
    return pin;
}

Status pin_take(Engine *engine, CommitId commit, Pin **pin, Error *error)
{
    View view = {0};

    lock(engine);
    Status status = engine->pins.retired
                        ? FAIL(error, STATUS_UNAVAILABLE,
                               "this node is replacing or closing its data; try again")
                        : choose_view(engine, commit, &view, error);
    if (status == STATUS_OK) {
        *pin = add_pin(engine, view.commit, false);
    }
    unlock(engine);
    return status;
}

Pin *pin_hold_horizon(Engine *engine, CommitId ceiling)
{
    lock(engine);
    Pin *pin = add_pin(engine, min_u64(engine_horizon(engine), ceiling), true);
    unlock(engine);
    return pin;
}

Pin *pin_retain(Pin *pin)
{
    atomic_fetch_add(&pin->holds, 1);
    return pin;
}

void pin_release(Pin *pin)
{
    if (atomic_fetch_sub(&pin->holds, 1) == 1) {
        lock(pin->engine);
        list_remove(&pin->node);
        unlock(pin->engine);
        free(pin);
    }
}

CommitId pin_commit(const Pin *pin)
{
    return pin->commit;
}

static CommitId oldest_pin(Engine *engine, bool with_internal)
{
    CommitId oldest = UINT64_MAX;

    lock(engine);
    LIST_EACH (node, &engine->pins.list) {
        const Pin *pin = CONTAINER_OF(node, Pin, node);

        if (with_internal || !pin->internal) {
            oldest = min_u64(oldest, pin->commit);
        }
    }
    unlock(engine);
    return oldest;
}

CommitId engine_oldest_pin(Engine *engine)
{
    return oldest_pin(engine, false);
}

CommitId pins_floor(Engine *engine)
{
    return min_u64(engine->database.published.horizon, oldest_pin(engine, true));
}

bool engine_retire(Engine *engine)
{
    lock(engine);
    engine->pins.retired = true;
    bool unused = list_is_empty(&engine->pins.list);
    unlock(engine);
    return unused;
}

Status view_open(Engine *engine, CommitId commit, View *view, Error *error)
{
    reclaim_enter();
    Status status = choose_view(engine, commit, view, error);
    if (status != STATUS_OK) {
        reclaim_leave();
    }
    return status;
}

void view_open_pinned(const Pin *pin, bool patient, View *view)
{
    *view = (View){pin->engine, pin->commit, .steps_left = VIEW_STEPS, .patient = patient};
    /* History and changes reach down to the horizon, which the caller's pin does not keep. */
    if (patient) {
        view->hold = pin_hold_horizon(pin->engine, pin->commit);
    }
    reclaim_enter();
    view->horizon =
        patient ? view->hold->commit : min_u64(engine_horizon(pin->engine), pin->commit);
}

void view_close(View *view)
{
    reclaim_leave();
    if (view->hold != NULL) {
        pin_release(view->hold);
    }
}
