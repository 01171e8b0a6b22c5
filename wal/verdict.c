#include "wal/verdict.h"

#include "wal/base/memory.h"
#include "wal/directory.h"
#include "wal/envelope.h"

#define VERDICT_MAGIC "TIDE-BAD"

/* Where there is no room even for an empty file, the vote gives up its own: the node will not
 * vote again. */
static Status take_name(Disk *disk, Error *error)
{
    File file;

    if (file_open(disk, VERDICT_PATH, FILE_CREATE, &file, error) == STATUS_OK) {
        file_close(&file);
    } else {
        TRY(disk_rename(disk, VOTE_PATH, VERDICT_PATH, error));
    }
    return disk_sync_directory(disk, ".", error);
}

Status verdict_file_write(Disk *disk, const Error *verdict, Error *error)
{
    Buffer text = {0};
    uint64_t message_size = strlen(verdict->message);
    Error ignored;

    TRY(take_name(disk, error));
    buffer_printf(&text, "%s%s", verdict->message, verdict->hint);
    Status status =
        envelope_write(disk, VERDICT_PATH,
                       &(Envelope){VERDICT_MAGIC, &message_size, 1, buffer_bytes(&text)}, &ignored);

    (void)status; /* The node's log has the reason too. */
    buffer_free(&text);
    return STATUS_OK;
}

static Status find_name(Disk *disk, bool *found, Error *error)
{
    Listing listing = {0};
    Status status = disk_list(disk, ".", &listing, error);

    *found = false;
    for (size_t i = 0; i < listing.count; i++) {
        *found |= strcmp(listing.entries[i].path.text, VERDICT_PATH) == 0;
    }
    free(listing.entries);
    return status;
}

/* False if it is lost. */
static bool read_reason(Disk *disk, Buffer *text, Error *reason)
{
    uint64_t message_size = 0;
    Envelope envelope = {VERDICT_MAGIC, &message_size, 1};

    if (envelope_load(disk, VERDICT_PATH, &envelope, text, reason) != STATUS_OK ||
        message_size == 0 || message_size > text->size) {
        return false;
    }
    for (size_t i = 0; i < text->size; i++) {
        text->data[i] = text->data[i] < ' ' ? '?' : text->data[i];
    }
    error_format(reason, STATUS_DAMAGED, "%.*s", (int)message_size, (const char *)text->data);
    error_format_hint(reason, "%.*s", (int)(text->size - message_size),
                      (const char *)text->data + message_size);
    return true;
}

Status verdict_file_check(Disk *disk, Error *error)
{
    Buffer text = {0};
    bool found;

    TRY(find_name(disk, &found, error));
    if (!found) {
        return STATUS_OK;
    }
    if (!read_reason(disk, &text, error)) {
        error_format(error, STATUS_DAMAGED,
                     "this node's data differs from its cluster's; its log of that time says how");
    }
    buffer_free(&text);
    error_prefix(error, "%s holds a verdict from an earlier run: ", disk->name);
    if (error->hint[0] == '\0') {
        error_format_hint(error,
                          "with a majority running, \"tidemark repair --data %s\" refills this "
                          "node from its peers",
                          disk->name);
    }
    return STATUS_DAMAGED;
}
