#include "engine/tests/exercise.h"

#include "engine/image.h"
#include "engine/state.h"
#include "engine/walk.h"
#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* The newest views, when there are more. Each has an image of its own. */
#define VIEWS_MAX 64
/* A loader takes no commit id beyond INT64_MAX. */
#define WRITABLE_COMMIT_MAX (INT64_MAX / 2)

static View open_view(Engine *engine, CommitId commit)
{
    Error error;
    View view;
    Status status = view_open(engine, commit, &view, &error);

    ASSERT(status == STATUS_OK);
    view.steps_left = SIZE_MAX;
    return view;
}

static CommitId first_view(const Engine *engine)
{
    CommitId published = engine_published(engine);

    return max_u64(engine_horizon(engine), published - min_u64(published, VIEWS_MAX));
}

static bool check_value(void *context, const Entry *entry, Bytes position)
{
    Error error;
    bool sound = entry->deleted || document_check(entry->value, &error) == STATUS_OK;

    (void)context;
    (void)position;
    ASSERT(sound);
    return true;
}

static bool read_key(void *view, const Entry *entry, Bytes position)
{
    Entry again;
    bool found = view_get(view, entry->key, &again);

    ASSERT(found && again.commit == entry->commit);
    view_history(view, entry->key, &(WalkOptions){.visit = check_value});
    return check_value(NULL, entry, position);
}

typedef struct Tally {
    const IndexDefinition *index;
    size_t count;
    Buffer before; /* the sort key of the entry before */
} Tally;

static bool sort_key_of(const Tally *tally, const Entry *entry, Buffer *out)
{
    Bytes field;

    return bytes_start_with(entry->key, tally->index->prefix) &&
           document_field(entry->value, tally->index->field, &field) &&
           document_sort_key(field, out);
}

static bool count_scanned(void *context, const Entry *entry, Bytes position)
{
    Tally *tally = context;

    (void)position;
    tally->count += sort_key_of(tally, entry, &tally->before);
    tally->before.size = 0;
    return true;
}

static bool count_queried(void *context, const Entry *entry, Bytes position)
{
    Tally *tally = context;
    Buffer key = {0};
    bool indexed = sort_key_of(tally, entry, &key);
    int order = bytes_compare(buffer_bytes(&tally->before), buffer_bytes(&key));

    ASSERT(indexed && bytes_start_with(position, buffer_bytes(&key)));
    /* Nil sorts first, as the one byte 1, and may be shared. */
    ASSERT(order < 0 || (order == 0 && (!tally->index->unique || key.data[0] == 1)));
    buffer_free(&tally->before);
    tally->before = key;
    tally->count++;
    return true;
}

static void read_index(void *view, const IndexInfo *info)
{
    Tally scanned = {&info->definition};
    Tally queried = {&info->definition};
    Error error;
    Walk walk;

    view_scan(view, (KeyRange){0}, &(WalkOptions){.visit = count_scanned, .context = &scanned});
    Status status =
        view_query(view, &(IndexRange){info->definition.name},
                   &(WalkOptions){.visit = count_queried, .context = &queried}, &walk, &error);
    ASSERT(info->state == INDEX_READY ? status == STATUS_OK && queried.count == scanned.count
                                      : status == STATUS_NOT_FOUND);
    buffer_free(&scanned.before);
    buffer_free(&queried.before);
}

static void read_pin(void *view, const NamedPin *pin)
{
    ASSERT(pin->view < ((const View *)view)->commit);
}

/* Every read at every retained view. Each query must agree with a scan. */
static void exercise_reads(Engine *engine)
{
    for (CommitId commit = first_view(engine); commit <= engine_published(engine); commit++) {
        View view = open_view(engine, commit);

        view_scan(&view, (KeyRange){0}, &(WalkOptions){.visit = read_key, .context = &view});
        view_changes(&view, view.horizon, (KeyRange){0}, &(WalkOptions){.visit = check_value});
        view_commit_info(&view, commit, &(CommitInfo){0});
        view_each_index(&view, read_index, &view);
        view_each_named_pin(&view, read_pin, &view);
        view_close(&view);
    }
}

static void propose(Engine *engine, Proposal proposal)
{
    size_t budget = SIZE_MAX;
    bool finished = false;
    Error error;

    engine_begin_proposal(engine, &proposal, (Moment){0});
    Status status = engine_work(engine, &budget, &finished, &error);
    ASSERT(status == STATUS_OK && finished);
    if (engine_decision(engine).record.size > 0) {
        engine_seal(engine, engine->database.staged.index + 1);
        engine_publish(engine, engine->database.staged.index);
    }
}

static bool note_key(void *keys, Bytes key, const Version *version)
{
    (void)version;
    pack_bin(keys, key);
    return true;
}

/* Calls `use` with each key that is live in the space now. */
static void use_each(Engine *engine, Space space, void (*use)(Engine *engine, Bytes key))
{
    View view = open_view(engine, VIEW_NEWEST);
    Buffer keys = {0};
    Bytes key;

    walk_space(&view, &(SpaceWalk){space, .visit = note_key, .context = &keys});
    view_close(&view);
    for (Bytes rest = buffer_bytes(&keys); unpack_bytes(&rest, &key);) {
        use(engine, key);
    }
    buffer_free(&keys);
}

