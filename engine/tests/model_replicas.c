/* Stages, publishes, discards, sweeps and copies engines, in slices of random size. */
#include "engine/tests/model_run.h"

static size_t random_budget(Run *run)
{
    return 1 + roll(&run->dice, one_in(&run->dice, 4) ? 10 * run->model->key_count : 4);
}

static void check_compacted(const Run *run, const Replica *replica)
{
    const Logged *published = &run->log[replica->published];
    const CommitId views[] = {published->horizon, published->commit};
    View view;
    Error error;

    for (size_t i = 0; i < COUNT_OF(views); i++) {
        EXPECT(run->model, view_open(replica->engine, views[i], &view, &error) == STATUS_OK);
        EXPECT(run->model,
               view_compacted(&view) == min_u64(published->unversioned.compacted, views[i]));
        view_close(&view);
    }
}

void replica_publish(Run *run, Replica *replica, LogIndex index)
{
    run->committed = max_u64(run->committed, index);
    replica->published = index;
    engine_publish(replica->engine, index);
    EXPECT(run->model, engine_published(replica->engine) == run->log[index].commit);
    EXPECT(run->model, engine_horizon(replica->engine) == run->log[index].horizon);
    check_compacted(run, replica);
}

void replica_check_deadline(const Run *run, const Replica *replica)
{
    const Logged *sealed = &run->log[replica->sealed];

    EXPECT(run->model,
           engine_next_deadline(replica->engine) ==
               state_next_deadline(&run->model->states[sealed->commit], &sealed->unversioned));
}

void replica_publish_some(Run *run, Replica *replica)
{
    LogIndex limit = replica == run->leader ? run->last : min_u64(replica->sealed, run->committed);

    replica_publish(run, replica,
                    replica->published + roll(&run->dice, limit - replica->published + 1));
}

void replica_sweep_some(Run *run, const Replica *replica)
{
    size_t budget = 4 * random_budget(run);

    engine_sweep(replica->engine, &budget);
}

static CommitId random_view(Run *run, const Replica *replica)
{
    const Logged *published = &run->log[replica->published];

    return published->commit - roll(&run->dice, published->commit - published->horizon + 1);
}

void run_check_pinned(Run *run, const Pin *pin, bool everything)
{
    View view;

    view_open_pinned(pin, true, &view);
    /* So that a walk soon leaves its RCU section and has to find its place again. */
    view.steps_left = 1 + roll(&run->dice, 50);
    (everything ? check_all_reads : check_some_reads)(run->model, &view, &run->dice);
    if (everything || one_in(&run->dice, 4)) {
        check_digest(run->model, &view);
    }
    view_close(&view);
}

static void check_at(Run *run, const Replica *replica, CommitId commit, bool everything)
{
    Pin *pin;
    Error error;

    EXPECT(run->model, pin_take(replica->engine, commit, &pin, &error) == STATUS_OK);
    run_check_pinned(run, pin, everything);
    pin_release(pin);
}

static void check_commit_at(Run *run, const Replica *replica)
{
    const Logged *published = &run->log[replica->published];
    Millis ms =
        run->model->now.cluster_ms - roll(&run->dice, min_u64(run->model->now.cluster_ms, 900) + 1);
    CommitId commit = published->commit;

    while (commit > published->horizon && run->model->states[commit].moment.cluster_ms > ms) {
        commit--;
    }
    EXPECT(run->model, engine_commit_at(replica->engine, ms) == commit);
}

void replica_read_some(Run *run, const Replica *replica)
{
    const Logged *published = &run->log[replica->published];
    const Pin *pin = replica->pins[roll(&run->dice, REPLICA_PINS)];
    View view;
    Error error;

    check_commit_at(run, replica);
    if (pin != NULL && one_in(&run->dice, 3)) {
        run_check_pinned(run, pin, one_in(&run->dice, 20));
    } else {
        check_at(run, replica, random_view(run, replica), one_in(&run->dice, 40));
    }
    EXPECT(run->model, view_open(replica->engine, published->commit + 1, &view, &error) ==
                           STATUS_NOT_CAUGHT_UP);
    EXPECT(run->model, published->horizon == 0 ||
                           view_open(replica->engine, published->horizon - 1, &view, &error) ==
                               STATUS_SNAPSHOT_TOO_OLD);
}

/* What may happen between two slices of a change. */
static void interrupt(Run *run, Replica *replica)
{
    uint64_t choice = roll(&run->dice, 40);

    if (choice < 3) {
        replica_sweep_some(run, replica);
    } else if (choice < 5) {
        replica_publish_some(run, replica);
    } else if (choice < 6) {
        replica_read_some(run, replica);
    }
}

static bool work_a_slice(Run *run, const Replica *replica)
{
    size_t budget = random_budget(run);
    bool finished = false;
    Error error;

    EXPECT(run->model, engine_work(replica->engine, &budget, &finished, &error) == STATUS_OK);
    EXPECT(run->model, finished || budget == 0);
    return finished;
}

/* Begins the leader's proposal, or else the follower's next record. */
static void begin(Run *run, const Replica *replica, const Proposal *proposal)
{
    Error error;

    if (proposal != NULL) {
        engine_begin_proposal(replica->engine, proposal, run->model->now);
    } else {
        EXPECT(run->model,
               engine_begin_record(replica->engine, run->log[replica->sealed + 1].record, &error) ==
                   STATUS_OK);
    }
}

