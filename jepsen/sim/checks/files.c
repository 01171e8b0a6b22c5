#include "jepsen/sim/checks/files.h"

#include "jepsen/sim/checks/formats.h"
#include "wal/store.h"

/* An envelope's second word. */
static Format format_of(Bytes file)
{
    return file.size < 2 * sizeof(uint64_t) ? FORMAT_FIRST : load_u64(file.data + sizeof(uint64_t));
}

/* Whatever a crash now leaves, an older release must refuse it or be able to read it. */
static void check_marked(const Machine *machine, Format format)
{
    REQUIRE(machine->sim,
            format <= format_of(memory_disk_durable_contents(machine->disk, "identity")),
            "node %u stores something of format %" PRIu64 " in a directory that is not marked so",
            machine->id, format);
}

void files_check_entry(const Machine *machine, const LogEntry *entry)
{
    if (!machine_is_dead(machine)) {
        check_marked(machine, formats_of_entry(entry));
    }
}

static Status keep_first_block(void *first, Bytes block, Error *error)
{
    (void)error;
    buffer_append(first, block);
    return STATUS_UNAVAILABLE;
}

static void check_checkpoint(const Ledger *ledger, const Model *model, const Machine *machine,
                             const char *path, Format format)
{
    Sim *sim = machine->sim;
    Disk *disk = memory_disk_interface(machine->disk);
    CheckpointReader *reader;
    Buffer stored = {0};
    Error error;

    Status status = checkpoint_open_copy(disk, path, &reader, &error);
    REQUIRE(sim, status == STATUS_OK, "node %u cannot open %s: %s", machine->id, path,
            error.message);
    LogIndex index = checkpoint_position(reader).index;
    status = checkpoint_read_blocks(reader, keep_first_block, &stored, &error);
    checkpoint_close(reader);
    REQUIRE(sim, status == STATUS_UNAVAILABLE && index <= ledger->committed,
            "node %u's %s is not of committed entries", machine->id, path);
    REQUIRE(sim, bytes_equal(buffer_bytes(&stored), ledger_membership_at(ledger, index)),
            "node %u's checkpoint of entry %" PRIu64 " holds another membership than that entry's",
            machine->id, index);
    buffer_free(&stored);

    bool raised = model->raised != 0 && index >= model->raised;
    REQUIRE(sim, format == (raised ? FORMAT_RENEWALS : FORMAT_FIRST),
            "node %u's checkpoint of entry %" PRIu64 " has format %" PRIu64, machine->id, index,
            format);
    check_marked(machine, format);
}

void files_check_renamed(const Ledger *ledger, const Model *model, const Machine *machine,
                         const char *path)
{
    Format format = format_of(memory_disk_contents(machine->disk, path));

    REQUIRE(machine->sim, format == FORMAT_FIRST || ledger->raise_proposed,
            "node %u writes %s in format %" PRIu64 " before the raise", machine->id, path, format);
    if (bytes_start_with(bytes_of_string(path), bytes_of_string("checkpoint-"))) {
        check_checkpoint(ledger, model, machine, path, format);
    }
}
