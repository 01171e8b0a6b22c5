#include "wal/tests/fixture.h"

#include "wal/base/memory.h"

#include <xxhash.h>

#define CHECKPOINT_BLOCKS 3

static uint64_t mix(uint64_t a, uint64_t b)
{
    return XXH3_64bits_withSeed(&a, sizeof a, b);
}

static void append_filler(Buffer *out, uint64_t seed, size_t size)
{
    size_t end = out->size + size;

    for (uint64_t word = seed; out->size < end; word = word * 5 + 1) {
        store_u64(buffer_extend(out, sizeof word), word);
    }
    out->size = end;
}

static LogEntry make_entry(LogIndex index, Term term, Buffer *memory)
{
    uint64_t seed = mix(index, term);
    size_t base = term >= TERM_LONG ? 9 * KIB : 0;

    append_filler(memory, seed, (term >= TERM_HUGE ? 70 * KIB : base) + seed % 8 * 100);
    return (LogEntry){term, (LogEntryKind)(index % 3), buffer_bytes(memory)};
}

void assert_entry(LogIndex index, const LogEntry *entry)
{
    Buffer memory = {0};
    LogEntry expected = make_entry(index, entry->term, &memory);

    assert_int_equal(entry->kind, expected.kind);
    assert_true(bytes_equal(entry->data, expected.data));
    buffer_free(&memory);
}

static Buffer make_block(LogPosition position, size_t number)
{
    Buffer block = {0};

    append_filler(&block, mix(position.index, position.term) + number, number * 700);
    return block;
}

typedef struct BlockCheck {
    LogPosition position;
    size_t seen;
} BlockCheck;

static Status check_block(void *context, Bytes block, Error *error)
{
    BlockCheck *check = context;
    Buffer expected = make_block(check->position, check->seen++);

    (void)error;
    assert_true(bytes_equal(block, buffer_bytes(&expected)));
    buffer_free(&expected);
    return STATUS_OK;
}

Status check_checkpoint(CheckpointReader *reader, Error *error)
{
    BlockCheck check = {checkpoint_position(reader), 0};

    TRY(checkpoint_read_blocks(reader, check_block, &check, error));
    assert_int_equal(check.seen, CHECKPOINT_BLOCKS);
    return STATUS_OK;
}

Node *node_on(MemoryDisk *memory)
{
    Node *node = NEW(Node);

    node->memory = memory;
    node->disk = memory == NULL ? NULL : memory_disk_interface(memory);
    node->segment_bytes = TEST_SEGMENT_BYTES;
    return node;
}

void node_free(Node *node)
{
    node_stop(node);
    disk_close(node->disk);
    memory_disk_free(node->memory);
    free(node);
}

int node_set_up(void **state)
{
    *state = node_on(memory_disk_create(1));
    return node_start(*state) == STATUS_OK ? 0 : -1;
}

int node_tear_down(void **state)
{
    node_free(*state);
    return 0;
}

static Status replay(void *context, const Batch *batch, Error *error)
{
    Model *model = context;
    const LogSlice *slice = &batch->entries;

    (void)error;
    assert_in_range(slice->first, model->checkpoint.index + 1, model->last + 1);
    for (size_t i = 0; i < slice->count; i++) {
        assert_entry(slice->first + i, &slice->entries[i]);
        model->terms[slice->first + i] = (uint16_t)slice->entries[i].term;
    }
    model->last = slice->first + slice->count - 1;
    model->committed = max_u64(model->committed, batch->committed);
    return STATUS_OK;
}

static Status recover(Node *node)
{
    const StoreState *state = &node->state;
    CheckpointReader *reader = NULL;

    node->model = (Model){
        .last = state->checkpoint.index,
        .committed = state->checkpoint.index,
        .checkpoint = state->checkpoint,
        .vote = state->vote,
        .founders_size = state->founders.size,
    };
    if (state->checkpoint.index != 0) {
        TRY(store_checkpoint_open(node->store, &reader, &node->error));
        Status status = check_checkpoint(reader, &node->error);

        checkpoint_close(reader);
        TRY(status);
    }
    return store_recover(node->store, replay, &node->model, &node->recovery, &node->error);
}

