#include "engine/state.h"
#include "engine/tests/story.h"

static LeaseId grant(Story *story, Millis ttl_ms)
{
    assert_int_equal(propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = ttl_ms}),
                     STATUS_OK);
    return answer_number(story, "lease");
}

static Status tell_lease(Story *story, ProposalKind kind, LeaseId lease)
{
    return propose(story, (Proposal){kind, .lease.id = lease});
}

static Write put_leased(const char *key, LeaseId lease)
{
    return (Write){WRITE_PUT, text("%s", key), .put = {json("1"), lease}};
}

static size_t chores_at(Story *story, Millis cluster_ms)
{
    story->now.cluster_ms = cluster_ms;
    return do_chores(story);
}

static void keys_vanish_in_one_commit_and_never_early(void **state)
{
    Story *story = *state;

    chores_at(story, 100);
    LeaseId lease = grant(story, 50);
    TRANSACT(story, WRITES(put_leased("b", lease), put_leased("a", lease), put("c", "1")));

    assert_int_equal(chores_at(story, 150), 0);
    propose(story, (Proposal){PROPOSE_CHORE});
    assert_int_equal(story->record.size, 0);
    assert_int_equal(chores_at(story, 151), 1);
    assert_changes(story->follower, 2, "-a@3 -b@3");
    assert_int_equal(engine_stats(story->follower).leases, 0);
}

static void renewal_starts_a_new_term_unless_it_is_discarded(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story, 50);

    grant(story, UINT64_MAX);
    chores_at(story, 40);
    tell_lease(story, PROPOSE_LEASE_RENEW, lease);
    assert_int_equal(answer_number(story, "ttl_ms"), 50);
    assert_int_equal(chores_at(story, 90), 0);

    story->holding = true;
    tell_lease(story, PROPOSE_LEASE_RENEW, lease);
    assert_false(engine_has_chore(story->follower, 91));
    discard(story, story->index);
    assert_true(engine_has_chore(story->follower, 91));
    assert_int_equal(chores_at(story, UINT64_MAX), 1);
}

static void renew_at(Story *story, Millis cluster_ms, LeaseId lease)
{
    story->now.cluster_ms = cluster_ms;
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_RENEW, lease), STATUS_OK);
}

static void renewal_takes_a_commit_id_only_until_the_format_is_raised(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story, 50);

    renew_at(story, 10, lease);
    assert_int_equal(record_commit(buffer_bytes(&story->record)), 2);
    raise_format(story);
    renew_at(story, 20, lease);
    EngineStats before = engine_stats(story->follower);
    for (Millis now_ms = 21; now_ms <= 1000; now_ms++) {
        renew_at(story, now_ms, lease);
    }
    assert_int_equal(answer_number(story, "commit"), 2);
    assert_int_equal(engine_published(story->follower), 2);
    assert_int_equal(engine_stats(story->follower).memory_bytes, before.memory_bytes);
    assert_int_equal(engine_next_deadline(story->follower), 1050);
}

static void discarding_takes_back_renewals_and_a_raise(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story, 50);
    LogIndex raised = story->index + 1;

    story->holding = true;
    raise_format(story);
    renew_at(story, 10, lease);
    renew_at(story, 20, lease);
    renew_at(story, 30, grant(story, 5));
    tell_lease(story, PROPOSE_LEASE_REVOKE, lease);
    assert_int_equal(engine_next_deadline(story->follower), 35);
    discard(story, raised + 3);
    assert_int_equal(engine_next_deadline(story->follower), 70);
    discard(story, raised + 2);
    assert_int_equal(engine_next_deadline(story->follower), 60);
    discard(story, raised);
    assert_int_equal(engine_next_deadline(story->follower), 50);
    assert_int_equal(engine_staged_format(story->follower), FORMAT_FIRST);
}

static void leases_end_in_the_order_of_their_renewed_deadlines_and_leave_nothing(void **state)
{
    Story *story = *state;

    raise_format(story);
    LeaseId first = grant(story, 50);
    LeaseId second = grant(story, 50);
    TRANSACT(story, WRITES(put_leased("first", first), put_leased("second", second)));
    renew_at(story, 10, second);
    renew_at(story, 20, first);
    change_leader(story);
    assert_int_equal(chores_at(story, 60), 0);
    assert_int_equal(chores_at(story, 71), 2);
    assert_changes(story->follower, 3, "-second@4 -first@5");

    vacuum(story, VIEW_NEWEST);
    assert_int_equal(tree_key_count(story->leader->database.keyspace.renewals), 0);
}

static void renewal_of_no_lease_or_before_the_raise_is_damage(void **state)
{
    Story *story = *state;
    Buffer renewal = {0};

    raise_format(story);
    renew_at(story, 0, grant(story, 50));
    buffer_append(&renewal, buffer_bytes(&story->record));
    tell_lease(story, PROPOSE_LEASE_REVOKE, 1);
    assert_int_equal(replay(story->follower, buffer_bytes(&renewal), 9), STATUS_DAMAGED);

    story_restart(story, (EngineOptions){true, SIZE_MAX});
    grant(story, 50);
    assert_int_equal(replay(story->follower, buffer_bytes(&renewal), 9), STATUS_DAMAGED);
    buffer_free(&renewal);
}

static void revoke_takes_only_the_keys_that_still_have_the_lease(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story, 50);
    LeaseId other = grant(story, 50);

    TRANSACT(story, WRITES(put_leased("added", lease), put_leased("freed", lease),
                           put_leased("moved", lease), put_leased("remade", lease)));
    TRANSACT(story, WRITES(add("added", "", "1"), put("freed", "2"), put_leased("moved", other),
                           delete_range("r", "s")));
    commit_put(story, "remade", "2");
    assert_int_equal(entry_at(story, VIEW_NEWEST, "added").lease, lease);
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_REVOKE, lease), STATUS_OK);
    assert_scan(story, VIEW_NEWEST, "freed@4 moved@4 remade@5");
}

