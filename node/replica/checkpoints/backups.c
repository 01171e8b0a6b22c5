#include "node/replica/checkpoints/backups.h"

#include "node/replica/task.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define BACKUPS_MAX 4
/* A listener cannot end the backup of a client that has gone. So once one of a listener's has gone
 * unread for this long, it yields its slot to a backup that finds no other. */
#define YIELD_AFTER_MS 3000
#define BACKUP_PAGE_BYTES MIB
/* An id is exact as a number in JSON. */
#define ID_MASK ((UINT64_C(1) << 53) - 1)

typedef struct Backup {
    List node;
    Task task;
    Backups *backups;
    uint64_t id;
    CheckpointReader *reader;
    uint64_t offset;
    Buffer page;
    Millis used_ms;
    bool yields;
} Backup;

void backups_init(Backups *backups, Context *context, Store *store, Calls *calls)
{
    *backups = (Backups){context, store, calls};
    list_init(&backups->open);
    queue_init(&backups->waiting, (QueueRules){ENDING_UNDONE, "the disk did not answer in time",
                                               .ends_at_stop = true});
}

static Backup *backup_of(Task *task)
{
    return CONTAINER_OF(task, Backup, task);
}

static Status close_file(Task *task, Error *error)
{
    (void)error;
    checkpoint_close(backup_of(task)->reader);
    return STATUS_OK;
}

static void closed(Task *task)
{
    buffer_free(&backup_of(task)->page);
    free(backup_of(task));
}

/* On a lane, since closing a file that was replaced frees its blocks. */
static void end(Backups *backups, Backup *backup)
{
    list_remove(&backup->node);
    backups->count--;
    task_start(backups->context, &backup->task, LANE_CHECKPOINT, close_file, closed);
}

static void await_task(Backups *backups, Request *request, const Backup *backup)
{
    request->awaited.backup = backup->id;
    queue_push(&backups->waiting, request);
}

/* The request to answer; NULL if its time ran out, or if the task failed and it was told so. */
static Request *finish_task(Backups *backups, Backup *backup)
{
    bool succeeded = task_succeeded(&backup->task);

    backup->used_ms = backups->context->now_ms;
    LIST_EACH (node, &backups->waiting.requests) {
        if (request_in(node)->awaited.backup == backup->id) {
            if (succeeded) {
                return request_in(node);
            }
            calls_end(backups->calls, request_in(node), ENDING_UNDONE,
                      "this node has no checkpoint that it can read");
        }
    }
    return NULL;
}

static Status open_file(Task *task, Error *error)
{
    Backup *backup = backup_of(task);

    return store_checkpoint_open(backup->backups->store, &backup->reader, error);
}

static void opened(Task *task)
{
    Backup *backup = backup_of(task);
    Backups *backups = backup->backups;
    Request *request = finish_task(backups, backup);

    if (request == NULL) {
        end(backups, backup);
        return;
    }
    Buffer *reply = calls_reply(backups->calls);
    pack_map(reply, 3);
    pack_uint_field(reply, "backup", backup->id);
    pack_uint_field(reply, "node", backups->context->settings->id);
    pack_uint_field(reply, "bytes", checkpoint_size(backup->reader));
    calls_answer(backups->calls, request, buffer_bytes(reply));
}

static bool make_room(Backups *backups)
{
    Backup *idlest = NULL;

    LIST_EACH (node, &backups->open) {
        Backup *backup = CONTAINER_OF(node, Backup, node);

        if (backup->yields && !backup->task.running &&
            (idlest == NULL || backup->used_ms < idlest->used_ms)) {
            idlest = backup;
        }
    }
    if (idlest == NULL || backups->context->now_ms - idlest->used_ms < YIELD_AFTER_MS) {
        return false;
    }
    end(backups, idlest);
    return true;
}

void backups_open(Backups *backups, Request *request)
{
    Error error;

    if (backups->count == BACKUPS_MAX && !make_room(backups)) {
        error_format(&error, STATUS_OVERLOADED,
                     "this node is serving %d backups already; try another node, or later",
                     BACKUPS_MAX);
        calls_refuse(backups->calls, request, &error);
        return;
    }
    Backup *backup = NEW(Backup);
    backup->backups = backups;
    backup->yields = request->operation->internal;
    backup->id = context_random(backups->context) & ID_MASK;
    list_append(&backups->open, &backup->node);
    backups->count++;
    await_task(backups, request, backup);
    task_start(backups->context, &backup->task, LANE_FILES, open_file, opened);
}

static Status read_page(Task *task, Error *error)
{
    Backup *backup = backup_of(task);

    backup->page.size = 0;
    return checkpoint_read_bytes(backup->reader, backup->offset, BACKUP_PAGE_BYTES, &backup->page,
                                 error);
}

static void page_read(Task *task)
{
    Backup *backup = backup_of(task);
    Backups *backups = backup->backups;
    Request *request = finish_task(backups, backup);

    if (request == NULL) {
        return;
    }
    Buffer *reply = calls_reply(backups->calls);
    pack_map(reply, 1);
    pack_string(reply, "data");
    pack_bin(reply, buffer_bytes(&backup->page));
    calls_answer(backups->calls, request, buffer_bytes(reply));
    if (backup->offset + backup->page.size == checkpoint_size(backup->reader)) {
        end(backups, backup);
    }
}

static Backup *find(Backups *backups, uint64_t id)
{
    LIST_EACH (node, &backups->open) {
        if (CONTAINER_OF(node, Backup, node)->id == id) {
            return CONTAINER_OF(node, Backup, node);
        }
    }
    return NULL;
}

static Status start_page(Backups *backups, Request *request, Error *error)
{
    uint64_t id = field_number(&request->fields, FIELD_BACKUP, 0);
    uint64_t offset = field_number(&request->fields, FIELD_OFFSET, 0);
    Backup *backup = find(backups, id);

    if (backup == NULL) {
        return FAIL(error, STATUS_NOT_FOUND,
                    "this node has no backup %" PRIu64 ": it was read to its end, went unused for "
                    "vacuum.reader_timeout, or was lost in a restart; begin another",
                    id);
    }
    if (backup->task.running) {
        return FAIL(error, STATUS_OVERLOADED,
                    "another page of this backup is being read; ask for one at a time");
    }
    if (offset >= checkpoint_size(backup->reader)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"offset\" is %" PRIu64 ", and the backup has %" PRIu64 " bytes", offset,
                    checkpoint_size(backup->reader));
    }
    backup->offset = offset;
    await_task(backups, request, backup);
    task_start(backups->context, &backup->task, LANE_FILES, read_page, page_read);
    return STATUS_OK;
}

void backups_read(Backups *backups, Request *request)
{
    Error error;

    if (start_page(backups, request, &error) != STATUS_OK) {
        calls_refuse(backups->calls, request, &error);
    }
}

void backups_tick(Backups *backups)
{
    LIST_EACH (node, &backups->open) {
        Backup *backup = CONTAINER_OF(node, Backup, node);

        if (!backup->task.running && backups->context->now_ms - backup->used_ms >=
                                         backups->context->settings->vacuum.reader_timeout_ms) {
            context_log(backups->context, LOG_LEVEL_WARNING,
                        "a backup went unread for vacuum.reader_timeout, and has lapsed");
            end(backups, backup);
        }
    }
}

void backups_close(Backups *backups)
{
    LIST_EACH (node, &backups->open) {
        Backup *backup = CONTAINER_OF(node, Backup, node);

        checkpoint_close(backup->reader);
        closed(&backup->task);
    }
}
