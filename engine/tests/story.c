#include "engine/tests/story.h"

#include "node/json/json.h"
#include "wal/base/document.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>
#include <stdio.h>

static Buffer kept; /* of pointers to free when the story ends */

static Bytes keep(Buffer buffer)
{
    buffer_append(&kept, bytes_of(&buffer.data, sizeof buffer.data));
    return buffer_bytes(&buffer);
}

static void close_engines(Story *story)
{
    if (story->leader != NULL) {
        engine_destroy(story->leader);
        engine_destroy(story->follower);
    }
    buffer_free(&story->record);
    buffer_free(&story->answer);
}

void story_restart(Story *story, EngineOptions options)
{
    close_engines(story);
    *story = (Story){.leader = engine_create(&options),
                     .follower = engine_create(&(EngineOptions){true, SIZE_MAX})};
}

int story_begin(void **state)
{
    *state = NEW(Story);
    story_restart(*state, (EngineOptions){.single_threaded = true, .memory_bytes_max = SIZE_MAX});
    return 0;
}

int story_end(void **state)
{
    for (size_t offset = 0; offset < kept.size; offset += sizeof(void *)) {
        free(*(void **)(void *)(kept.data + offset));
    }
    buffer_free(&kept);
    close_engines(*state);
    free(*state);
    return 0;
}

static PRINTF_LIKE(1, 0) Buffer formatted(const char *format, va_list arguments)
{
    char *string = NULL;
    int size = vasprintf(&string, format, arguments);

    ASSERT(size >= 0);
    return (Buffer){(uint8_t *)string, (size_t)size};
}

Bytes text(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    Buffer string = formatted(format, arguments);
    va_end(arguments);
    return keep(string);
}

Bytes json(const char *format, ...)
{
    va_list arguments;
    Buffer out = {0};
    Error error;

    va_start(arguments, format);
    char *string = (char *)formatted(format, arguments).data;
    va_end(arguments);
    for (char *quote = string; (quote = strchr(quote, '\'')) != NULL;) {
        *quote = '"';
    }
    Status status = json_to_msgpack(bytes_of_string(string), &out, &error);
    ASSERT(status == STATUS_OK);
    free(string);
    return keep(out);
}

Bytes long_string(size_t size)
{
    return json("'%*s'", (int)size, "");
}

Write put(const char *key, const char *value)
{
    return (Write){WRITE_PUT, text("%s", key), .put.value = json("%s", value)};
}

Write delete_key(const char *key)
{
    return (Write){WRITE_DELETE, text("%s", key)};
}

Write delete_range(const char *from, const char *to)
{
    return (Write){WRITE_DELETE_RANGE, .range = {text("%s", from), text("%s", to)}};
}

Write add(const char *key, const char *field, const char *by)
{
    return (Write){WRITE_ADD, text("%s", key), .add = {text("%s", field), json("%s", by)}};
}

Write patch(const char *key, const char *set)
{
    return (Write){WRITE_PATCH, text("%s", key), .patch.set = json("%s", set)};
}

static Status finish_job(Engine *engine, size_t slice)
{
    Error error;

    for (bool finished = false; !finished;) {
        size_t budget = slice;

        TRY(engine_work(engine, &budget, &finished, &error));
        assert_true(finished || budget == 0);
    }
    return STATUS_OK;
}

Status replay(Engine *engine, Bytes record, LogIndex index)
{
    Error error;

    TRY(engine_begin_record(engine, record, &error));
    TRY(finish_job(engine, 2));
    engine_seal(engine, index);
    return STATUS_OK;
}

void change_leader(Story *story)
{
    Engine *deposed = story->leader;

    story->leader = story->follower;
    story->follower = deposed;
}

void publish(Story *story)
{
    engine_publish(story->leader, story->index);
    engine_publish(story->follower, story->index);
    assert_same_view(story->leader, story->follower, VIEW_NEWEST);
}

