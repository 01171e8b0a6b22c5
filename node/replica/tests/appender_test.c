/* What the appender knows of the WAL. */
#include "node/replica/log/appender.h"
#include "node/replica/tests/fixture.h"
#include "wal/base/memory.h"

#define PUT "{\"op\":\"put\",\"key\":\"a\",\"value\":1}"

/* Each batch names the commit before it, for the message about damage. */
static void cut_among_unstaged_entries_takes_their_commits_back(void **state)
{
    Pair *pair = NEW(Pair);
    Node *node = &pair->follower;
    Appender appender;

    (void)state;
    pair_open(pair);
    appender_init(&appender, &node->context, node->store, node->raft, &node->staging, FORMAT_FIRST);
    for (int i = 0; i < 3; i++) {
        appender.last_commit = pair_commit(pair, PUT);
    }
    pair_exchange(pair);
    LogIndex last = raft_state(node->raft).last;
    assert_int_equal(last, node->staging.staged + 3);

    appender_note_truncation(&appender, last);
    assert_int_equal(appender.last_commit, 2);
    appender_note_truncation(&appender, last - 2);
    assert_int_equal(appender.last_commit, 0);

    appender_close(&appender);
    pair_close(pair);
    free(pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cut_among_unstaged_entries_takes_their_commits_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
