/* One node dies at each disk operation of a story in turn, and then at each operation of the
 * recovery that follows. Cut off from the others, it must show every view that it retains. */
#include "jepsen/sim/checks/audit.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

/* Each loses another subset of the unsynced sectors and names. */
#define POWER_LOSSES 3

typedef struct Story {
    World *world;
    Machine *victim;
    bool (*goal)(World *world, void *machine);
} Story;

static bool has_died(const Story *story)
{
    return world_process(story->world, story->victim)->down_until_us == FOREVER;
}

static bool is_reached_or_over(World *world, void *subject)
{
    Story *story = subject;

    return has_died(story) || story->goal(world, story->victim);
}

static void await(Story *story, bool (*goal)(World *world, void *machine))
{
    story->goal = goal;
    world_await(story->world, is_reached_or_over, story, "the story to go on");
}

static void ask(Story *story, Errand errand)
{
    errand.timeout_ms = 5000;
    errand.session = 1;
    if (!has_died(story)) {
        const Sending *sending = steps_ask(story->world, errand, story->victim);

        assert_true(has_died(story) || (sending->answered && sending->status == STATUS_OK));
    }
}

static void commit_vacuum_and_checkpoint(Story *story)
{
    const Model *model = &story->world->model;

    ask(story, (Errand){.kind = ERRAND_INDEX_CREATE});
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < 6; i++) {
            ask(story, script_put(i % 4, i, 1500 * i));
        }
        ask(story, (Errand){.kind = ERRAND_DELETE,
                            .edits = {{WRITE_DELETE, span_of(round)}},
                            .edit_count = 1});
        if (!has_died(story)) {
            ask(story,
                (Errand){.kind = ERRAND_VACUUM, .aim = AIM_AT, .view = model_newest(model) - 3});
        }
        ask(story, (Errand){.kind = ERRAND_CHECKPOINT});
    }
}

/* The victim leads, and logs what no other node gets. */
static void strand(Story *story)
{
    Machine *leader = has_died(story) ? NULL : script_await_leader(story->world);

    if (leader != story->victim) {
        ask(story, (Errand){.kind = ERRAND_TRANSFER, .member = story->victim->id});
    }
    await(story, script_is_established);
    network_isolate(&story->world->network, story->victim, FOREVER);
    for (size_t i = 0; i < 3 && !has_died(story); i++) {
        script_send(story->world, script_put(KEYS - 1, i, 3000), story->victim);
        world_run_for(story->world, 500 * MILLISECOND_US);
    }
}

static void rejoin(Story *story)
{
    network_isolate(&story->world->network, story->victim, 0);
    await(story, script_is_level);
    ask(story, script_put(0, 7, 0));
}

static void tell(Story *story)
{
    await(story, script_is_level);
    commit_vacuum_and_checkpoint(story);
    if (story->world->sim.plan.members == 1) {
        return;
    }
    strand(story);
    rejoin(story);
    strand(story);
    if (!has_died(story)) {
        script_outrun(story->world, script_await_leader(story->world));
    }
    rejoin(story);
}

static void start_alone_and_audit(World *world, Machine *victim)
{
    process_start(world_process(world, victim));
    assert_true(machine_is_up(victim));
    audit_all_views(&world->model, victim);
}

/* Works on a copy of the disk. False if recovery has no such operation. */
static bool crash_in_recovery(World *world, Machine *victim, uint64_t operation, Crash crash)
{
    Process *process = world_process(world, victim);
    MemoryDisk *original = victim->disk;
    Witness witness = *ledger_witness(&world->ledger, victim);
    bool formed = world->ledger.formed;

    victim->disk = memory_disk_clone(original, roll(&world->sim.dice, UINT64_MAX));
    process_crash_after(process, operation, crash, FOREVER);
    process_start(process);
    bool crashed = !machine_is_up(victim);

    if (crashed) {
        start_alone_and_audit(world, victim);
    }
    process_crash(process, CRASH_PROCESS, FOREVER);
    memory_disk_free(victim->disk);
    victim->disk = original;
    *ledger_edit_witness(&world->ledger, victim) = witness;
    world->ledger.formed = formed;
    return crashed;
}

static void recover(Story *story, Crash crash)
{
    uint64_t operation = 0;

    while (crash_in_recovery(story->world, story->victim, operation, crash)) {
        operation++;
    }
    assert_true(operation > 0);
    start_alone_and_audit(story->world, story->victim);
    network_isolate(&story->world->network, story->victim, 0);
    steps_converge(story->world);
}

static void check_story_is_whole(const Story *story)
{
    Tally own = {0};

    probe_count(story->victim->replica, &own);
    assert_int_equal(tally_count(story->world->sim.tally, "log: horizon moved"), 2);
    assert_true(tally_count(&own, "replica: checkpoint written") >= 2);
    assert_true(script_state(story->world, story->victim)->base > 0);
    if (story->world->sim.plan.members > 1) {
        assert_true(tally_count(&own, "replica: log truncated") > 0);
        assert_int_equal(tally_count(&own, "replica: checkpoint installed"), 1);
    }
}

/* False if the story has no such operation. */
static bool crash_in_story(size_t members, uint64_t operation, uint64_t variant)
{
    Plan plan = plan_quiet(members);
    /* The same seed tells the same story; the disk's own decides what survives. */
    World *world = script_world(1, &plan);
    Story story = {world, world_machine(world, 1)};

    memory_disk_free(story.victim->disk);
    story.victim->disk = memory_disk_create(operation * (POWER_LOSSES + 1) + variant);
    process_crash_after(world_process(world, story.victim), operation,
                        variant == 0 ? CRASH_PROCESS : CRASH_POWER, FOREVER);
    tell(&story);
    bool died = has_died(&story);

    if (died) {
        recover(&story, variant == 1 ? CRASH_PROCESS : CRASH_POWER);
    } else {
        check_story_is_whole(&story);
    }
    world_destroy(world);
    return died;
}

static void crash_everywhere(size_t members)
{
    for (uint64_t variant = 0; variant <= POWER_LOSSES; variant++) {
        uint64_t operation = 3 * variant % STRIDE;

        while (crash_in_story(members, operation, variant)) {
            operation += STRIDE;
        }
        if (variant == 0 && STRIDE == 1) {
            print_message("%" PRIu64 " crash points\n", operation);
        }
    }
}

static void a_lone_node_survives_a_crash_at_every_disk_operation(void **state)
{
    (void)state;
    crash_everywhere(1);
}

static void a_member_survives_a_crash_at_every_disk_operation(void **state)
{
    (void)state;
    crash_everywhere(3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_node_survives_a_crash_at_every_disk_operation),
        cmocka_unit_test(a_member_survives_a_crash_at_every_disk_operation),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