Status node_start(Node *node)
{
    StoreOptions options = {TEST_MEMBER, mix(++node->starts, 0), node->segment_bytes};

    TRY(store_open(node->disk, &options, &node->store, &node->state, &node->error));
    Status status = recover(node);

    if (status != STATUS_OK) {
        node_stop(node);
    }
    return status;
}

void node_stop(Node *node)
{
    store_close(node->store);
    node->store = NULL;
}

void node_crash(Node *node, Crash crash)
{
    node_stop(node);
    if (node->memory != NULL) {
        memory_disk_restart(node->memory, crash);
    }
}

void node_restart(Node *node)
{
    Model expected = node->model;

    node_crash(node, CRASH_POWER);
    if (node_start(node) != STATUS_OK) {
        fail_msg("%s", node->error.message);
    }
    assert_true(models_equal(&node->model, &expected));
    /* Recovery does not show the terms of entries that the checkpoint covers. */
    node->model = expected;
    assert_loads(node, expected.checkpoint.index + 1, MIB);
}

static Model *attempt(Node *node)
{
    node->attempted = node->model;
    return &node->attempted;
}

static Status conclude(Node *node, Status status)
{
    if (status == STATUS_OK) {
        node->model = node->attempted;
    }
    return status;
}

Status node_append(Node *node, LogIndex first, size_t count, Term term)
{
    Model *model = attempt(node);
    LogEntry *entries = memory_zeroed(count + 1, sizeof *entries);
    Buffer *memories = memory_zeroed(count + 1, sizeof *memories);
    Buffer encoded = {0};

    assert_true(first + count < MODEL_ENTRIES_MAX);
    for (size_t i = 0; i < count; i++) {
        entries[i] = make_entry(first + i, term, &memories[i]);
        model->terms[first + i] = (uint16_t)term;
    }
    model->last = first + count - 1;
    if (count == 0) {
        model->committed = max_u64(model->committed, model->last / 2);
    }
    store_encode_batch(&(Batch){{first, entries, count}, model->committed, first - 1, model->last},
                       &encoded);
    Status status = store_append(node->store, &encoded, &node->error);

    for (size_t i = 0; i < count; i++) {
        buffer_free(&memories[i]);
    }
    free(memories);
    free(entries);
    buffer_free(&encoded);
    return conclude(node, status);
}

void node_fill(Node *node, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        assert_ok(node_append(node, node->model.last + 1, 1, 1));
    }
}

Status node_vote(Node *node, Vote vote)
{
    attempt(node)->vote = vote;
    return conclude(node, store_save_vote(node->store, vote, &node->error));
}

Status node_save_founders(Node *node, size_t size)
{
    Buffer founders = {0};

    append_filler(&founders, size, size);
    attempt(node)->founders_size = size;
    Status status = store_save_founders(node->store, buffer_bytes(&founders), &node->error);

    buffer_free(&founders);
    return conclude(node, status);
}

Status node_draft(Node *node, LogPosition position, CheckpointDraft **draft)
{
    *draft = NULL;
    TRY(store_draft_begin(node->store, position, draft, &node->error));
    for (size_t i = 0; i < CHECKPOINT_BLOCKS; i++) {
        Buffer block = make_block(position, i);
        Status status = draft_write_block(*draft, buffer_bytes(&block), &node->error);

        buffer_free(&block);
        TRY(status);
    }
    return draft_finish(*draft, &node->error);
}

