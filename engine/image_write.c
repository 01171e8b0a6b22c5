#include "engine/image.h"

#include "engine/image_format.h"
#include "engine/renewals.h"
#include "engine/state.h"
#include "engine/walk.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define BLOCK_BYTES MIB

struct Image {
    Engine *engine;
    Mark mark;
    Pin *hold;       /* on the mark's horizon */
    Buffer sessions; /* their blocks, each as a bin */
    Buffer renewals; /* of Renewal */
};

typedef struct Writer {
    const Image *image;
    ImageSink sink;
    void *context;
    Error *error;
    Buffer block;
    uint64_t number;
    uint64_t sent_bytes;
    Buffer passed; /* the last key of the base that was written */
    CommitId commit;
    size_t place; /* in `commit`: 0 for its own row, then its keys from 1 */
} Writer;

static void keep_sessions(void *sessions, Bytes block)
{
    pack_bin(sessions, block);
}

Image *image_take(Engine *engine)
{
    Image *image = NEW(Image);

    image->engine = engine;
    image->mark = engine->database.published;
    image->hold = pin_hold_horizon(engine, engine->database.published.horizon);
    sessions_encode(engine->database.sessions, keep_sessions, &image->sessions);
    renewals_list_published(&engine->database, &image->renewals);
    return image;
}

Image *image_take_at(Engine *engine, CommitId commit)
{
    Image *image = image_take(engine);

    ASSERT(commit >= image->mark.horizon && commit <= image->mark.commit);
    if (commit < image->mark.commit) {
        image->mark.commit = commit;
        image->mark.compacted = min_u64(image->mark.compacted, commit);
        image->mark.cluster_ms = commits_get(&engine->database.commits, commit)->moment.cluster_ms;
        image->sessions.size = 0;
        image->renewals.size = 0;
        if (image->mark.format >= FORMAT_RENEWALS) {
            renewals_list_at(&engine->database, commit, &image->renewals);
        }
    }
    return image;
}

CommitId image_commit(const Image *image)
{
    return image->mark.commit;
}

Format image_format(const Image *image)
{
    return image->mark.format;
}

void image_release(Image *image)
{
    pin_release(image->hold);
    buffer_free(&image->sessions);
    buffer_free(&image->renewals);
    free(image);
}

static void open_block(Writer *writer, BlockKind kind)
{
    writer->block.size = 0;
    pack_uint(&writer->block, kind);
    pack_uint(&writer->block, writer->number);
}

static Status send_block(Writer *writer)
{
    writer->number++;
    writer->sent_bytes += writer->block.size;
    return writer->sink(writer->context, buffer_bytes(&writer->block), writer->error);
}

static void pack_moment(Buffer *out, Moment moment)
{
    pack_uint(out, moment.cluster_ms);
    pack_uint(out, moment.wall_ms);
}

static void pack_row(Buffer *out, Bytes key, const Version *version)
{
    pack_uint(out, version->space);
    pack_bin(out, key);
    pack_bin(out, version_value(version));
    pack_uint(out, version_lease(version));
}

static Status write_header(Writer *writer)
{
    const Mark *mark = &writer->image->mark;

    open_block(writer, BLOCK_HEADER);
    pack_uint(&writer->block, mark->format);
    pack_uint(&writer->block, mark->horizon);
    pack_uint(&writer->block, mark->commit);
    pack_uint(&writer->block, mark->cluster_ms);
    reclaim_enter();
    const Commit *horizon = commits_get(&writer->image->engine->database.commits, mark->horizon);
    pack_moment(&writer->block, horizon->moment);
    pack_uint(&writer->block, horizon->writes);
    reclaim_leave();
    if (mark->compacted > 0) {
        pack_uint(&writer->block, mark->compacted);
    }
    return send_block(writer);
}

