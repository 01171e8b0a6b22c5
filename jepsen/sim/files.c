#include "jepsen/sim/files.h"

#include "jepsen/sim/world.h"
#include "wal/store.h"

static Status keep_first_block(void *first, Bytes block, Error *error)
{
    (void)error;
    buffer_append(first, block);
    return STATUS_UNAVAILABLE;
}

static void check_checkpoint(Machine *machine, const char *path)
{
    World *world = machine->world;
    Disk *disk = memory_disk_interface(machine->drive.memory);
    CheckpointReader *reader;
    Buffer stored = {0};
    Error error;

    Status status = checkpoint_open_copy(disk, path, &reader, &error);
    REQUIRE(world, status == STATUS_OK, "node %u cannot open %s: %s", machine->id, path,
            error.message);
    LogIndex index = checkpoint_position(reader).index;
    status = checkpoint_read_blocks(reader, keep_first_block, &stored, &error);
    checkpoint_close(reader);
    REQUIRE(world, status == STATUS_UNAVAILABLE && index <= world->ledger.committed,
            "node %u's %s is not of committed entries", machine->id, path);
    REQUIRE(world, bytes_equal(buffer_bytes(&stored), ledger_membership_at(world, index)),
            "node %u's checkpoint of entry %" PRIu64 " holds another membership than that entry's",
            machine->id, index);
    buffer_free(&stored);
}

void files_check_renamed(Machine *machine, const char *path)
{
    if (bytes_start_with(bytes_of_string(path), bytes_of_string("checkpoint-"))) {
        check_checkpoint(machine, path);
    }
}
