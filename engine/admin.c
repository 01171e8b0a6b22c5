/* A leader's judgement of indexes, named pins, leases, vacuum and chores. Each takes a few lookups,
 * so the whole record is made at once, and then applied as a follower would apply it. */
#include "engine/state.h"

#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

/* The live keys that one commit adds to an index, or clears from one. */
#define SLICE_KEYS 1024

static void add_step(Job *job, Step step)
{
    if (job->record.size == 0) {
        job_open_record(job, RECORD_COMMIT);
    }
    record_pack_step(&job->record, &step);
}

/* Sets the key to what has been packed into `value`. */
static void add_set(Job *job, Space space, Bytes key)
{
    add_step(
        job,
        (Step){.kind = STEP_SET, .space = space, .key = key, .value = buffer_bytes(&job->value)});
    job->value.size = 0;
}

static void apply_own_record(Job *job)
{
    RecordHeader header;

    job_close_record(job);
    job->unread = buffer_bytes(&job->record);
    ASSERT(record_unpack_header(&job->unread, &header, &job->error) == STATUS_OK);
    job_enter(job, apply_record);
}

/* The answer {commit}, or with a name {commit, name: number}. */
static void answer(Job *job, CommitId commit, const char *name, uint64_t number)
{
    pack_map(&job->answer, name == NULL ? 1 : 2);
    pack_uint_field(&job->answer, "commit", commit);
    if (name != NULL) {
        pack_uint_field(&job->answer, name, number);
    }
}

void admin_refuse_for_space(Job *job)
{
    REFUSE(job, 0, STATUS_NO_SPACE,
           "the memory quota of %zu bytes is used up; delete keys, drop pins and vacuum, or raise "
           "max_memory",
           job->engine->options.memory_bytes_max);
}

bool admin_check_view(Job *job, const char *field, CommitId view)
{
    const Mark *staged = &job->engine->database.staged;

    if (view < staged->horizon) {
        Buffer *refusal = REFUSE(job, 1, STATUS_SNAPSHOT_TOO_OLD,
                                 "\"%s\" is %" PRIu64 ", below the horizon %" PRIu64
                                 "; start again from a newer view",
                                 field, view, staged->horizon);
        pack_uint_field(refusal, "horizon", staged->horizon);
    } else if (view > staged->commit) {
        REFUSE(job, 0, STATUS_BAD_REQUEST,
               "\"%s\" is %" PRIu64 ", but the newest commit is %" PRIu64
               "; give a view that this cluster has served",
               field, view, staged->commit);
    }
    return job->error.status == STATUS_OK;
}

/* Whether one more of `count` things may be made. If not, the job is refused. */
static bool has_room(Job *job, const char *things, size_t count, size_t limit)
{
    if (count >= limit) {
        REFUSE(job, 0, STATUS_TOO_LARGE, "a cluster has at most %zu %s; drop one first", limit,
               things);
    } else if (job->full) {
        admin_refuse_for_space(job);
    }
    return job->error.status == STATUS_OK;
}

static bool same_definition(const IndexDefinition *a, const IndexDefinition *b)
{
    return bytes_equal(a->prefix, b->prefix) && bytes_equal(a->field, b->field) &&
           a->unique == b->unique;
}

static void create_index(Job *job, const IndexDefinition *definition)
{
    Index index;
    size_t count = 0;

    keyspace_indexes(job->keyspace, &count);
    if (!keyspace_find_index(job->keyspace, definition->name, &index)) {
        if (has_room(job, "indexes", count, INDEXES_MAX)) {
            index = (Index){.info = {*definition, job->header.commit, INDEX_BUILDING}};
            catalog_pack_index(&job->value, &index);
            add_set(job, SPACE_INDEXES, definition->name);
            apply_own_record(job);
        }
    } else if (same_definition(&index.info.definition, definition)) {
        answer(job, index.info.id, NULL, 0);
        job_log_answer(job);
    } else {
        REFUSE(job, 0, STATUS_BAD_REQUEST,
               "index %s exists with another definition; drop it first, or choose another name",
               text_quote(definition->name).text);
    }
}

static void add_clearing(Job *job, CommitId index)
{
    catalog_pack_clearing(&job->value, (Clearing){.since = job->header.commit});
    add_set(job, SPACE_CLEARINGS, catalog_key(&job->new_key, index, (Bytes){0}));
}

static void drop_index(Job *job, Bytes name)
{
    Index index;

    if (!keyspace_find_index(job->keyspace, name, &index)) {
        REFUSE(job, 0, STATUS_NOT_FOUND, "there is no index %s", text_quote(name).text);
        return;
    }
    add_step(job, (Step){.kind = STEP_UNSET, .space = SPACE_INDEXES, .key = name});
    add_clearing(job, index.info.id);
    apply_own_record(job);
}

