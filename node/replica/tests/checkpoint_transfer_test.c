/* A checkpoint's way from the leader's disk to a follower's engine. */
#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "node/replica/checkpoints/checkpoint_chunks.h"
#include "node/replica/checkpoints/checkpoint_receive.h"
#include "node/replica/checkpoints/checkpoint_send.h"
#include "node/replica/task.h"
#include "node/replica/tests/fixture.h"
#include "wal/base/memory.h"
#include "wal/base/unpack.h"

#include <stdio.h>

#define KEYS 100
#define VALUE_BYTES 1000
#define CHUNK_BYTES (SEGMENT_BYTES / 4)

typedef struct Test {
    Pair pair;
    Node *leader;
    Node *follower;
    CheckpointSender sender;
    CheckpointReceiver receiver;

    ReceivedCheckpoint received;
    uint64_t empty_bytes; /* of the follower's disk at the start */
    uint64_t sent_bytes;
    bool cut;          /* the leader's messages are lost */
    bool damages_next; /* the next chunk with bytes */
} Test;

static void write_checkpoint(Node *node)
{
    LogIndex index = node->staging.published;
    LogPosition position = {index, raft_term_at(node->raft, index)};
    Image *image = image_take(node->staging.engine);
    CheckpointDraft *draft;
    Error error;

    assert_int_equal(store_draft_begin(node->store, position, &draft, &error), STATUS_OK);
    assert_int_equal(checkpoint_blocks_write(draft, raft_membership(node->raft), image,
                                             &node->context.halted, &error),
                     STATUS_OK);
    assert_int_equal(store_install(node->store, draft, &error), STATUS_OK);
    draft_close(draft);
    image_release(image);
    raft_compact(node->raft, index);
}

/* The leader has begun to send a checkpoint of a dozen chunks, and the follower has no commit. */
static int set_up(void **state)
{
    Test *test = *state = NEW(Test);
    Node *leader = test->leader = &test->pair.leader;
    Node *follower = test->follower = &test->pair.follower;
    char put[VALUE_BYTES + 64];

    pair_open(&test->pair);
    for (int i = 0; i < KEYS; i++) {
        (void)snprintf(put, sizeof put, "{\"op\":\"put\",\"key\":\"%d\",\"value\":\"%0*d\"}", i,
                       VALUE_BYTES, i);
        pair_commit(&test->pair, put);
    }
    write_checkpoint(leader);
    test->empty_bytes = memory_disk_used_bytes(follower->disk);
    checkpoint_send_init(&test->sender, &leader->context, leader->store, leader->raft,
                         &leader->contacts);
    checkpoint_receive_init(&test->receiver, &follower->context, follower->store, follower->raft,
                            &follower->contacts);
    checkpoint_send_start(&test->sender, follower->context.incarnation,
                          raft_state(leader->raft).term);
    return 0;
}

static int tear_down(void **state)
{
    Test *test = *state;

    if (test->received.engine != NULL) {
        engine_destroy(test->received.engine);
        draft_close(test->received.draft);
    }
    checkpoint_send_close(&test->sender);
    checkpoint_receive_close(&test->receiver);
    pair_close(&test->pair);
    free(test);
    return 0;
}

static bool next_message(Bytes *unread, PeerMessage *message)
{
    Bytes encoded;

    if (!unpack_bytes(unread, &encoded)) {
        return false;
    }
    assert_true(peer_message_decode(encoded, message));
    return true;
}

static void carry_messages(Test *test)
{
    Buffer *chunks = &test->leader->outbox;
    Buffer *replies = &test->follower->outbox;
    PeerMessage message;

    for (Bytes unread = buffer_bytes(chunks); next_message(&unread, &message);) {
        test->sent_bytes += message.body.size;
        if (test->damages_next && message.body.size > 0) {
            chunks->data[message.body.data + message.body.size - 1 - chunks->data] ^= 1;
            test->damages_next = false;
        }
        if (!test->cut) {
            checkpoint_receive_chunk(&test->receiver, &message);
        }
    }
    chunks->size = 0;
    for (Bytes unread = buffer_bytes(replies); next_message(&unread, &message);) {
        checkpoint_send_take_reply(&test->sender, &message);
    }
    replies->size = 0;
}

/* Until neither side has anything left to do at this time. */
static void run(Test *test)
{
    for (bool busy = true; busy;) {
        checkpoint_send_step(&test->sender);
        checkpoint_receive_tick(&test->receiver);
        busy = node_run_job(test->leader);
        busy |= node_run_job(test->follower);
        if (checkpoint_receive_take(&test->receiver, &test->received)) {
            checkpoint_receive_end(&test->receiver);
        }
        busy |= test->leader->outbox.size + test->follower->outbox.size > 0;
        carry_messages(test);
    }
}

static void run_for(Test *test, Millis duration_ms)
{
    run(test);
    for (Millis passed_ms = 0; passed_ms < duration_ms; passed_ms += ELECTION_MS / 2) {
        pair_wait(&test->pair, ELECTION_MS / 2);
        run(test);
    }
}

