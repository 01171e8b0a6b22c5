#include "node/listeners/etcd/methods/batch.h"

#include "node/api/plain.h"
#include "node/listeners/etcd/methods/keys.h"

/* A response takes no further revision once it has this much. */
#define BATCH_BYTES (256 * KIB)
/* What etcd adds to max_request_bytes for the size of a fragment, less room for our header. */
#define FRAGMENT_EXTRA_BYTES (512 * KIB - 64)
/* More than this is work for a patient view, even in few steps. */
#define QUICK_BYTES_MAX (4 * MIB)
/* etcd holds so many responses for a watcher, which it still gets after a compaction. */
#define MARK_SLACK_COMMITS 128
#define KEY_VERSIONS_MAX 64

typedef enum Stop {
    STOP_NONE,
    STOP_BETWEEN_REVISIONS, /* the open revision is left for the next read */
    STOP_WITHIN_REVISION,
    STOP_TOO_LONG,
    STOP_FAILED,
} Stop;

typedef struct Gathering {
    Batch *batch;
    View *view;
    size_t fragment_bytes;
    size_t cost; /* of the values so far, as plain_cost has it */
    Stop stop;
    /* The open revision, and the batch as it was before that. */
    CommitId open;
    size_t whole_bytes;
    CommitId whole_last;
    Buffer place; /* of the last event */
    Buffer scratch[2];
} Gathering;

static bool has_time_for(Gathering *gathering, Bytes value, Bytes previous)
{
    gathering->cost += plain_cost(value) + plain_cost(previous);
    return gathering->view->patient || gathering->cost <= QUICK_BYTES_MAX;
}

/* False if that would take too long for this view. */
static bool append_event(Gathering *gathering, const Entry *entry)
{
    const Interest *interest = gathering->batch->interest;
    Etcd__Event event = ETCD__EVENT__INIT;
    Etcd__WatchResponse part = ETCD__WATCH_RESPONSE__INIT;
    Entry before = {0};
    bool has_previous = interest->previous && entry->commit != interest->compacted &&
                        view_get_at(gathering->view, entry->commit - 1, entry->key, &before);

    if (!has_time_for(gathering, entry->value, before.value)) {
        return false;
    }
    Etcd__KeyValue current = keys_show(entry, true, &gathering->scratch[0]);
    Etcd__KeyValue previous = keys_show(&before, has_previous, &gathering->scratch[1]);

    event.type = entry->deleted ? ETCD__EVENT__TYPE__DELETE : ETCD__EVENT__TYPE__PUT;
    event.kv = &current;
    event.prev_kv = has_previous ? &previous : NULL;
    part.n_events = 1;
    part.events = (Etcd__Event *[]){&event};
    message_append(&gathering->batch->response.encoded, &part.base);
    return true;
}

static Stop open_revision(Gathering *gathering, CommitId commit)
{
    const Batch *batch = gathering->batch;

    gathering->open = commit;
    gathering->whole_bytes = batch->response.encoded.size;
    gathering->whole_last = batch->last;
    return commit > batch->ceiling || gathering->whole_bytes >= BATCH_BYTES ? STOP_BETWEEN_REVISIONS
                                                                            : STOP_NONE;
}

static Stop add_event(Gathering *gathering, const Entry *entry, Bytes position)
{
    Batch *batch = gathering->batch;
    Buffer *encoded = &batch->response.encoded;
    size_t earlier_bytes = encoded->size;

    if (!append_event(gathering, entry)) {
        return gathering->whole_bytes > 0 ? STOP_BETWEEN_REVISIONS : STOP_TOO_LONG;
    }
    const Failure *lack = response_account(&batch->response, batch->ask.rpc, 0);
    bool is_full = lack != NULL || encoded->size >= gathering->fragment_bytes;

    if (is_full && gathering->whole_bytes > 0) {
        return STOP_BETWEEN_REVISIONS;
    }
    if (is_full && earlier_bytes > 0 && batch->interest->fragments) {
        encoded->size = earlier_bytes;
        return STOP_WITHIN_REVISION;
    }
    if (lack != NULL) {
        batch->ask.failure = lack;
        return STOP_FAILED;
    }
    batch->last = entry->commit;
    gathering->place.size = 0;
    buffer_append(&gathering->place, position);
    return STOP_NONE;
}

static bool gather(void *context, const Entry *entry, Bytes position)
{
    Gathering *gathering = context;
    const Interest *interest = gathering->batch->interest;

    if (entry->commit != gathering->open) {
        gathering->stop = open_revision(gathering, entry->commit);
    }
    if (gathering->stop == STOP_NONE && (entry->deleted ? interest->deletes : interest->puts)) {
        gathering->stop = add_event(gathering, entry, position);
    }
    return gathering->stop == STOP_NONE;
}