static void lease_that_has_ended_is_not_found(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story, 50);

    commit_write(story, put_leased("a", lease));
    tell_lease(story, PROPOSE_LEASE_REVOKE, lease);
    assert_int_equal(TRANSACT(story, WRITES(put("b", "1"), put_leased("a", lease))),
                     STATUS_NOT_FOUND);
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_RENEW, lease), STATUS_NOT_FOUND);
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_REVOKE, lease), STATUS_NOT_FOUND);
    vacuum(story, VIEW_NEWEST);
    assert_int_equal(engine_stats(story->leader).versions, 0);
}

static Status create(Story *story, LeaseId lease, Millis ttl_ms)
{
    return propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {lease, ttl_ms}});
}

static void chosen_ids_and_granted_ones_never_clash(void **state)
{
    Story *story = *state;

    raise_format(story);
    LeaseId granted = grant(story, 50);
    assert_int_equal(create(story, granted, 50), STATUS_CONDITION_FAILED);
    assert_cause(story, CAUSE_LEASE_EXISTS);

    assert_int_equal(create(story, 3, 60), STATUS_OK);
    LeaseId other = grant(story, 70);
    assert_int_equal(answer_number(story, "commit"), 3);
    assert_in_range(other, UINT32_MAX, UINT64_C(1) << 53);
    TRANSACT(story, WRITES(put_leased("chosen", 3), put_leased("other", other)));
    assert_int_equal(chores_at(story, 61), 2);
    assert_scan(story, VIEW_NEWEST, "other@4");
}

static void id_that_is_granted_again_inherits_no_renewal(void **state)
{
    Story *story = *state;

    raise_format(story);
    create(story, UINT64_MAX, 1000);
    renew_at(story, 10, UINT64_MAX);
    story->holding = true;
    LogIndex revoked = story->index + 1;
    tell_lease(story, PROPOSE_LEASE_REVOKE, UINT64_MAX);
    create(story, UINT64_MAX, 50);
    assert_int_equal(engine_next_deadline(story->follower), 60);
    renew_at(story, 20, UINT64_MAX);
    discard(story, revoked);
    assert_int_equal(engine_next_deadline(story->follower), 1010);

    story->holding = false;
    tell_lease(story, PROPOSE_LEASE_REVOKE, UINT64_MAX);
    create(story, UINT64_MAX, 50);
    renew_at(story, 30, UINT64_MAX);
    vacuum(story, VIEW_NEWEST);
    assert_int_equal(engine_next_deadline(story->leader), 80);
    assert_int_equal(tree_key_count(story->leader->database.keyspace.renewals), 1);
}

static void remaining_time_counts_from_the_last_renewal(void **state)
{
    Story *story = *state;

    raise_format(story);
    create(story, 7, 50);
    renew_at(story, 30, 7);
    story->now.cluster_ms = 45;
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_REMAINING, 7), STATUS_OK);
    assert_int_equal(answer_number(story, "commit"), 1);
    assert_int_equal(answer_number(story, "ttl_ms"), 50);
    assert_int_equal(answer_number(story, "left_ms"), 35);

    story->now.cluster_ms = 99;
    tell_lease(story, PROPOSE_LEASE_REMAINING, 7);
    assert_int_equal(answer_number(story, "left_ms"), 0);
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_REMAINING, 8), STATUS_NOT_FOUND);
    assert_cause(story, NULL);
}

static bool note_owner(void *owners, LeaseId id, uint64_t owner)
{
    ((uint64_t *)owners)[id] = owner;
    return true;
}

static void confined_author_learns_only_of_its_own_leases(void **state)
{
    Story *story = *state;
    Author author = {9, json("'a'")};
    uint64_t owners[3] = {1, 1, 1};
    View view;
    Error error;

    raise_format(story);
    create(story, 1, 50);
    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .author = author, .lease = {2, 50}});
    assert_int_equal(
        propose(story, (Proposal){PROPOSE_LEASE_REMAINING, .author = author, .lease = {1}}),
        STATUS_FORBIDDEN);
    assert_int_equal(
        propose(story, (Proposal){PROPOSE_LEASE_REMAINING, .author = author, .lease = {2}}),
        STATUS_OK);
    assert_int_equal(tell_lease(story, PROPOSE_LEASE_REMAINING, 2), STATUS_OK);

    assert_int_equal(view_open(story->follower, VIEW_NEWEST, &view, &error), STATUS_OK);
    assert_int_equal(view_each_lease(&view, note_owner, owners), WALK_ENDED);
    view_close(&view);
    assert_memory_equal(owners, ((uint64_t[]){1, 0, 9}), sizeof owners);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(keys_vanish_in_one_commit_and_never_early),
        STORY(renewal_starts_a_new_term_unless_it_is_discarded),
        STORY(renewal_takes_a_commit_id_only_until_the_format_is_raised),
        STORY(discarding_takes_back_renewals_and_a_raise),
        STORY(leases_end_in_the_order_of_their_renewed_deadlines_and_leave_nothing),
        STORY(renewal_of_no_lease_or_before_the_raise_is_damage),
        STORY(revoke_takes_only_the_keys_that_still_have_the_lease),
        STORY(lease_that_has_ended_is_not_found),
        STORY(chosen_ids_and_granted_ones_never_clash),
        STORY(id_that_is_granted_again_inherits_no_renewal),
        STORY(remaining_time_counts_from_the_last_renewal),
        STORY(confined_author_learns_only_of_its_own_leases),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