static Status take_checkpoint(Node *node, Status (*take)(Store *, CheckpointDraft *, Error *))
{
    Model *model = &node->attempted;
    CheckpointDraft *draft;
    Status status = node_draft(node, model->checkpoint, &draft);

    model->committed = max_u64(model->committed, model->checkpoint.index);
    if (status == STATUS_OK) {
        status = take(node->store, draft, &node->error);
    }
    draft_close(draft);
    return conclude(node, status);
}

Status node_checkpoint(Node *node, LogIndex index)
{
    attempt(node)->checkpoint = (LogPosition){index, node->model.terms[index]};
    return take_checkpoint(node, store_adopt);
}

Status node_install(Node *node, LogPosition position)
{
    Model *model = attempt(node);

    model->checkpoint = position;
    model->last = position.index;
    return take_checkpoint(node, store_install);
}

bool models_equal(const Model *a, const Model *b)
{
    LogIndex first = a->checkpoint.index + 1;

    return a->last == b->last && a->committed == b->committed &&
           a->checkpoint.index == b->checkpoint.index && a->checkpoint.term == b->checkpoint.term &&
           a->vote.term == b->vote.term && a->vote.candidate == b->vote.candidate &&
           a->founders_size == b->founders_size &&
           memcmp(a->terms + first, b->terms + first, (a->last + 1 - first) * sizeof *a->terms) ==
               0;
}

void assert_loads(Node *node, LogIndex first, size_t bytes_max)
{
    LoadedEntries loaded = {0};
    const LogSlice *slice = &loaded.slice;

    for (; first <= node->model.last; first += slice->count) {
        assert_ok(store_load(node->store, first, UINT64_MAX, bytes_max, &loaded, &node->error));
        assert_int_equal(slice->first, first);
        assert_in_range(slice->count, 1, node->model.last + 1 - first);
        for (size_t i = 0; i < slice->count; i++) {
            assert_int_equal(slice->entries[i].term, node->model.terms[first + i]);
            assert_entry(first + i, &slice->entries[i]);
        }
    }
    assert_int_equal(store_load(node->store, first, first, bytes_max, &loaded, &node->error),
                     STATUS_NOT_FOUND);
    loaded_entries_free(&loaded);
}

void assert_mentions(const char *text, const char *part)
{
    if (strstr(text, part) == NULL) {
        fail_msg("\"%s\" does not mention \"%s\"", text, part);
    }
}

uint64_t disk_digest(const MemoryDisk *memory)
{
    Listing files = memory_disk_files(memory);
    uint64_t digest = 0;

    for (size_t i = 0; i < files.count; i++) {
        const char *path = files.entries[i].path.text;
        Bytes contents = memory_disk_contents(memory, path);

        digest = XXH3_64bits_withSeed(path, strlen(path), digest);
        digest = XXH3_64bits_withSeed(contents.data, contents.size, digest);
    }
    free(files.entries);
    return digest;
}

Buffer copy_file(const Node *node, const char *path)
{
    Buffer copy = {0};

    buffer_append(&copy, memory_disk_contents(node->memory, path));
    return copy;
}

void overwrite_file(Node *node, const char *path, size_t offset, Bytes bytes)
{
    Buffer contents = copy_file(node, path);

    ASSERT(contents.data != NULL && offset + bytes.size <= contents.size);
    memcpy(contents.data + offset, bytes.data, bytes.size);
    memory_disk_put(node->memory, path, buffer_bytes(&contents));
    buffer_free(&contents);
}

bool has_file(const Node *node, const char *path)
{
    File file;
    Error error;
    Status status = file_open(node->disk, path, FILE_READ, &file, &error);

    file_close(&file);
    return status == STATUS_OK;
}

void assert_refuses(Node *node, Status status, const char *part)
{
    uint64_t digest = disk_digest(node->memory);
    Model model = node->model;

    node_stop(node);
    assert_int_equal(node_start(node), status);
    assert_mentions(node->error.message, part);
    assert_int_equal(disk_digest(node->memory), digest);
    node->model = model;
}