/* A key's commits above `after`, newest first. */
typedef struct Versions {
    CommitId after;
    CommitId commits[KEY_VERSIONS_MAX];
    size_t count;
} Versions;

static bool note_version(void *context, const Entry *entry, Bytes position)
{
    Versions *versions = context;

    (void)position;
    if (entry->commit <= versions->after) {
        return false;
    }
    versions->commits[versions->count++] = entry->commit;
    return versions->count < KEY_VERSIONS_MAX;
}

/* A key's own chain spares looking through all that other keys have done. False if it is long. */
static bool gather_from_history(Gathering *gathering)
{
    Bytes key = gathering->batch->interest->range.from;
    Versions versions = {gathering->batch->after};
    WalkOptions options = {.visit = note_version, .context = &versions};

    if (view_history(gathering->view, key, &options) == WALK_TOO_LONG ||
        versions.count == KEY_VERSIONS_MAX) {
        return false;
    }
    for (bool goes_on = true; goes_on && versions.count > 0;) {
        CommitId commit = versions.commits[--versions.count];
        Entry entry;

        if (!view_get_at(gathering->view, commit, key, &entry)) {
            entry = (Entry){.key = key, .commit = commit, .deleted = true};
        }
        goes_on = gather(gathering, &entry, (Bytes){0});
    }
    return true;
}

static void gather_all(Gathering *gathering)
{
    const Batch *batch = gathering->batch;
    WalkOptions options = {false, buffer_bytes(&batch->place), gather, gathering};

    if (batch->interest->is_one_key && gather_from_history(gathering)) {
        return;
    }
    if (view_changes(gathering->view, batch->after, batch->interest->range, &options) ==
        WALK_TOO_LONG) {
        gathering->stop = gathering->whole_bytes > 0 ? STOP_BETWEEN_REVISIONS : STOP_TOO_LONG;
    }
}

static void close_batch(const Gathering *gathering)
{
    Batch *batch = gathering->batch;

    batch->through = gathering->stop == STOP_NONE ? batch->view : gathering->open - 1;
    buffer_clear(&batch->place);
    if (gathering->stop == STOP_WITHIN_REVISION) {
        buffer_append(&batch->place, buffer_bytes(&gathering->place));
    } else if (gathering->stop == STOP_BETWEEN_REVISIONS) {
        batch->response.encoded.size = gathering->whole_bytes;
        batch->last = gathering->whole_last;
    }
}

static Served fill_batch(Batch *batch, View *view)
{
    const Rpc *rpc = batch->ask.rpc;
    size_t request_bytes = rpc->shared->configuration->etcd.max_request_bytes;
    Gathering gathering = {batch, view, request_bytes + FRAGMENT_EXTRA_BYTES};

    gather_all(&gathering);
    if (gathering.stop == STOP_FAILED || gathering.stop == STOP_TOO_LONG) {
        response_free(&batch->response, rpc);
    } else {
        close_batch(&gathering);
    }
    buffer_free(&gathering.place);
    buffer_free(&gathering.scratch[0]);
    buffer_free(&gathering.scratch[1]);
    return gathering.stop == STOP_TOO_LONG ? SERVED_SLOW : SERVED_ANSWERED;
}

static Batch *batch_of(const Request *request)
{
    return CONTAINER_OF(ask_of(request), Batch, ask);
}

static bool is_overtaken(const Batch *batch, const View *view)
{
    return batch->after < view->horizon || (batch->is_behind && batch->after < batch->mark &&
                                            batch->mark - batch->after > MARK_SLACK_COMMITS);
}

static Status answer_events(Answering *answering, Error *error)
{
    Batch *batch = batch_of(answering->request);
    View *view = &answering->view;

    (void)error;
    batch->view = view->commit;
    batch->floor = keys_floor(view);
    batch->mark = view_compacted(view);
    batch->overtaken = is_overtaken(batch, view);
    batch->last = 0;
    batch->through = batch->after;
    if (!batch->overtaken && batch->after < view->commit) {
        answering->served = fill_batch(batch, view);
    }
    return STATUS_OK;
}

static Status confine_events(const Request *request, Error *error)
{
    if (!author_reaches_range(&request->author, batch_of(request)->interest->range)) {
        return FAIL(error, STATUS_FORBIDDEN, "the range goes outside this token's prefixes");
    }
    return STATUS_OK;
}

void batch_read(Batch *batch, Rpc *rpc, AskDone *done)
{
    static const Operation EVENTS = {OWN_READ("events", answer_events, confine_events)};

    ask_read(&batch->ask, rpc, &EVENTS, AT_LEAST(0), done);
}

void batch_free(Batch *batch, const Rpc *rpc)
{
    response_free(&batch->response, rpc);
    buffer_free(&batch->place);
}