void discard(Story *story, LogIndex index)
{
    engine_discard(story->leader, index);
    engine_discard(story->follower, index);
    story->index = index - 1;
}

Status propose(Story *story, Proposal proposal)
{
    engine_begin_proposal(story->leader, &proposal, story->now);
    assert_int_equal(finish_job(story->leader, 1), STATUS_OK);
    Decision decision = engine_decision(story->leader);
    story->record.size = 0;
    story->answer.size = 0;
    buffer_append(&story->record, decision.record);
    buffer_append(&story->answer, decision.answer);
    if (decision.record.size > 0) {
        engine_seal(story->leader, ++story->index);
        assert_int_equal(replay(story->follower, decision.record, story->index), STATUS_OK);
    }
    if (!story->holding) {
        publish(story);
    }
    return decision.status;
}

static CommitId commit(Story *story, Proposal proposal)
{
    assert_int_equal(propose(story, proposal), STATUS_OK);
    return answer_number(story, "commit");
}

CommitId commit_write(Story *story, Write write)
{
    return commit(story, (Proposal){.transaction = {&write, 1}});
}

CommitId commit_put(Story *story, const char *key, const char *value)
{
    return commit_write(story, put(key, value));
}

CommitId commit_delete(Story *story, const char *key)
{
    return commit_write(story, delete_key(key));
}

CommitId commit_many(Story *story, const char *prefix, size_t count)
{
    Write *writes = memory_zeroed(count, sizeof *writes);

    for (size_t i = 0; i < count; i++) {
        writes[i] =
            (Write){WRITE_PUT, text("%s%05zu", prefix, i), .put.value = json("{'n': %zu}", i)};
    }
    CommitId id = commit(story, (Proposal){.transaction = {writes, count}});
    free(writes);
    return id;
}

CommitId begin_index(Story *story, const char *name, const char *prefix, const char *field,
                     bool unique)
{
    IndexDefinition index = {text("%s", name), text("%s", prefix), text("%s", field), unique};

    return commit(story, (Proposal){PROPOSE_INDEX_CREATE, .index = index});
}

void raise_format(Story *story)
{
    assert_int_equal(propose(story, (Proposal){PROPOSE_FORMAT, .format = FORMAT_NEWEST}),
                     STATUS_OK);
}

size_t do_chores(Story *story)
{
    size_t count = 0;

    for (; engine_has_chore(story->leader, story->now.cluster_ms); count++) {
        assert_int_equal(propose(story, (Proposal){PROPOSE_CHORE}), STATUS_OK);
        assert_true(story->record.size > 0 && story->answer.size == 0);
    }
    return count;
}

void sweep(Engine *engine)
{
    for (size_t budget = 3; engine_sweep(engine, &budget);) {
        budget = 3;
    }
}

CommitId vacuum(Story *story, CommitId horizon)
{
    assert_int_equal(propose(story, (Proposal){PROPOSE_VACUUM, .horizon = horizon}), STATUS_OK);
    sweep(story->leader);
    return answer_number(story, "horizon");
}

static Bytes answer_field(const Story *story, const char *field)
{
    Bytes value;

    assert_true(unpack_field(buffer_bytes(&story->answer), bytes_of_string(field), &value));
    return value;
}

uint64_t answer_number(const Story *story, const char *field)
{
    Bytes value = answer_field(story, field);
    uint64_t number = 0;

    assert_true(unpack_uint(&value, &number));
    return number;
}

void assert_answer(const Story *story, const char *field, const char *value)
{
    assert_true(document_equal(answer_field(story, field), json("%s", value)));
}

void assert_cause(const Story *story, const char *cause)
{
    Bytes answer = buffer_bytes(&story->answer);

    assert_true(lookup_field(answer, "error").size > 0);
    assert_true(
        bytes_equal(lookup_bytes(answer, "cause"), bytes_of_string(cause != NULL ? cause : "")));
}

