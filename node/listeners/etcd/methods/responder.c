#include "node/listeners/etcd/methods/responder.h"

#include "node/api/plain.h"

/* What a thread that others share may copy: in all, and of one value. */
#define QUICK_BYTES_MAX (2 * MIB)
#define QUICK_VALUE_BYTES_MAX (256 * KIB)

void responder_begin(Responder *responder, Answering *answering, Response *response)
{
    *responder = (Responder){ask_of(answering->request)->rpc, response, &answering->view};
}

void responder_end(Responder *responder, Answering *answering, bool whole)
{
    buffer_free(&responder->scratch);
    if (whole && responder_account(responder)) {
        return;
    }
    response_free(responder->response, responder->rpc);
    ask_of(answering->request)->failure = responder->failure;
    if (responder->failure == NULL) {
        answering->served = SERVED_SLOW;
    }
}

bool responder_account(Responder *responder)
{
    responder->failure =
        response_account(responder->response, responder->rpc, responder->work_bytes);
    return responder->failure == NULL;
}

bool responder_has_time_for(Responder *responder, const Entry *entry)
{
    size_t cost = plain_cost(entry->value);

    responder->cost += cost;
    return responder->view->patient ||
           (cost <= QUICK_VALUE_BYTES_MAX && responder->cost <= QUICK_BYTES_MAX);
}

bool responder_add_entry(Responder *responder, const Entry *entry, bool with_value, uint32_t field)
{
    if (with_value && !responder_has_time_for(responder, entry)) {
        return false;
    }
    Etcd__KeyValue shown = keys_show(entry, with_value, &responder->scratch);

    message_append_field(&responder->response->encoded, field, &shown.base);
    return responder_account(responder);
}
