#include "engine/image.h"

#include "engine/image_check.h"
#include "engine/image_format.h"
#include "engine/image_load.h"
#include "engine/state.h"
#include "wal/base/memory.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

struct Loader {
    Database *database;
    uint64_t blocks;
    uint64_t bytes;
    BlockKind kind; /* of the block before */
    Mark mark;
    Space space; /* with `key`, the row of the base before */
    Buffer key;
    Moment moment; /* of the newest commit, or of the one whose rows are coming */
    uint64_t rows_left;
    WriteSet written;
    bool leased;     /* some row has a lease */
    LeaseId renewed; /* of the renewal before */
};

void image_loader_free(Loader *loader)
{
    if (loader != NULL) {
        buffer_free(&loader->key);
        write_set_free(&loader->written);
        free(loader);
    }
}

static void set_loading(Loader *loader, bool loading)
{
    for (Space space = 0; space < SPACE_COUNT; space++) {
        tree_set_loading(loader->database->keyspace.trees[space], loading);
    }
}

static bool unpack_moment(Bytes *in, Moment *moment)
{
    return unpack_uint(in, &moment->cluster_ms) && unpack_uint(in, &moment->wall_ms);
}

static bool unpack_row(Bytes *in, Space *space, Entry *entry)
{
    uint64_t number = 0;

    if (!unpack_uint(in, &number) || number >= SPACE_COUNT) {
        return false;
    }
    *space = (Space)number;
    return unpack_bytes(in, &entry->key) && unpack_bytes(in, &entry->value) &&
           unpack_uint(in, &entry->lease) && catalog_accepts(*space, entry->key, entry->value);
}

static bool unpack_format(Bytes *in, Format *format)
{
    return unpack_uint(in, format) && *format >= FORMAT_FIRST && *format <= FORMAT_NEWEST;
}

static bool unpack_compacted(Bytes *in, Mark *mark)
{
    return in->size == 0 || (mark->format >= FORMAT_ETCD && unpack_uint(in, &mark->compacted) &&
                             mark->compacted > 0 && mark->compacted <= mark->commit);
}

/* What follows the format. `moment` and `writes` are of the commit at the horizon. */
static bool unpack_header(Bytes in, Mark *mark, Moment *moment, uint64_t *writes)
{
    return unpack_uint(&in, &mark->horizon) && unpack_uint(&in, &mark->commit) &&
           unpack_uint(&in, &mark->cluster_ms) && unpack_moment(&in, moment) &&
           unpack_uint(&in, writes) && unpack_compacted(&in, mark) && in.size == 0;
}

static Status load_header(Loader *loader, Bytes in, Error *error)
{
    Mark *mark = &loader->mark;
    uint64_t writes = 0;

    if (!unpack_format(&in, &mark->format)) {
        return FAIL(error, STATUS_DAMAGED,
                    "the image has format %" PRIu64 ", and this release reads up to %" PRIu64,
                    mark->format, FORMAT_NEWEST);
    }
    if (!unpack_header(in, mark, &loader->moment, &writes) || writes > UINT32_MAX ||
        mark->horizon > mark->commit || mark->commit > INT64_MAX ||
        loader->moment.cluster_ms > mark->cluster_ms) {
        return FAIL(error, STATUS_DAMAGED, "the image's header is malformed");
    }
    commits_free(&loader->database->commits);
    commits_init(&loader->database->commits, loader->database->reclaimer, mark->horizon,
                 loader->moment, (uint32_t)writes);
    loader->database->keyspace.floor = mark->horizon;
    return STATUS_OK;
}

static bool has_possible_history(const Entry *entry, CommitId horizon)
{
    return entry->created > 0 && entry->created <= entry->commit && entry->commit <= horizon &&
           entry->version > 0 && entry->version - 1 <= entry->commit - entry->created &&
           (entry->version > 1 || entry->created == entry->commit);
}

static bool load_base_row(Loader *loader, Bytes *in)
{
    Space space = SPACE_USER;
    Entry entry = {0};

    if (!unpack_row(in, &space, &entry) || !unpack_uint(in, &entry.commit) ||
        !unpack_uint(in, &entry.created) || !unpack_uint(in, &entry.version) ||
        entry.value.size == 0 || !has_possible_history(&entry, loader->mark.horizon)) {
        return false;
    }
    if (space < loader->space ||
        (space == loader->space && bytes_compare(entry.key, buffer_bytes(&loader->key)) <= 0)) {
        return false;
    }
    loader->space = space;
    loader->key.size = 0;
    buffer_append(&loader->key, entry.key);
    loader->leased |= entry.lease != 0;
    keyspace_load(&loader->database->keyspace, space, &entry);
    return true;
}

static bool load_commit_start(Loader *loader, Bytes *in)
{
    Millis before_ms = loader->moment.cluster_ms;
    CommitId id = 0;

    return unpack_uint(in, &id) && id == loader->database->commits.last + 1 &&
           id <= loader->mark.commit && unpack_moment(in, &loader->moment) &&
           loader->moment.cluster_ms >= before_ms &&
           loader->moment.cluster_ms <= loader->mark.cluster_ms &&
           unpack_uint(in, &loader->rows_left) && loader->rows_left <= UINT32_MAX;
}