/* Some changes are first given up part of the way, or at the very end. */
void replica_work(Run *run, Replica *replica, const Proposal *proposal)
{
    begin(run, replica, proposal);
    if (one_in(&run->dice, 8)) {
        while (!one_in(&run->dice, 4) && !work_a_slice(run, replica)) {
            interrupt(run, replica);
        }
        engine_discard(replica->engine, replica->sealed + 1);
        begin(run, replica, proposal);
    }
    while (!work_a_slice(run, replica)) {
        interrupt(run, replica);
    }
}

void run_follow(Run *run, LogIndex index)
{
    while (run->follower->sealed < index) {
        replica_work(run, run->follower, NULL);
        engine_seal(run->follower->engine, ++run->follower->sealed);
    }
}

void run_append(Run *run, const Proposal *proposal, const Decision *decision)
{
    Model *model = run->model;

    EXPECT(model, run->last + 1 < ENTRIES_MAX);
    if (record_commit(decision->record) != 0) {
        EXPECT(model, record_commit(decision->record) == ++model->newest);
    }
    run->log[++run->last] = (Logged){
        model_keep(model, decision->record),
        proposal->attempt,
        model_keep(model, decision->answer),
        decision->status,
        model->newest,
        model->horizon,
        model->unversioned,
    };
    engine_seal(run->leader->engine, ++run->leader->sealed);
}

void run_discard_some(Run *run)
{
    run->last -= roll(&run->dice, run->last - run->committed + 1);
    run->model->newest = run->log[run->last].commit;
    run->model->horizon = run->log[run->last].horizon;
    run->model->unversioned = run->log[run->last].unversioned;
    for (size_t i = 0; i < COUNT_OF(run->replicas); i++) {
        engine_discard(run->replicas[i].engine, run->last + 1);
        run->replicas[i].sealed = min_u64(run->replicas[i].sealed, run->last);
        replica_check_deadline(run, &run->replicas[i]);
    }
}

void run_change_leader(Run *run)
{
    Replica *next = run->follower;

    run_follow(run, run->last);
    run->follower = run->leader;
    run->leader = next;
}

void release_pin(Pin **pin)
{
    if (*pin != NULL) {
        pin_release(*pin);
        *pin = NULL;
    }
}

void replica_move_a_pin(Run *run, Replica *replica)
{
    Pin **pin = &replica->pins[roll(&run->dice, REPLICA_PINS)];
    Error error;

    release_pin(pin);
    if (one_in(&run->dice, 2)) {
        EXPECT(run->model,
               pin_take(replica->engine, random_view(run, replica), pin, &error) == STATUS_OK);
    }
}

void replica_release_pins(Replica *replica)
{
    for (size_t i = 0; i < REPLICA_PINS; i++) {
        release_pin(&replica->pins[i]);
    }
}

/* The writers go on between blocks: on their own thread, or else from here. */
static Status load_block(void *context, Bytes block, Error *error)
{
    Run *run = context;

    if (run->options.single_threaded && one_in(&run->dice, 3)) {
        run_propose(run, random_proposal(run->model, &run->dice));
        run_follow(run, run->last);
        for (size_t i = 0; i < COUNT_OF(run->replicas); i++) {
            replica_publish_some(run, &run->replicas[i]);
            replica_sweep_some(run, &run->replicas[i]);
        }
    }
    return image_load_block(run->loading, block, error);
}

static void *copy_image(void *context)
{
    Run *run = context;
    Error error;

    run->loading = engine_create(&run->options);
    EXPECT(run->model, image_write(run->image, load_block, run, &error) == STATUS_OK);
    EXPECT(run->model, image_load_end(run->loading, &error) == STATUS_OK);
    return NULL;
}

void run_load_image(Run *run)
{
    Replica *replaced = &run->replicas[1];

    if (run->options.single_threaded) {
        copy_image(run);
    } else {
        pthread_join(run->loader, NULL);
    }
    image_release(run->image);
    run->image = NULL;
    if (run->leader == replaced) {
        run_change_leader(run);
    }
    replica_release_pins(replaced);
    engine_destroy(replaced->engine);
    *replaced = (Replica){run->loading, run->image_index, run->image_index};
    check_compacted(run, replaced);
    replica_check_deadline(run, replaced);
    check_at(run, replaced, run->log[run->image_index].commit, true);
    check_at(run, replaced, run->log[run->image_index].horizon, true);
}

void run_take_or_load_image(Run *run, const Replica *replica)
{
    if (run->image != NULL) {
        run_load_image(run);
        return;
    }
    run->image = image_take(replica->engine);
    run->image_index = replica->published;
    EXPECT(run->model, image_commit(run->image) == run->log[replica->published].commit);
    if (!run->options.single_threaded) {
        EXPECT(run->model, pthread_create(&run->loader, NULL, copy_image, run) == 0);
    }
}

void run_publish_everywhere(Run *run)
{
    size_t live = 0;

    run_follow(run, run->last);
    for (size_t i = 0; i < run->model->key_count; i++) {
        live += cell_is_live(run->model->states[run->model->newest].cells[i]);
    }
    for (size_t i = 0; i < COUNT_OF(run->replicas); i++) {
        replica_publish(run, &run->replicas[i], run->last);
        replica_check_deadline(run, &run->replicas[i]);
        EXPECT(run->model, engine_stats(run->replicas[i].engine).keys == live);
        check_at(run, &run->replicas[i], run->model->newest, true);
    }
}
