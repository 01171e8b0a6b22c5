/* Seeded runs that fail at every disk operation in turn. After each failure the store must hold
 * what it had acknowledged, with or without the whole of the call that failed. */
#include "wal/directory.h"
#include "wal/tests/fixture.h"
#include "wal/tests/memory_file.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#define SEEDS 4
#define STEPS 40
#define STEPS_AFTER_RECOVERY 5

typedef struct Run {
    Node *node;
    uint64_t seed;
    uint64_t fault_at;
    uint64_t chance;
    Term term;
} Run;

static uint64_t between(Run *run, uint64_t low, uint64_t high)
{
    return low + chance_next(&run->chance) % (high - low + 1);
}

static Status append(Run *run, LogIndex first)
{
    static const Term sizes[] = {0, 0, 0, 0, TERM_LONG, TERM_LONG, TERM_LONG, TERM_HUGE};
    Term size = sizes[between(run, 0, COUNT_OF(sizes) - 1)];

    return node_append(run->node, first, between(run, 0, size == 0 ? 12 : 1), size + ++run->term);
}

static Status trim(Run *run)
{
    Node *node = run->node;
    LogIndex keep = between(run, node->model.checkpoint.index / 2, node->model.last + 1);

    return store_trim(node->store, keep, &node->error);
}

static Status step(Run *run)
{
    Node *node = run->node;
    const Model *model = &node->model;
    LogIndex covered = model->checkpoint.index;

    node->attempted = *model;
    switch (between(run, 0, 15)) {
    case 0:
        return node_vote(node, (Vote){++run->term, between(run, 0, 3)});
    case 1:
        return node_save_founders(node, between(run, 1, 1500));
    case 2:
        return store_prepare(node->store, &node->error);
    case 3:
    case 4:
        return covered == model->last
                   ? trim(run)
                   : node_checkpoint(node, between(run, covered + 1, model->last));
    case 5:
    case 6:
        return trim(run);
    case 7:
        return node_install(
            node, (LogPosition){between(run, model->committed + 1, model->last + 9), ++run->term});
    case 8:
    case 9:
    case 10:
        return append(run, between(run, model->committed + 1, model->last + 1));
    default:
        return append(run, model->last + 1);
    }
}

static Status take_steps(Run *run, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        TRY(step(run));
        if (!memory_disk_is_stopped(run->node->memory)) {
            assert_loads(run->node, run->node->model.checkpoint.index + 1, 20 * KIB);
        }
    }
    return STATUS_OK;
}

static Crash any_crash(Run *run)
{
    return between(run, 0, 2) == 0 ? CRASH_PROCESS : CRASH_POWER;
}

static void expect_either(const Run *run, Node *node, const Model *old, const Model *new)
{
    if (node_start(node) != STATUS_OK) {
        fail_msg("seed %" PRIu64 ", fault %" PRIu64 ": %s", run->seed, run->fault_at,
                 node->error.message);
    }
    if (!models_equal(&node->model, old) && !models_equal(&node->model, new)) {
        fail_msg("seed %" PRIu64 ", fault %" PRIu64 ": wrong contents", run->seed, run->fault_at);
    }
}

static void crash_at_each_step_of_recovery(Run *run, const Model *old, const Model *new)
{
    for (uint64_t operations = 0, crashed = true; crashed; operations++) {
        Node *copy = node_on(memory_disk_clone(run->node->memory, chance_next(&run->chance)));

        copy->starts = run->node->starts;
        memory_disk_stop_after(copy->memory, operations);
        crashed = node_start(copy) != STATUS_OK;
        if (crashed) {
            assert_true(memory_disk_is_stopped(copy->memory));
            node_crash(copy, any_crash(run));
            expect_either(run, copy, old, new);
        }
        /* What recovery has shown, it has made durable. */
        node_restart(copy);
        node_free(copy);
    }
}

static void recover_and_go_on(Run *run)
{
    Node *node = run->node;
    Model old = node->model;
    Model new = node->attempted;

    node_crash(node, any_crash(run));
    crash_at_each_step_of_recovery(run, &old, &new);
    expect_either(run, node, &old, &new);

    /* A second torn write lands where the first one was. */
    memory_disk_stop_after(node->memory, between(run, 0, 8));
    node->attempted = node->model;
    (void)take_steps(run, STEPS_AFTER_RECOVERY);
    old = node->model;
    new = node->attempted;
    node_crash(node, CRASH_POWER);
    expect_either(run, node, &old, &new);
    assert_ok(take_steps(run, STEPS_AFTER_RECOVERY));
    node_restart(node);
}