static View opened(Engine *engine, CommitId commit)
{
    View view;
    Error error;

    assert_int_equal(view_open(engine, commit, &view, &error), STATUS_OK);
    return view;
}

Entry entry_at(const Story *story, CommitId view, const char *key)
{
    View open = opened(story->leader, view);
    Entry entry = {0};

    entry.deleted = !view_get(&open, bytes_of_string(key), &entry);
    view_close(&open);
    return entry;
}

void assert_visible(const Story *story, CommitId view, const char *key, const char *value)
{
    Entry entry = entry_at(story, view, key);

    assert_false(entry.deleted);
    assert_true(document_equal(entry.value, json("%s", value)));
}

void assert_absent(const Story *story, CommitId view, const char *key)
{
    assert_true(entry_at(story, view, key).deleted);
}

static void digest_of(Engine *engine, CommitId commit, uint8_t digest[DIGEST_BYTES])
{
    Pin *pin = NULL;
    View view;
    Error error;

    assert_int_equal(pin_take(engine, commit, &pin, &error), STATUS_OK);
    view_open_pinned(pin, true, &view);
    assert_int_equal(view_digest(&view, digest), WALK_ENDED);
    view_close(&view);
    pin_release(pin);
}

void assert_same_view(Engine *a, Engine *b, CommitId view)
{
    uint8_t digests[2][DIGEST_BYTES];

    digest_of(a, view, digests[0]);
    digest_of(b, view, digests[1]);
    assert_memory_equal(digests[0], digests[1], DIGEST_BYTES);
}

static bool note_entry(void *context, const Entry *entry, Bytes position)
{
    Listing *listing = context;

    buffer_printf(&listing->text, "%s%s%.*s@%" PRIu64, listing->count > 0 ? " " : "",
                  entry->deleted ? "-" : "", (int)entry->key.size, (const char *)entry->key.data,
                  entry->commit);
    listing->position.size = 0;
    buffer_append(&listing->position, position);
    return ++listing->count != listing->limit;
}

WalkOptions listing_options(Listing *listing)
{
    Buffer after = {0};

    buffer_append(&after, buffer_bytes(&listing->position));
    return (WalkOptions){.after = keep(after), .visit = note_entry, .context = listing};
}

void listing_free(Listing *listing)
{
    buffer_free(&listing->text);
    buffer_free(&listing->position);
    *listing = (Listing){0};
}

void assert_listed(Listing *listing, const char *expected)
{
    assert_string_equal(listing->count == 0 ? "" : (const char *)listing->text.data, expected);
    listing_free(listing);
}

/* The next three take one entry to a page, so that every position is resumed from. */

void assert_scan(const Story *story, CommitId view, const char *expected)
{
    Listing listing = {0};
    View open = opened(story->leader, view);

    for (Walk walk = WALK_STOPPED; walk != WALK_ENDED && ++listing.limit < 100;) {
        WalkOptions options = listing_options(&listing);
        walk = view_scan(&open, (KeyRange){0}, &options);
    }
    view_close(&open);
    assert_listed(&listing, expected);
}

void assert_history(Engine *engine, const char *key, const char *expected)
{
    Listing listing = {0};
    View open = opened(engine, VIEW_NEWEST);

    for (Walk walk = WALK_STOPPED; walk != WALK_ENDED && ++listing.limit < 100;) {
        WalkOptions options = listing_options(&listing);
        walk = view_history(&open, bytes_of_string(key), &options);
    }
    view_close(&open);
    assert_listed(&listing, expected);
}

void assert_changes(Engine *engine, CommitId after, const char *expected)
{
    Listing listing = {0};
    View open = opened(engine, VIEW_NEWEST);

    for (Walk walk = WALK_STOPPED; walk != WALK_ENDED && ++listing.limit < 100;) {
        WalkOptions options = listing_options(&listing);
        walk = view_changes(&open, after, (KeyRange){0}, &options);
    }
    view_close(&open);
    assert_listed(&listing, expected);
}