void admin_fail_build(Job *job)
{
    Index index;

    ASSERT(keyspace_find_index(job->keyspace, job->building, &index));
    index.info.state = INDEX_FAILED;
    index.info.failure = buffer_bytes(&job->answer);
    index.progress = (Bytes){0};
    job->value.size = 0;
    catalog_pack_index(&job->value, &index);

    job->record.size = 0;
    job->answer.size = 0;
    job->error.status = STATUS_OK;
    add_set(job, SPACE_INDEXES, job->building);
    add_clearing(job, index.info.id);
    job->building = (Bytes){0};
    apply_own_record(job);
}

static void confirm_pin(Job *job, const Version *existing)
{
    CommitId view = catalog_priority(version_value(existing));

    if (job->proposal->pin.has_view && job->proposal->pin.view != view) {
        REFUSE(job, 0, STATUS_BAD_REQUEST,
               "pin %s exists at view %" PRIu64 "; drop it first, or choose another name",
               text_quote(job->proposal->pin.name).text, view);
        return;
    }
    answer(job, existing->commit, "view", view);
    job_log_answer(job);
}

static void create_pin(Job *job, Bytes name)
{
    const Version *existing = keyspace_newest(job->keyspace, SPACE_PINS, name);
    size_t count = keyspace_live_count(job->keyspace, SPACE_PINS);
    CommitId view =
        job->proposal->pin.has_view ? job->proposal->pin.view : job->engine->database.staged.commit;

    if (version_is_live(existing)) {
        confirm_pin(job, existing);
    } else if (admin_check_view(job, "at", view) &&
               has_room(job, "named pins", count, NAMED_PINS_MAX)) {
        catalog_pack_pin(&job->value, view);
        add_set(job, SPACE_PINS, name);
        answer(job, job->header.commit, "view", view);
        apply_own_record(job);
    }
}

static void drop_pin(Job *job, Bytes name)
{
    if (!version_is_live(keyspace_newest(job->keyspace, SPACE_PINS, name))) {
        REFUSE(job, 0, STATUS_NOT_FOUND, "there is no pin %s", text_quote(name).text);
        return;
    }
    add_step(job, (Step){.kind = STEP_UNSET, .space = SPACE_PINS, .key = name});
    apply_own_record(job);
}

static bool find_lease(Job *job, LeaseId id, Lease *lease)
{
    Bytes value = version_value(keyspace_lease(job->keyspace, id));

    if (value.size == 0) {
        REFUSE(job, 0, STATUS_NOT_FOUND,
               "there is no lease %" PRIu64 "; it may have expired, so grant another", id);
        return false;
    }
    *lease = catalog_lease(value);
    return true;
}

static uint64_t lease_owner(const Job *job)
{
    const Author *author = &job->proposal->author;

    return author_is_confined(author) ? author->id : 0;
}

static bool owns_lease(Job *job, LeaseId id, const Lease *lease)
{
    if (lease->owner != lease_owner(job)) {
        REFUSE(job, 0, STATUS_FORBIDDEN,
               "lease %" PRIu64 " belongs to another token; grant one with this token", id);
    }
    return job->error.status == STATUS_OK;
}

/* Only its owner's keys go on a lease, so revoking it deletes none that the owner cannot reach. */
bool admin_may_use_lease(Job *job, LeaseId id)
{
    Lease lease;

    return find_lease(job, id, &lease) && owns_lease(job, id, &lease);
}

static bool may_control_lease(Job *job, LeaseId id, Lease *lease)
{
    return find_lease(job, id, lease) && (lease_owner(job) == 0 || owns_lease(job, id, lease));
}

static void start_lease_term(Job *job, LeaseId id, Lease lease)
{
    lease.deadline_ms = lease_deadline(lease, job->header.moment.cluster_ms);
    catalog_pack_lease(&job->value, lease);
    add_set(job, SPACE_LEASES, catalog_key(&job->new_key, id, (Bytes){0}));
    apply_own_record(job);
}

static void grant_lease(Job *job, Millis ttl_ms)
{
    if (job->full) {
        admin_refuse_for_space(job);
        return;
    }
    answer(job, job->header.commit, "lease", job->header.commit);
    start_lease_term(job, job->header.commit, (Lease){.ttl_ms = ttl_ms, .owner = lease_owner(job)});
}