static void change_key(Engine *engine, Bytes key)
{
    Write write = {WRITE_ADD, key, .add = {bytes_of_string("n"), bytes_of_string("\x40")}};

    propose(engine,
            (Proposal){.attempt = {bytes_of_string("exercise"), engine->database.staged.index + 1},
                       .transaction = {&write, 1}});
}

static void depend_on_index(Engine *engine, Bytes name)
{
    Write write = {WRITE_DELETE, name};
    Read read = {READ_INDEX, .index = {name}};
    Index index;

    if (keyspace_find_index(&engine->database.keyspace, name, &index)) {
        CommitId snapshot = max_u64(index.info.ready, engine_horizon(engine));

        propose(engine, (Proposal){.transaction = {&write, 1, true, snapshot, &read, 1}});
    }
}

static void renew_lease(Engine *engine, Bytes id)
{
    propose(engine, (Proposal){PROPOSE_LEASE_RENEW, .lease = {load_u64(id.data)}});
}

static void revoke_lease(Engine *engine, Bytes id)
{
    propose(engine, (Proposal){PROPOSE_LEASE_REVOKE, .lease = {load_u64(id.data)}});
}

static void drop_pin(Engine *engine, Bytes name)
{
    propose(engine, (Proposal){PROPOSE_PIN_DROP, .pin = {name}});
}

static void drop_index(Engine *engine, Bytes name)
{
    propose(engine, (Proposal){PROPOSE_INDEX_DROP, .index = {name}});
}

static void do_chores(Engine *engine)
{
    while (engine_has_chore(engine, engine->database.staged.cluster_ms)) {
        propose(engine, (Proposal){PROPOSE_CHORE});
    }
}

static void vacuum(Engine *engine, CommitId horizon)
{
    size_t budget = SIZE_MAX;

    propose(engine, (Proposal){PROPOSE_VACUUM, .horizon = horizon});
    engine_sweep(engine, &budget);
}

static bool check_has_no_lease(void *context, const Entry *entry, Bytes position)
{
    (void)context;
    (void)position;
    ASSERT(entry->lease == 0);
    return true;
}

/* A write of each kind, the chores that follow, and a vacuum. */
static void exercise_writes(Engine *engine)
{
    CommitId loaded = engine_published(engine);
    IndexDefinition index = {bytes_of_string("exercise"), .field = bytes_of_string("n")};
    Write everything = {WRITE_DELETE_RANGE};

    propose(engine, (Proposal){PROPOSE_INDEX_CREATE, .index = index});
    use_each(engine, SPACE_INDEXES, depend_on_index);
    use_each(engine, SPACE_LEASES, renew_lease);
    do_chores(engine);
    use_each(engine, SPACE_USER, change_key);
    use_each(engine, SPACE_LEASES, revoke_lease);

    View view = open_view(engine, VIEW_NEWEST);
    view_scan(&view, (KeyRange){0}, &(WalkOptions){.visit = check_has_no_lease});
    view_close(&view);

    vacuum(engine, loaded);
    propose(engine, (Proposal){.transaction = {&everything, 1}});
    use_each(engine, SPACE_PINS, drop_pin);
    use_each(engine, SPACE_INDEXES, drop_index);
    do_chores(engine);
    vacuum(engine, loaded);
}

void exercise_digest(Engine *engine, CommitId commit, uint8_t digest[DIGEST_BYTES])
{
    View view = open_view(engine, commit);
    Walk walk = view_digest(&view, digest);

    ASSERT(walk == WALK_ENDED);
    view_close(&view);
}

static Status load_block(void *engine, Bytes block, Error *error)
{
    return image_load_block(engine, block, error);
}

static Status copy_at(Engine *engine, CommitId commit, Engine *copy, Error *error)
{
    Image *image = image_take_at(engine, commit);
    Status status = image_write(image, load_block, copy, error);

    image_release(image);
    TRY(status);
    return image_load_end(copy, error);
}

void exercise_images(Engine *engine)
{
    for (CommitId commit = first_view(engine); commit <= engine_published(engine); commit++) {
        Engine *copy = engine_create(&(EngineOptions){true, SIZE_MAX});
        uint8_t digests[2][DIGEST_BYTES];
        Error error;
        Status status = copy_at(engine, commit, copy, &error);

        ASSERT(status == STATUS_OK);
        exercise_digest(engine, commit, digests[0]);
        exercise_digest(copy, commit, digests[1]);
        ASSERT(memcmp(digests[0], digests[1], DIGEST_BYTES) == 0);
        engine_destroy(copy);
    }
}

void exercise_engine(Engine *engine)
{
    exercise_reads(engine);
    exercise_images(engine);
    if (engine_published(engine) < WRITABLE_COMMIT_MAX) {
        exercise_writes(engine);
        exercise_reads(engine);
        exercise_images(engine);
    }
}
