/* tidemark backup. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"
#include "ops/command/tour.h"
#include "ops/files/progress.h"
#include "ops/rescue/backup_file.h"
#include "ops/rescue/new_file.h"

#include <inttypes.h>

static const Flag OVERWRITE = {"--overwrite", FLAG_SWITCH, NULL,
                               "Replace FILE, once the new backup is whole"};

typedef struct Download {
    File *file;
    uint64_t backup;
    MemberId node;
    uint64_t size;
    uint64_t offset;
    Progress progress;
} Download;

/* The view is found apart, so that a cluster with no quorum is reported without the long wait that
 * a checkpoint is allowed. */
static Status begin(Console *console, const Arguments *arguments, Download *download, Error *error)
{
    TideView view;
    TideValue reply;

    TRY(flags_view(console, arguments, &view, error));
    Status status = view_confirm(console, &view, error);
    if (status == STATUS_UNAVAILABLE) {
        error_format_hint(error, "if a node runs but has no majority, --at-least 0 backs up what "
                                 "it has, which may lack acknowledged commits");
    }
    TRY(status);

    Map request = map_request("backup");
    map_add_number(&request, "at_least", view.commit);
    console_be_patient(console, &request);
    TRY(console_call(console, &request, &reply, error));
    download->backup = field_number(reply, "backup");
    download->node = (MemberId)field_number(reply, "node");
    download->size = field_number(reply, "bytes");
    return STATUS_OK;
}

static Status fetch_page(Console *node, Download *download, Error *error)
{
    Map request = map_request("backup_read");
    TideValue reply;
    TideBytes page;

    map_add_number(&request, "backup", download->backup);
    map_add_number(&request, "offset", download->offset);
    TRY(console_call(node, &request, &reply, error));
    if (!tide_as_bytes(tide_field(reply, "data"), &page) || page.size == 0) {
        return FAIL(error, STATUS_DAMAGED, "node %u sent an empty page", download->node);
    }
    TRY(file_write(download->file, download->offset, bytes_from_tide(page), error));
    download->offset += page.size;
    progress_update(&download->progress, download->offset, download->offset, download->size);
    return STATUS_OK;
}

static Status fetch(Console *node, uint64_t id, void *state, Error *error)
{
    Download *download = state;
    Status status = STATUS_OK;

    (void)id;
    while (status == STATUS_OK && download->offset < download->size) {
        status = fetch_page(node, download, error);
    }
    progress_clear(&download->progress);
    return status;
}

/* Reads back what the device holds. */
static Status verify(const Download *download, Span *span, Error *error)
{
    File *file = download->file;

    TRY(file_sync(file, error));
    file_evict(file);
    Status status = backup_file_check(file->disk, file->path.text, span, error);

    if (status == STATUS_DAMAGED) {
        error_format_hint(error,
                          "nothing was kept; the checkpoint of node %u may be damaged, so name "
                          "another node in --endpoints",
                          download->node);
    }
    return status;
}

static Status run_backup(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(new_file_close) NewFile target = {0};
    SCOPED(map_free) Map result = {0};
    Download download = {&target.file, .progress = progress_start("bytes fetched")};
    Span span;

    TRY(new_file_open(arguments->operands[0], arguments_have(arguments, &OVERWRITE), &target,
                      error));
    TRY(begin(console, arguments, &download, error));
    TRY(tour_one(console, download.node, fetch, &download, error));
    TRY(verify(&download, &span, error));
    TRY(new_file_keep(&target, error));
    map_add_number(&result, "commit", span.commit);
    map_add_number(&result, "horizon", span.horizon);
    map_add_number(&result, "bytes", download.size);
    map_add_number(&result, "node", download.node);
    output_fields(console, map_value(&result));
    return STATUS_OK;
}

const Command BACKUP_COMMAND = {
    .name = "backup",
    .operands = "FILE",
    .summary = "Save the data and its retained history in one file",
    .details = "The first endpoint that works serves it, while writes go on. The file holds every\n"
               "commit that was acknowledged before the command began; with --at-least 0, just\n"
               "what that node has, even if it is cut off.",
    .example = "backup monday.backup",
    .flags = {&AT_LEAST_FLAG, &OVERWRITE},
    .places = PLACE_COMMAND_LINE,
    .run = run_backup,
};
