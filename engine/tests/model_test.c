/* Seeded random work for whole engines, with each answer and read held against the model.
 * `model_test FIRST COUNT` runs other seeds. */
#include "engine/tests/model_run.h"

#include "engine/state.h"
#include "wal/base/memory.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define READERS 2
#define TWO_HOURS_MS ((Millis)7200000)

static uint64_t first_seed = 1;
static uint64_t seed_count = 10;
/* A bit for each status that any run was answered with. */
static unsigned statuses_seen;

static void outwait_the_sessions(Run *run)
{
    run->model->now.cluster_ms += TWO_HOURS_MS;
    run_propose(run, (Proposal){.kind = PROPOSE_VACUUM});
    run_publish_everywhere(run);
    run->forgotten = run->last;
    EXPECT(run->model, engine_stats(run->follower->engine).sessions == 0);
}

static void take_a_rare_step(Run *run, Replica *replica)
{
    uint64_t choice = roll(&run->dice, 100);

    if (choice < 35) {
        run_discard_some(run);
    } else if (choice < 65) {
        replica_move_a_pin(run, replica);
    } else if (choice < 82) {
        run_change_leader(run);
    } else if (choice < 96) {
        run_take_or_load_image(run, replica);
    } else if (choice < 99) {
        run_publish_everywhere(run);
    } else {
        outwait_the_sessions(run);
    }
}

static void take_a_step(Run *run)
{
    Replica *replica = &run->replicas[roll(&run->dice, 2)];
    uint64_t choice = roll(&run->dice, 100);

    run->model->now.cluster_ms += 2 * roll(&run->dice, 8);
    run->model->now.wall_ms = 1000000 + roll(&run->dice, 1000000);
    if (choice < 50) {
        run_propose_at_random(run);
    } else if (choice < 56) {
        run_retry(run);
    } else if (choice < 60) {
        run_do_chores(run);
    } else if (choice < 68) {
        run_follow(run, run->last - roll(&run->dice, min_u64(run->last, 3) + 1));
    } else if (choice < 76) {
        replica_publish_some(run, replica);
    } else if (choice < 84) {
        replica_sweep_some(run, replica);
    } else if (choice < 92) {
        replica_read_some(run, replica);
    } else {
        take_a_rare_step(run, replica);
    }
}

/* In odd seeds one pin lasts for most of the run, so that history piles up. */
static void take_steps(Run *run, size_t steps)
{
    Pin *pin = NULL;
    Error error;

    for (size_t step = 0; step < steps; step++) {
        if (step == steps / 4 && run->model->seed % 2 == 1) {
            EXPECT(run->model,
                   pin_take(run->replicas[0].engine, VIEW_NEWEST, &pin, &error) == STATUS_OK);
        }
        /* Again, if the raise was discarded. */
        if (step >= steps / 8 && run->model->unversioned.format < FORMAT_NEWEST) {
            run_propose(run, (Proposal){PROPOSE_FORMAT, .format = FORMAT_NEWEST});
        }
        take_a_step(run);
    }
    if (pin != NULL) {
        run_check_pinned(run, pin, true);
    }
    release_pin(&pin);
}

/* With everything deleted and vacuumed, no key or index entry is left, whatever went before. */
static void empty_out(Run *run)
{
    const Write delete_all = {.kind = WRITE_DELETE_RANGE};

    if (run->image != NULL) {
        run_load_image(run);
    }
    run_propose(run, (Proposal){PROPOSE_COMMIT, .transaction = {&delete_all, 1}});
    for (size_t i = 0; i < MODEL_INDEXES; i++) {
        run_propose(run, (Proposal){PROPOSE_INDEX_CREATE, .index = model_index_definition(i)});
        run_propose(run, (Proposal){PROPOSE_INDEX_DROP, .index = model_index_definition(i)});
    }
    for (size_t i = 0; i < MODEL_PINS; i++) {
        run_propose(run, (Proposal){PROPOSE_PIN_DROP, .pin.name = model_pin_name(i)});
    }
    outwait_the_sessions(run);
    run_do_all_chores(run);
    run_propose(run, (Proposal){PROPOSE_VACUUM, .horizon = UINT64_MAX});
    run_publish_everywhere(run);
    for (Replica *replica = run->replicas; replica < run->replicas + 2; replica++) {
        size_t budget = 1000;

        replica_release_pins(replica);
        while (engine_sweep(replica->engine, &budget)) {
            budget = 1000;
        }
        EngineStats stats = engine_stats(replica->engine);

        EXPECT(run->model, stats.versions == 0 && stats.leases == 0 && stats.sweepable_bytes == 0);
        EXPECT(run->model, tree_key_count(replica->engine->database.keyspace.renewals) == 0);
    }
}