static void renew_lease(Job *job, LeaseId id)
{
    Lease lease;

    if (!may_control_lease(job, id, &lease)) {
        return;
    }
    if (job->engine->database.staged.format < FORMAT_RENEWALS) {
        answer(job, job->header.commit, "ttl_ms", lease.ttl_ms);
        start_lease_term(job, id, lease);
        return;
    }
    job->header.renewal = (Renewal){id, lease_deadline(lease, job->header.moment.cluster_ms)};
    answer(job, job->engine->database.staged.commit, "ttl_ms", lease.ttl_ms);
    job_open_record(job, RECORD_RENEWAL);
    job_close_record(job);
}

static void revoke_lease(Job *job, LeaseId id)
{
    if (may_control_lease(job, id, &(Lease){0})) {
        add_step(job, (Step){.kind = STEP_REVOKE, .number = id});
        apply_own_record(job);
    }
}

static void vacuum(Job *job, CommitId wish)
{
    const Engine *engine = job->engine;
    CommitId ceiling = min_u64(engine->database.staged.commit, engine_oldest_named_pin(engine));

    job->header.horizon = max_u64(engine->database.staged.horizon, min_u64(wish, ceiling));
    job->header.cutoff_ms =
        sessions_cutoff(engine->database.sessions, job->header.moment.cluster_ms);
    pack_map(&job->answer, 1);
    pack_uint_field(&job->answer, "horizon", job->header.horizon);
    job_open_record(job, RECORD_VACUUM);
    job_close_record(job);
}

/* A record whose header says all. */
static void log_header(Job *job, RecordKind kind)
{
    pack_map(&job->answer, 0);
    job_open_record(job, kind);
    job_close_record(job);
}

static void raise_format(Job *job, Format format)
{
    ASSERT(format > job->engine->database.staged.format && format <= FORMAT_NEWEST);
    job->header.format = format;
    log_header(job, RECORD_RAISE);
}

/* Leases come first, since someone may be waiting for a lock. */
static bool next_chore(const Keyspace *keyspace, Millis cluster_ms, Step *step)
{
    Bytes key;
    uint64_t priority = 0;

    if (keyspace_first(keyspace, SPACE_LEASES, &key, &priority) && priority < cluster_ms) {
        *step = (Step){.kind = STEP_REVOKE, .number = load_u64(key.data)};
    } else if (keyspace_first(keyspace, SPACE_INDEXES, &key, &priority) &&
               priority == INDEX_BUILDING) {
        *step = (Step){.kind = STEP_BUILD, .key = key, .number = SLICE_KEYS};
    } else if (keyspace_first(keyspace, SPACE_CLEARINGS, &key, &priority)) {
        *step = (Step){.kind = STEP_CLEAR, .key = key, .number = SLICE_KEYS};
    } else {
        return false;
    }
    return true;
}

bool engine_has_chore(const Engine *engine, Millis cluster_ms)
{
    return next_chore(&engine->database.keyspace, cluster_ms, &(Step){0});
}

static void do_chore(Job *job)
{
    Step step;

    if (!next_chore(job->keyspace, job->header.moment.cluster_ms, &step)) {
        return;
    }
    add_step(job, step);
    apply_own_record(job);
    if (step.kind == STEP_BUILD) {
        /* The name in the agenda moves with each write of the index; this one stays. */
        job->building = tree_key_bytes(tree_find(job->keyspace->trees[SPACE_INDEXES], step.key));
        if (job->full) {
            admin_refuse_for_space(job);
        }
    }
}

void admin_begin(Job *job)
{
    const Proposal *proposal = job->proposal;

    switch (proposal->kind) {
    case PROPOSE_INDEX_CREATE:
        create_index(job, &proposal->index);
        break;
    case PROPOSE_INDEX_DROP:
        drop_index(job, proposal->index.name);
        break;
    case PROPOSE_PIN_CREATE:
        create_pin(job, proposal->pin.name);
        break;
    case PROPOSE_PIN_DROP:
        drop_pin(job, proposal->pin.name);
        break;
    case PROPOSE_LEASE_GRANT:
        grant_lease(job, proposal->lease.ttl_ms);
        break;
    case PROPOSE_LEASE_RENEW:
        renew_lease(job, proposal->lease.id);
        break;
    case PROPOSE_LEASE_REVOKE:
        revoke_lease(job, proposal->lease.id);
        break;
    case PROPOSE_VACUUM:
        vacuum(job, proposal->horizon);
        break;
    case PROPOSE_TIME:
        log_header(job, RECORD_ANSWER);
        break;
    case PROPOSE_FORMAT:
        raise_format(job, proposal->format);
        break;
    default:
        do_chore(job);
    }
}
