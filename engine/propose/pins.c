#include "engine/propose/pins.h"

#include "wal/base/text.h"

#include <inttypes.h>

static void confirm_pin(Proposer *proposer, Bytes name, const CommitId *view,
                        const Version *existing)
{
    CommitId pinned = catalog_priority(version_value(existing));

    if (view != NULL && *view != pinned) {
        REFUSE(proposer, 0, STATUS_BAD_REQUEST,
               "pin %s exists at view %" PRIu64 "; drop it first, or choose another name",
               text_quote(name).text, pinned);
        return;
    }
    proposer_answer_with(proposer, existing->commit, "view", pinned);
    proposer_log_header(proposer, RECORD_ANSWER);
}

static void add_pin(Proposer *proposer, Bytes name, CommitId view)
{
    size_t count = keyspace_live_count(proposer->keyspace, SPACE_PINS);

    if (proposer_check_view(proposer, "at", view) &&
        proposer_check_room(proposer, "named pins", count, NAMED_PINS_MAX)) {
        catalog_pack_pin(&proposer->value, view);
        proposer_add_set(proposer, SPACE_PINS, name);
        proposer_answer_with(proposer, proposer->change->header.commit, "view", view);
    }
}

void propose_pin_create(Proposer *proposer, Bytes name, const CommitId *view)
{
    const Version *existing = keyspace_newest(proposer->keyspace, SPACE_PINS, name);

    if (version_is_live(existing)) {
        confirm_pin(proposer, name, view, existing);
    } else {
        add_pin(proposer, name, view != NULL ? *view : proposer->staged->commit);
    }
}

void propose_pin_drop(Proposer *proposer, Bytes name)
{
    if (!version_is_live(keyspace_newest(proposer->keyspace, SPACE_PINS, name))) {
        REFUSE(proposer, 0, STATUS_NOT_FOUND, "there is no pin %s", text_quote(name).text);
        return;
    }
    proposer_add_step(proposer, (Step){.kind = STEP_UNSET, .space = SPACE_PINS, .key = name});
}
