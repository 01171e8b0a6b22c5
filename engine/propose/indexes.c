#include "engine/propose/indexes.h"

#include "wal/base/text.h"

static bool same_definition(const IndexDefinition *a, const IndexDefinition *b)
{
    return bytes_equal(a->prefix, b->prefix) && bytes_equal(a->field, b->field) &&
           a->unique == b->unique;
}

static void add_index(Proposer *proposer, const IndexDefinition *definition)
{
    Index index = {.info = {*definition, proposer->change->header.commit, INDEX_BUILDING}};
    size_t count = 0;

    keyspace_indexes(proposer->keyspace, &count);
    if (proposer_check_room(proposer, "indexes", count, INDEXES_MAX)) {
        catalog_pack_index(&proposer->value, &index);
        proposer_add_set(proposer, SPACE_INDEXES, definition->name);
    }
}

void propose_index_create(Proposer *proposer, const IndexDefinition *definition)
{
    Index existing;

    if (!keyspace_find_index(proposer->keyspace, definition->name, &existing)) {
        add_index(proposer, definition);
    } else if (same_definition(&existing.info.definition, definition)) {
        proposer_answer(proposer, existing.info.id);
        proposer_log_header(proposer, RECORD_ANSWER);
    } else {
        REFUSE(proposer, 0, STATUS_BAD_REQUEST,
               "index %s exists with another definition; drop it first, or choose another name",
               text_quote(definition->name).text);
    }
}

static void add_clearing(Proposer *proposer, CommitId index)
{
    catalog_pack_clearing(&proposer->value, (Clearing){.since = proposer->change->header.commit});
    proposer_add_set(proposer, SPACE_CLEARINGS, catalog_key(&proposer->key, index, (Bytes){0}));
}

void propose_index_drop(Proposer *proposer, Bytes name)
{
    Index index;

    if (!keyspace_find_index(proposer->keyspace, name, &index)) {
        REFUSE(proposer, 0, STATUS_NOT_FOUND, "there is no index %s", text_quote(name).text);
        return;
    }
    proposer_add_step(proposer, (Step){.kind = STEP_UNSET, .space = SPACE_INDEXES, .key = name});
    add_clearing(proposer, index.info.id);
}

void propose_index_failure(Proposer *proposer, Bytes name)
{
    Index index;
    bool found = keyspace_find_index(proposer->keyspace, name, &index);

    ASSERT(found);
    index.info.state = INDEX_FAILED;
    index.info.failure = buffer_bytes(&proposer->answer);
    index.progress = (Bytes){0};
    catalog_pack_index(&proposer->value, &index);

    proposer->record.size = 0;
    proposer->answer.size = 0;
    proposer->change->error.status = STATUS_OK;
    proposer_add_set(proposer, SPACE_INDEXES, name);
    add_clearing(proposer, index.info.id);
}