static bool load_change(Loader *loader, Bytes *in)
{
    CommitId commit = loader->database->commits.last + 1;
    Space space = SPACE_USER;
    Entry entry = {0};

    if (!unpack_row(in, &space, &entry)) {
        return false;
    }
    TreeKey *key = tree_insert(loader->database->keyspace.trees[space], entry.key);
    const Version *before = chain_head(key);
    if ((before != NULL && before->commit == commit) ||
        (entry.value.size == 0 && !version_is_live(before))) {
        return false;
    }
    loader->leased |= entry.lease != 0;
    keyspace_write(&loader->database->keyspace, space, key, commit, entry.value, entry.lease);
    write_set_add(&loader->written, key);
    write_set_count(&loader->written, chain_head(key));
    loader->rows_left--;
    return true;
}

static bool load_commit_row(Loader *loader, Bytes *in)
{
    if (!(loader->rows_left == 0 ? load_commit_start(loader, in) : load_change(loader, in))) {
        return false;
    }
    if (loader->rows_left == 0) {
        commits_append(&loader->database->commits, loader->moment, &loader->written);
    }
    return true;
}

static bool load_renewal(Loader *loader, Bytes *in)
{
    Renewal renewal;

    if (loader->mark.format < FORMAT_RENEWALS || !unpack_uint(in, &renewal.lease) ||
        !unpack_uint(in, &renewal.deadline_ms) || renewal.lease <= loader->renewed ||
        !version_is_live(keyspace_lease(&loader->database->keyspace, renewal.lease))) {
        return false;
    }
    loader->renewed = renewal.lease;
    keyspace_renew(&loader->database->keyspace, renewal);
    return true;
}

static bool load_row(Loader *loader, BlockKind kind, Bytes *in)
{
    if (kind == BLOCK_RENEWALS) {
        return load_renewal(loader, in);
    }
    return kind == BLOCK_BASE ? load_base_row(loader, in) : load_commit_row(loader, in);
}

static Status load_rows(Loader *loader, BlockKind kind, Bytes in, Error *error)
{
    while (in.size > 0) {
        size_t left = in.size;

        if (!load_row(loader, kind, &in)) {
            return FAIL(error, STATUS_DAMAGED,
                        "block %" PRIu64 " of the image is malformed %zu bytes before its end",
                        loader->blocks - 1, left);
        }
    }
    reclaim_flush(loader->database->reclaimer);
    return STATUS_OK;
}

static Status check_total(uint64_t loaded_bytes, Bytes in, Error *error)
{
    uint64_t total = 0;

    if (!unpack_uint(&in, &total) || in.size > 0 || total != loaded_bytes) {
        return FAIL(error, STATUS_DAMAGED,
                    "the image holds %" PRIu64 " bytes, and its end says %" PRIu64, loaded_bytes,
                    total);
    }
    return STATUS_OK;
}

/* The end comes last, though a later format has a kind with a higher number. */
static bool may_follow(uint64_t kind, BlockKind before)
{
    return kind <= BLOCK_RENEWALS && before != BLOCK_END && (kind >= before || kind == BLOCK_END);
}

Status image_load_block(Engine *engine, Bytes block, Error *error)
{
    size_t size = block.size;
    uint64_t kind = 0;
    uint64_t number = 0;

    if (engine->loader == NULL) {
        ASSERT(engine->database.staged.index == 0 && engine->database.staged.commit == 0 &&
               !engine->changing);
        engine->loader = NEW(Loader);
        engine->loader->database = &engine->database;
        set_loading(engine->loader, true);
    }
    Loader *loader = engine->loader;
    if (!unpack_uint(&block, &kind) || !unpack_uint(&block, &number) || number != loader->blocks ||
        !may_follow(kind, loader->kind) || (kind == BLOCK_HEADER) != (number == 0)) {
        return FAIL(error, STATUS_DAMAGED, "block %" PRIu64 " of the image is missing or misplaced",
                    loader->blocks);
    }
    loader->blocks++;
    loader->kind = (BlockKind)kind;
    if (kind == BLOCK_END) {
        return check_total(loader->bytes, block, error);
    }
    loader->bytes += size;
    if (kind == BLOCK_HEADER) {
        return load_header(loader, block, error);
    }
    if (kind == BLOCK_SESSIONS) {
        return sessions_load(engine->database.sessions, block, error);
    }
    return load_rows(loader, loader->kind, block, error);
}

Status image_load_end(Engine *engine, Error *error)
{
    Loader *loader = engine->loader;

    if (loader == NULL || loader->kind != BLOCK_END ||
        engine->database.commits.last != loader->mark.commit) {
        return FAIL(error, STATUS_DAMAGED, "the image is cut short after commit %" PRIu64,
                    engine->database.commits.last);
    }
    bool leased = loader->leased;

    engine->database.published = loader->mark;
    engine->database.staged = loader->mark;
    engine->sweep.next_floor = loader->mark.horizon;
    set_loading(loader, false);
    engine->loader = NULL;
    image_loader_free(loader);
    view_show_published(engine);
    return image_check(&engine->database, leased, error);
}

static bool take_start_of_header(Bytes *block, Format *format)
{
    uint64_t kind = 0;
    uint64_t number = 0;

    return unpack_uint(block, &kind) && kind == BLOCK_HEADER && unpack_uint(block, &number) &&
           unpack_format(block, format);
}

bool image_peek_span(Bytes block, CommitId *horizon, CommitId *commit)
{
    return take_start_of_header(&block, &(Format){0}) && unpack_uint(&block, horizon) &&
           unpack_uint(&block, commit);
}

CommitId image_peek_compacted(Bytes block)
{
    Mark mark = {0};
    bool found = take_start_of_header(&block, &mark.format) &&
                 unpack_header(block, &mark, &(Moment){0}, &(uint64_t){0});

    return found ? mark.compacted : 0;
}
