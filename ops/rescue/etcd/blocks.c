#include "ops/rescue/etcd/blocks.h"

#include "engine/image.h"
#include "wal/base/pack.h"

#define BLOCK_BYTES MIB

static Status load_open_block(Blocks *blocks, Error *error)
{
    Bytes block = buffer_bytes(&blocks->block);

    blocks->loaded_bytes += block.size;
    blocks->block.size = 0;
    return block.size == 0 ? STATUS_OK : image_load_block(blocks->engine, block, error);
}

/* Leaves a block of that kind open, with room for a row. */
static Status make_room(Blocks *blocks, BlockKind kind, Error *error)
{
    if (kind != blocks->kind || blocks->block.size >= BLOCK_BYTES) {
        TRY(load_open_block(blocks, error));
    }
    if (blocks->block.size == 0) {
        blocks->kind = kind;
        pack_uint(&blocks->block, kind);
        pack_uint(&blocks->block, blocks->number++);
    }
    return STATUS_OK;
}

static void pack_numbers(Buffer *out, const uint64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        pack_uint(out, numbers[i]);
    }
}

static void pack_row(Buffer *out, Space space, Bytes key, Bytes value, LeaseId lease)
{
    pack_uint(out, space);
    pack_bin(out, key);
    pack_bin(out, value);
    pack_uint(out, lease);
}

Status blocks_begin(Blocks *blocks, CommitId horizon, CommitId commit, CommitId compacted,
                    Error *error)
{
    const uint64_t header[] = {FORMAT_ETCD, horizon, commit, 0, 0, 0, 0};

    TRY(make_room(blocks, BLOCK_HEADER, error));
    pack_numbers(&blocks->block, header, COUNT_OF(header));
    if (compacted > 0) {
        pack_uint(&blocks->block, compacted);
    }
    return STATUS_OK;
}

Status blocks_add_base(Blocks *blocks, Space space, const Entry *entry, Error *error)
{
    const uint64_t history[] = {entry->commit, entry->created, entry->version};

    TRY(make_room(blocks, BLOCK_BASE, error));
    pack_row(&blocks->block, space, entry->key, entry->value, entry->lease);
    pack_numbers(&blocks->block, history, COUNT_OF(history));
    return STATUS_OK;
}

void blocks_add_change(Blocks *blocks, Space space, Bytes key, Bytes value, LeaseId lease)
{
    pack_row(&blocks->changes, space, key, value, lease);
    blocks->change_count++;
}

Status blocks_add_commit(Blocks *blocks, CommitId id, Error *error)
{
    const uint64_t start[] = {id, 0, 0, blocks->change_count};

    TRY(make_room(blocks, BLOCK_COMMITS, error));
    pack_numbers(&blocks->block, start, COUNT_OF(start));
    buffer_append(&blocks->block, buffer_bytes(&blocks->changes));
    blocks->changes.size = 0;
    blocks->change_count = 0;
    return STATUS_OK;
}

Status blocks_end(Blocks *blocks, Error *error)
{
    TRY(make_room(blocks, BLOCK_END, error));
    pack_uint(&blocks->block, blocks->loaded_bytes);
    TRY(load_open_block(blocks, error));
    return image_load_end(blocks->engine, error);
}

void blocks_free(Blocks *blocks)
{
    buffer_free(&blocks->block);
    buffer_free(&blocks->changes);
}