static void digest_of(Engine *engine, uint8_t digest[DIGEST_BYTES])
{
    View view;
    Error error;

    assert_int_equal(view_open(engine, KEYS, &view, &error), STATUS_OK);
    assert_int_equal(view_digest(&view, digest), WALK_ENDED);
    view_close(&view);
}

static void assert_received(Test *test)
{
    uint8_t sent[DIGEST_BYTES];
    uint8_t received[DIGEST_BYTES];

    assert_non_null(test->received.engine);
    assert_int_equal(test->received.index, test->leader->staging.published);
    assert_int_equal(raft_state(test->follower->raft).base, test->received.index);
    digest_of(test->leader->staging.engine, sent);
    digest_of(test->received.engine, received);
    assert_memory_equal(sent, received, DIGEST_BYTES);
}

static void assert_follower_unchanged(Test *test)
{
    assert_null(test->received.engine);
    assert_int_equal(raft_state(test->follower->raft).base, 0);
    assert_int_equal(memory_disk_used_bytes(test->follower->disk), test->empty_bytes);
}

static uint64_t file_bytes(Test *test)
{
    return store_sizes(test->leader->store).checkpoint_bytes;
}

static void checkpoint_arrives_whole_and_is_sent_once(void **state)
{
    Test *test = *state;

    run(test);
    assert_received(test);
    assert_int_equal(test->sent_bytes, file_bytes(test));

    run_for(test, ELECTION_MS);
    assert_false(checkpoint_send_is_busy(&test->sender));
}

static void leader_stops_at_its_window_and_repeats_what_was_lost(void **state)
{
    Test *test = *state;

    test->cut = true;
    run(test);
    assert_int_equal(test->sent_bytes, CHUNK_WINDOW * CHUNK_BYTES);

    test->cut = false;
    run_for(test, ELECTION_MS);
    assert_received(test);
}

static void damaged_chunk_changes_nothing_and_the_file_is_sent_again(void **state)
{
    Test *test = *state;

    test->damages_next = true;
    run(test);
    assert_follower_unchanged(test);
    assert_true(node_has_logged(test->follower, "dropped the checkpoint from node 1"));
    assert_true(checkpoint_send_is_held_up(&test->sender, test->follower->context.incarnation));

    run_for(test, 3 * ELECTION_MS);
    assert_received(test);
}

static void full_disk_pauses_the_transfer_and_keeps_what_has_arrived(void **state)
{
    Test *test = *state;

    memory_disk_set_capacity(test->follower->disk, test->empty_bytes + file_bytes(test) * 3 / 4);
    run_for(test, 3 * ELECTION_MS * CHUNK_PATIENCE);
    assert_null(test->received.engine);
    assert_true(node_has_logged(test->leader, "node 2 has no room for the checkpoint"));
    assert_true(checkpoint_send_is_held_up(&test->sender, test->follower->context.incarnation));

    test->sent_bytes = 0;
    memory_disk_set_capacity(test->follower->disk, UINT64_MAX);
    run_for(test, TASK_RETRY_MS + ELECTION_MS);
    assert_received(test);
    assert_true(test->sent_bytes < file_bytes(test) / 2);
}

static void both_give_up_after_a_silence_and_the_draft_is_removed(void **state)
{
    Test *test = *state;

    while (memory_disk_used_bytes(test->follower->disk) == test->empty_bytes) {
        checkpoint_send_step(&test->sender);
        assert_true(node_run_job(test->leader));
        carry_messages(test);
        node_run_job(test->follower);
    }
    test->cut = true;
    run_for(test, CHUNK_PATIENCE * ELECTION_MS);
    assert_true(checkpoint_send_is_busy(&test->sender));
    assert_true(memory_disk_used_bytes(test->follower->disk) > test->empty_bytes);

    run_for(test, 2 * ELECTION_MS);
    assert_false(checkpoint_send_is_busy(&test->sender));
    assert_follower_unchanged(test);
}

static void chunks_of_a_former_term_are_ignored(void **state)
{
    Test *test = *state;
    RaftMessage news = {.kind = RAFT_APPEND, .term = raft_state(test->leader->raft).term + 1};

    raft_receive(test->follower->raft, test->leader->context.incarnation, &news);
    run(test);
    assert_true(test->sent_bytes > 0);
    assert_false(node_has_logged(test->follower, "receiving a checkpoint"));
    assert_follower_unchanged(test);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(checkpoint_arrives_whole_and_is_sent_once),
        TEST(leader_stops_at_its_window_and_repeats_what_was_lost),
        TEST(damaged_chunk_changes_nothing_and_the_file_is_sent_again),
        TEST(full_disk_pauses_the_transfer_and_keeps_what_has_arrived),
        TEST(both_give_up_after_a_silence_and_the_draft_is_removed),
        TEST(chunks_of_a_former_term_are_ignored),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
