#include "jepsen/sim/run.h"
#include "jepsen/sim/tests/script.h"

#include <stdio.h>

#define SHORT_SET 200

static void a_seed_replays_exactly(void **state)
{
    static Tally first;
    static Tally second;
    uint64_t before = 0;

    (void)state;
    for (uint64_t seed = 1; seed <= 14; seed += STRIDE) {
        uint64_t fingerprint = run_seed(seed, &first, false);

        assert_int_equal(run_seed(seed, &second, false), fingerprint);
        assert_int_not_equal(fingerprint, before);
        before = fingerprint;
    }
    assert_memory_equal(&first, &second, sizeof first);
}

static void a_short_set_passes_and_reaches_the_rare_paths(void **state)
{
    static const char *const paths[] = {
        "log: compaction",
        "log: grant that found its id taken",
        "log: horizon held against a reader's pin",
        "log: index build failed",
        "log: lease expired",
        "log: lease id granted again",
        "log: leases expired in one round",
        "log: membership committed",
        "log: nested txn",
        "log: raise amid faults and commits",
        "log: raise before any commit",
        "log: raise proposed again",
        "log: renewal as a commit",
        "log: renewal as a record",
        "log: time of an idle leader",
        "log: txn that changed nothing",
        "node: died within a job",
        "node: died within recovery",
        "node: repaired",
        "node: stopped by a disk error",
        "node: wiped",
        "replica: checkpoint installed",
        "replica: disk found full",
        "replica: follower fed from the WAL",
        "replica: forwarded write returned",
        "replica: log truncated",
        "replica: rollback counted",
        "replica: staged records discarded",
        "reply: conflict",
        "reply: name confirmed",
        "reply: name not confirmed, and stale",
        "reply: no_space",
        "reply: read at a pin below the horizon",
        "reply: silence confirmed",
        "reply: silence not confirmed, and stale",
        "reply: snapshot_too_old",
        "reply: unique_violation",
        "reply: unknown_outcome",
        "rollback: asked for a vote while it knew its loss",
        "rollback: of promises that others rely on",
        "rollback: of what the others hold",
        "rollback: to when it was the only voter",
        "run: idle leader deposed while leases run",
    };
    static Tally tally;

    (void)state;
    for (uint64_t seed = 1; seed <= SHORT_SET; seed += STRIDE) {
        run_seed(seed, &tally, false);
    }
    for (size_t i = 0; i < COUNT_OF(paths) && STRIDE == 1; i++) {
        if (tally_count(&tally, paths[i]) == 0) {
            fail_msg("no seed reached \"%s\"", paths[i]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_seed_replays_exactly),
        cmocka_unit_test(a_short_set_passes_and_reaches_the_rare_paths),
    };

    script_catch_failures();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
