/* What the engine's stories are told with. Every proposal is decided by a leader and replayed by a
 * follower, a step or two at a time, and the two must then have the same digest.
 *
 * Values are written as JSON with single quotes. */
#pragma once

#include "engine/image.h"
#include "engine/view.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define STORY(name) cmocka_unit_test_setup_teardown(name, story_begin, story_end)

#define WRITES(...) \
    .writes = (Write[]){__VA_ARGS__}, .write_count = COUNT_OF(((Write[]){__VA_ARGS__}))
#define READS(...) .reads = (Read[]){__VA_ARGS__}, .read_count = COUNT_OF(((Read[]){__VA_ARGS__}))
#define IF(...)                               \
    .conditions = (Condition[]){__VA_ARGS__}, \
    .condition_count = COUNT_OF(((Condition[]){__VA_ARGS__}))
#define SNAPSHOT(commit) .has_snapshot = true, .snapshot = (commit)
#define TRANSACT(story, ...) propose((story), (Proposal){.transaction = {__VA_ARGS__}})

typedef struct Story {
    Engine *leader;
    Engine *follower;
    LogIndex index;
    Moment now;
    bool holding; /* records are sealed, but not published */
    Buffer record;
    Buffer answer;
} Story;

int story_begin(void **state);
int story_end(void **state);
/* Starts again from nothing, with a leader that has these options. */
void story_restart(Story *story, EngineOptions options);

/* What these return lasts until the story ends. */
Bytes text(const char *format, ...) PRINTF_LIKE(1, 2);
Bytes json(const char *format, ...) PRINTF_LIKE(1, 2);
/* An encoded string of that many bytes. */
Bytes long_string(size_t size);

Write put(const char *key, const char *value);
Write delete_key(const char *key);
Write delete_range(const char *from, const char *to);
Write add(const char *key, const char *field, const char *by);
Write patch(const char *key, const char *set);

Status propose(Story *story, Proposal proposal);
/* Stages a record, and seals it if it is sound. */
Status replay(Engine *engine, Bytes record, LogIndex index);
/* The follower takes over, and the leader follows it. */
void change_leader(Story *story);
void publish(Story *story);
void discard(Story *story, LogIndex index);
CommitId commit_write(Story *story, Write write);
CommitId commit_put(Story *story, const char *key, const char *value);
CommitId commit_delete(Story *story, const char *key);
/* Puts {n: i} at the keys prefix00000 and up, in one commit. */
CommitId commit_many(Story *story, const char *prefix, size_t count);
CommitId begin_index(Story *story, const char *name, const char *prefix, const char *field,
                     bool unique);
void raise_format(Story *story);
/* Returns how many there were. */
size_t do_chores(Story *story);
/* Returns the new horizon. Sweeps the leader only, so that its follower differs in that. */
CommitId vacuum(Story *story, CommitId horizon);
void sweep(Engine *engine);

uint64_t answer_number(const Story *story, const char *field);
void assert_answer(const Story *story, const char *field, const char *value);
/* The answer is a refusal with that `cause`; with none if it is NULL. */
void assert_cause(const Story *story, const char *cause);
void assert_visible(const Story *story, CommitId view, const char *key, const char *value);
void assert_absent(const Story *story, CommitId view, const char *key);
Entry entry_at(const Story *story, CommitId view, const char *key);
void assert_same_view(Engine *a, Engine *b, CommitId view);

/* Notes what a walk gives, as "key@commit", or "-key@commit" for a deletion. */
typedef struct Listing {
    Buffer text;
    Buffer position; /* of the last entry */
    size_t count;
    size_t limit; /* stop when `count` reaches it */
} Listing;

WalkOptions listing_options(Listing *listing);
/* Also frees the listing. */
void assert_listed(Listing *listing, const char *expected);
void listing_free(Listing *listing);
void assert_scan(const Story *story, CommitId view, const char *expected);
void assert_history(Engine *engine, const char *key, const char *expected);
void assert_changes(Engine *engine, CommitId after, const char *expected);
