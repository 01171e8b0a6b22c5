#include "node/replica/requests/pending.h"

#include "engine/view.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

void pending_init(Pending *pending, const Staging *staging, Calls *calls)
{
    *pending = (Pending){staging, calls};
    queue_init(
        &pending->unpublished,
        (QueueRules){ENDING_UNKNOWN, "no majority confirmed it in time", .needs_leader = true});
    queue_init(&pending->builds, (QueueRules){ENDING_UNKNOWN, "the index is still being built",
                                              .needs_leader = true, .ends_at_stop = true});
}

/* Answers an index_create whose build has ended. */
static void check_build(Pending *pending, Request *request)
{
    Bytes name = request->writing.proposal.index.name;
    Buffer *reply = calls_reply(pending->calls);
    IndexInfo index;
    View view;
    Error error;

    staging_open_view(pending->staging, &view);
    if (!view_index(&view, name, &index) || index.id != request->awaited.index_id) {
        error_format(&error, STATUS_NOT_FOUND, "index %s was dropped or replaced; create it again",
                     text_quote(name).text);
        pack_error(reply, &error, 0);
    } else if (index.state == INDEX_READY) {
        pack_map(reply, 1);
        pack_uint_field(reply, "commit", index.ready);
    } else if (index.state == INDEX_FAILED) {
        buffer_append(reply, index.failure);
    }
    view_close(&view);
    if (reply->size > 0) {
        calls_answer(pending->calls, request, buffer_bytes(reply));
    }
}

static void answer(Pending *pending, Request *request)
{
    Writing *writing = &request->writing;
    Bytes id;

    if (writing->proposal.kind == PROPOSE_INDEX_CREATE && !writing->refused &&
        unpack_field(buffer_bytes(&writing->answer), bytes_of_string("commit"), &id) &&
        unpack_uint(&id, &request->awaited.index_id)) {
        queue_push(&pending->builds, request);
        check_build(pending, request);
    } else {
        calls_answer(pending->calls, request, buffer_bytes(&writing->answer));
    }
}

void pending_add(Pending *pending, Request *request, LogIndex index)
{
    request->awaited.entry = index;
    queue_push(&pending->unpublished, request);
    if (index <= pending->staging->published) {
        answer(pending, request);
    }
}

void pending_answer_published(Pending *pending)
{
    LIST_EACH (node, &pending->builds.requests) {
        check_build(pending, request_in(node));
    }
    LIST_EACH (node, &pending->unpublished.requests) {
        if (request_in(node)->awaited.entry > pending->staging->published) {
            break;
        }
        answer(pending, request_in(node));
    }
}

/* An entry that this node drops may live on elsewhere, and yet commit. */
void pending_lose(Pending *pending, LogIndex index)
{
    LIST_EACH (node, &pending->unpublished.requests) {
        if (request_in(node)->awaited.entry >= index) {
            calls_end(pending->calls, request_in(node), ENDING_UNKNOWN, "the leader changed");
        }
    }
}