static Status write_sessions(Writer *writer)
{
    for (Bytes rest = buffer_bytes(&writer->image->sessions); rest.size > 0;) {
        Bytes block;
        bool unpacked = unpack_bytes(&rest, &block);

        ASSERT(unpacked);
        open_block(writer, BLOCK_SESSIONS);
        buffer_append(&writer->block, block);
        TRY(send_block(writer));
    }
    return STATUS_OK;
}

static bool pack_base_row(void *context, Bytes key, const Version *version)
{
    Writer *writer = context;
    Entry entry = version_entry(version, key);

    pack_row(&writer->block, key, version);
    pack_uint(&writer->block, entry.commit);
    pack_uint(&writer->block, entry.created);
    pack_uint(&writer->block, entry.version);
    if (writer->block.size < BLOCK_BYTES) {
        return true;
    }
    writer->passed.size = 0;
    buffer_append(&writer->passed, key);
    return false;
}

static Status write_base(Writer *writer, Space space)
{
    writer->passed.size = 0;
    for (Walk walk = WALK_STOPPED; walk == WALK_STOPPED;) {
        View view;

        open_block(writer, BLOCK_BASE);
        size_t empty_size = writer->block.size;
        view_open_pinned(writer->image->hold, true, &view);
        walk = walk_space(&view, &(SpaceWalk){space, .after = buffer_bytes(&writer->passed),
                                              .visit = pack_base_row, .context = writer});
        view_close(&view);
        if (writer->block.size > empty_size) {
            TRY(send_block(writer));
        }
    }
    return STATUS_OK;
}

static void pack_commit_row(Writer *writer)
{
    const Commit *commit = commits_get(&writer->image->engine->database.commits, writer->commit);

    if (writer->place == 0) {
        pack_uint(&writer->block, writer->commit);
        pack_moment(&writer->block, commit->moment);
        pack_uint(&writer->block, commit->count);
    } else {
        const TreeKey *key = commit_key(commit, writer->place - 1);
        pack_row(&writer->block, tree_key_bytes(key), chain_at(key, writer->commit));
    }
    if (writer->place++ == commit->count) {
        writer->commit++;
        writer->place = 0;
    }
}

static Status write_commits(Writer *writer)
{
    const Mark *mark = &writer->image->mark;

    for (writer->commit = mark->horizon + 1; writer->commit <= mark->commit;) {
        open_block(writer, BLOCK_COMMITS);
        reclaim_enter();
        while (writer->commit <= mark->commit && writer->block.size < BLOCK_BYTES) {
            pack_commit_row(writer);
        }
        reclaim_leave();
        TRY(send_block(writer));
    }
    return STATUS_OK;
}

static Status write_renewals(Writer *writer)
{
    const Renewal *all = (const Renewal *)(const void *)writer->image->renewals.data;
    size_t count = writer->image->renewals.size / sizeof *all;

    for (size_t i = 0; i < count;) {
        open_block(writer, BLOCK_RENEWALS);
        for (; i < count && writer->block.size < BLOCK_BYTES; i++) {
            pack_uint(&writer->block, all[i].lease);
            pack_uint(&writer->block, all[i].deadline_ms);
        }
        TRY(send_block(writer));
    }
    return STATUS_OK;
}

static Status write_blocks(Writer *writer)
{
    TRY(write_header(writer));
    TRY(write_sessions(writer));
    /* View 0 is empty, and finding that out would take a walk of every key. */
    for (Space space = 0; space < SPACE_COUNT && writer->image->mark.horizon > 0; space++) {
        TRY(write_base(writer, space));
    }
    TRY(write_commits(writer));
    TRY(write_renewals(writer));
    open_block(writer, BLOCK_END);
    pack_uint(&writer->block, writer->sent_bytes);
    return send_block(writer);
}

Status image_write(Image *image, ImageSink sink, void *context, Error *error)
{
    Writer writer = {.image = image, .sink = sink, .context = context, .error = error};
    Status status = write_blocks(&writer);

    buffer_free(&writer.block);
    buffer_free(&writer.passed);
    return status;
}
