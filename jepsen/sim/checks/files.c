#include "jepsen/sim/checks/files.h"

#include "jepsen/sim/faults/upgrade.h"
#include "jepsen/sim/world.h"
#include "wal/store.h"

/* An envelope's second word. */
static Format format_of(Bytes file)
{
    return file.size < 2 * sizeof(uint64_t) ? FORMAT_FIRST : load_u64(file.data + sizeof(uint64_t));
}

/* Whatever a crash now leaves, an older release must refuse it or be able to read it. */
static void check_marked(Machine *machine, Format format)
{
    REQUIRE(machine->world,
            format <= format_of(memory_disk_durable_contents(machine->drive.memory, "identity")),
            "node %u stores something of format %" PRIu64 " in a directory that is not marked so",
            machine->id, format);
}

void files_check_entry(Machine *machine, const LogEntry *entry)
{
    if (!machine_is_dead(machine)) {
        check_marked(machine, upgrade_format_of(entry));
    }
}

static Status keep_first_block(void *first, Bytes block, Error *error)
{
    (void)error;
    buffer_append(first, block);
    return STATUS_UNAVAILABLE;
}

static void check_checkpoint(Machine *machine, const char *path, Format format)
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

    bool raised = world->model.raised != 0 && index >= world->model.raised;
    REQUIRE(world, format == (raised ? FORMAT_RENEWALS : FORMAT_FIRST),
            "node %u's checkpoint of entry %" PRIu64 " has format %" PRIu64, machine->id, index,
            format);
    check_marked(machine, format);
}

void files_check_renamed(Machine *machine, const char *path)
{
    Format format = format_of(memory_disk_contents(machine->drive.memory, path));

    REQUIRE(machine->world, format == FORMAT_FIRST || machine->world->ledger.raise_proposed,
            "node %u writes %s in format %" PRIu64 " before the raise", machine->id, path, format);
    if (bytes_start_with(bytes_of_string(path), bytes_of_string("checkpoint-"))) {
        check_checkpoint(machine, path, format);
    }
}
