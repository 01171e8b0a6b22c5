/* tidemark repair. */
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/rescue/data_flag.h"
#include "ops/rescue/survivor.h"
#include "wal/store.h"

static const Flag ONLY_COPY = {"--even-if-only-copy", FLAG_SWITCH, NULL,
                               "Go on although no other node is known to have the data"};

/* A learner that is due a vote counts: it may have got it in the part that cannot be read. */
static bool has_other_voter(const Survivor *survivor)
{
    for (size_t i = 0; i < survivor->members.count; i++) {
        const Member *member = &survivor->members.members[i];

        if (member->id != survivor->id && (member->voter || member->promote)) {
            return true;
        }
    }
    return false;
}

/* `found` is the damage, or says that there is none. */
static Status examine(Disk *disk, Survivor *survivor, Error *found, Error *error)
{
    Status status = survivor_read(disk, NULL, survivor, error);

    *found = status != STATUS_OK ? *error : (Error){.message = "no damage was found"};
    /* A file that the device cannot read is as good as damaged. */
    return status == STATUS_DAMAGED || status == STATUS_DISK ? STATUS_OK : status;
}

static Status repair(const Console *console, Disk *disk, bool even_if_only_copy, Error *error)
{
    SCOPED(buffer_free) Buffer kept = {0};
    SCOPED(map_free) Map result = {0};
    Survivor survivor;
    Error found;
    Path aside;

    TRY(examine(disk, &survivor, &found, error));
    if (survivor.members.count > 0 && !has_other_voter(&survivor) && !even_if_only_copy) {
        return FAIL_USAGE(error,
                          "nothing was changed; \"tidemark restore\" makes a new directory from a "
                          "backup; if the cluster does have other voters, add --even-if-only-copy",
                          "as far as %s can be read, node %u is its cluster's only voter, so no "
                          "peer can refill it (%s)",
                          disk->name, survivor.id, found.message);
    }
    TRY(directory_set_aside(disk, &aside, error));
    output_remark("note", "%s", found.message);
    if (!has_other_voter(&survivor)) {
        output_remark("warning", "no other voter is known; if there is none, these files are the "
                                 "only copy, and the node will start with no data");
    }
    buffer_printf(&kept, "%s/%s", disk->name, aside.text);
    map_add_string(&result, "kept", (const char *)kept.data);
    output_fields(console, map_value(&result));
    TRY(output_flush(error));
    output_remark("next", "start the node with its usual flags; with a majority running, it "
                          "refills from its peers and regains its vote");
    return STATUS_OK;
}

static Status run_repair(Console *console, const Arguments *arguments, Error *error)
{
    const char *data;
    Disk *disk;

    TRY(data_flag_read(arguments, &data, error));
    TRY(disk_open_existing(data, &disk, error));
    Status status = repair(console, disk, arguments_have(arguments, &ONLY_COPY), error);

    disk_close(disk);
    return status;
}

const Command REPAIR_COMMAND = {
    .name = "repair",
    .summary = "Set a node's files aside, so that it refills from its peers",
    .details = "The files are kept, in DIR/damaged-N. The node has no vote until it has caught\n"
               "up, so the other voters must be a majority by themselves.",
    .example = "repair --data n2",
    .flags = {&DATA_FLAG, &ONLY_COPY},
    .places = PLACE_COMMAND_LINE,
    .local = true,
    .run = run_repair,
};