/* False if the run ended before the fault. */
static bool run_with_fault(uint64_t seed, void (*plan)(MemoryDisk *, uint64_t), uint64_t fault_at)
{
    Run run = {node_on(memory_disk_create(seed << 32 | fault_at)), seed, fault_at, seed};

    plan(run.node->memory, fault_at);
    Status status = node_start(run.node);

    if (status == STATUS_OK) {
        status = take_steps(&run, STEPS);
    }
    if (status != STATUS_OK) {
        assert_int_equal(status, STATUS_DISK);
        run.chance += fault_at;
        recover_and_go_on(&run);
    }
    node_free(run.node);
    return status != STATUS_OK;
}

static void try_every_fault(void (*plan)(MemoryDisk *, uint64_t))
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        uint64_t fault_at = 0;

        while (run_with_fault(seed, plan, fault_at)) {
            fault_at++;
        }
        assert_true(fault_at > STEPS);
    }
}

static void crash_at_any_operation_loses_nothing_acknowledged(void **state)
{
    (void)state;
    try_every_fault(memory_disk_stop_after);
}

static void failure_of_any_sync_loses_nothing_acknowledged(void **state)
{
    (void)state;
    try_every_fault(memory_disk_fail_sync_after);
}

static void full_disk_changes_nothing_and_the_call_can_be_repeated(void **state)
{
    size_t refusals = 0;

    (void)state;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Run run = {node_on(memory_disk_create(seed)), seed, 0, seed};
        MemoryDisk *memory = run.node->memory;

        assert_ok(node_start(run.node));
        for (size_t i = 0; i < 200; i++) {
            uint64_t room = between(&run, 0, (uint64_t)1 << between(&run, 4, 16));
            Run before = run;

            memory_disk_set_capacity(memory, memory_disk_used_bytes(memory) + room);
            Status status = step(&run);

            if (status == STATUS_NO_SPACE && ++refusals % 2 == 0) {
                node_restart(run.node);
            }
            memory_disk_set_capacity(memory, UINT64_MAX);
            assert_ok(status == STATUS_NO_SPACE ? step(&before) : status);
        }
        node_restart(run.node);
        node_free(run.node);
    }
    assert_true(refusals > 100);
}

/* The same whichever directories the files are in. */
static uint64_t digest_of_contents(const MemoryDisk *memory)
{
    Listing files = memory_disk_files(memory);
    uint64_t sum = 0;

    for (size_t i = 0; i < files.count; i++) {
        Bytes contents = memory_disk_contents(memory, files.entries[i].path.text);

        sum += XXH3_64bits(contents.data, contents.size);
    }
    free(files.entries);
    return sum;
}

/* A node that kept its identity and lost some of the rest could vote as if it had it all. */
static void expect_all_or_nothing(const Node *original, const MemoryDisk *memory)
{
    Node *copy = node_on(memory_disk_clone(memory, 1));

    copy->starts = original->starts;
    Status status = node_start(copy);

    if (status != STATUS_OK) {
        assert_int_equal(status, STATUS_DAMAGED);
    } else if (copy->state.incarnation == original->state.incarnation) {
        assert_true(models_equal(&copy->model, &original->model));
    } else {
        assert_true(copy->state.created);
    }
    node_free(copy);
}

/* False if the repair ended before the power loss. */
static bool repair_with_power_loss(const Node *node, uint64_t seed, uint64_t operations)
{
    MemoryDisk *memory = memory_disk_clone(node->memory, seed);
    Path aside;
    Error error;

    memory_disk_stop_after(memory, operations);
    bool interrupted =
        directory_set_aside(memory_disk_interface(memory), &aside, &error) != STATUS_OK;

    memory_disk_restart(memory, CRASH_POWER);
    expect_all_or_nothing(node, memory);
    if (interrupted) {
        assert_ok(directory_set_aside(memory_disk_interface(memory), &aside, &error));
    }
    assert_int_equal(digest_of_contents(memory), digest_of_contents(node->memory));

    Node *repaired = node_on(memory);
    assert_true(has_file(repaired, "damaged-1/identity"));
    assert_ok(node_start(repaired));
    assert_true(repaired->state.created);
    node_free(repaired);
    return interrupted;
}

static void power_loss_in_a_repair_loses_no_file_and_starts_no_half_of_a_node(void **state)
{
    Node *node = *state;

    node_fill(node, 2 * BATCHES_PER_SEGMENT);
    assert_ok(node_vote(node, (Vote){7, 2}));
    assert_ok(node_checkpoint(node, 3));
    node_crash(node, CRASH_POWER);
    for (uint64_t seed = 1; seed <= 32; seed++) {
        uint64_t operations = 0;

        while (repair_with_power_loss(node, seed, operations)) {
            operations++;
        }
        assert_true(operations > 8);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(crash_at_any_operation_loses_nothing_acknowledged),
        cmocka_unit_test(failure_of_any_sync_loses_nothing_acknowledged),
        cmocka_unit_test(full_disk_changes_nothing_and_the_call_can_be_repeated),
        NODE_TEST(power_loss_in_a_repair_loses_no_file_and_starts_no_half_of_a_node),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