static void *read_until_stopped(void *context)
{
    Run *run = context;
    Engine *engine = run->replicas[0].engine;
    Dice dice = {.seed = atomic_fetch_add(&run->reads, 1)};

    while (!atomic_load(&run->stop)) {
        CommitId commit = one_in(&dice, 2) ? VIEW_NEWEST : engine_horizon(engine);
        Pin *pin = NULL;
        View view;
        Error error;
        Status status = one_in(&dice, 2) ? view_open(engine, commit, &view, &error)
                                         : pin_take(engine, commit, &pin, &error);

        if (status != STATUS_OK) {
            EXPECT(run->model,
                   status == STATUS_SNAPSHOT_TOO_OLD && commit < engine_horizon(engine));
            continue;
        }
        if (pin != NULL) {
            view_open_pinned(pin, true, &view);
        }
        (pin != NULL ? check_all_reads : check_some_reads)(run->model, &view, &dice);
        view_close(&view);
        release_pin(&pin);
        atomic_fetch_add(&run->reads, 1);
    }
    return NULL;
}

static void run_seed(uint64_t seed, size_t key_count, size_t steps, size_t reader_count)
{
    Run *run = NEW(Run);
    pthread_t readers[READERS];

    run->model = model_create(seed, key_count, ENTRIES_MAX);
    run->log[0].unversioned = run->model->unversioned;
    run->dice.seed = seed;
    run->options = (EngineOptions){.single_threaded = reader_count == 0, .memory_bytes_max = GIB};
    run->leader = &run->replicas[0];
    run->follower = &run->replicas[1];
    run->leader->engine = engine_create(&run->options);
    run->follower->engine = engine_create(&run->options);
    for (size_t i = 0; i < reader_count; i++) {
        assert_int_equal(pthread_create(&readers[i], NULL, read_until_stopped, run), 0);
    }
    run_propose(run, random_load(run->model, &run->dice));
    take_steps(run, steps);
    atomic_store(&run->stop, true);
    for (size_t i = 0; i < reader_count; i++) {
        pthread_join(readers[i], NULL);
    }
    empty_out(run);
    engine_destroy(run->leader->engine);
    engine_destroy(run->follower->engine);
    statuses_seen |= run->statuses_seen;
    model_destroy(run->model);
    free(run);
}

static void a_few_busy_keys_match_the_model(void **state)
{
    (void)state;
    static const Status refusals[] = {
        STATUS_BAD_REQUEST,      STATUS_NOT_FOUND,        STATUS_CONFLICT,
        STATUS_UNIQUE_VIOLATION, STATUS_CONDITION_FAILED, STATUS_SNAPSHOT_TOO_OLD,
    };

    for (uint64_t seed = first_seed; seed < first_seed + seed_count; seed++) {
        run_seed(seed, seed % 2 == 0 ? 20 : 100, 3000, 0);
    }
    for (size_t i = 0; i < COUNT_OF(refusals); i++) {
        assert_true((statuses_seen & 1U << refusals[i]) != 0);
    }
}

static void indexes_built_in_many_slices_match_the_model(void **state)
{
    (void)state;
    for (uint64_t seed = first_seed; seed <= first_seed + seed_count / 16; seed++) {
        run_seed(seed, 3000, 1000, 0);
    }
}

static void readers_on_other_threads_match_the_model(void **state)
{
    (void)state;
    for (uint64_t seed = first_seed; seed <= first_seed + seed_count / 8; seed++) {
        run_seed(seed, 100, 6000, READERS);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_busy_keys_match_the_model),
        cmocka_unit_test(indexes_built_in_many_slices_match_the_model),
        cmocka_unit_test(readers_on_other_threads_match_the_model),
    };

    if (argc == 3) {
        first_seed = strtoull(argv[1], NULL, 10);
        seed_count = strtoull(argv[2], NULL, 10);
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
