#include "node/listeners/etcd/methods/composer.h"

#include "node/api/plain.h"

/* What a thread that others share may copy: in all, and of one value. */
#define QUICK_BYTES_MAX (2 * MIB)
#define QUICK_VALUE_BYTES_MAX (256 * KIB)

void composer_begin(Composer *composer, Answering *answering, Response *response)
{
    *composer = (Composer){ask_of(answering->request)->rpc, response, &answering->view};
}

void composer_end(Composer *composer, Answering *answering, bool whole)
{
    buffer_free(&composer->scratch);
    if (whole && composer_account(composer)) {
        return;
    }
    response_free(composer->response, composer->rpc);
    ask_of(answering->request)->failure = composer->failure;
    if (composer->failure == NULL) {
        answering->served = SERVED_SLOW;
    }
}

bool composer_account(Composer *composer)
{
    composer->failure = response_account(composer->response, composer->rpc, composer->work_bytes);
    return composer->failure == NULL;
}

bool composer_has_time_for(Composer *composer, const Entry *entry)
{
    size_t cost = plain_cost(entry->value);

    composer->cost += cost;
    return composer->view->patient ||
           (cost <= QUICK_VALUE_BYTES_MAX && composer->cost <= QUICK_BYTES_MAX);
}

bool composer_add_entry(Composer *composer, const Entry *entry, bool with_value, uint32_t field)
{
    if (with_value && !composer_has_time_for(composer, entry)) {
        return false;
    }
    Etcd__KeyValue shown = keys_show(entry, with_value, &composer->scratch);

    message_append_field(&composer->response->encoded, field, &shown.base);
    return composer_account(composer);
}
