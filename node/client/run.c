/* The two ways to learn a call's outcome: by waiting, and by a callback. */
#include "node/client/client.h"
#include "node/client/failure.h"

#include <errno.h>
#include <semaphore.h>

typedef struct Waiter {
    sem_t ended;
    TideStatus status;
    Answer *answer;
} Waiter;

static void wake_waiter(const Call *call, const Reply *reply)
{
    Waiter *waiter = call->context;

    waiter->status = reply->status;
    waiter->answer->view = reply->view;
    waiter->answer->commit = reply->commit;
    waiter->answer->endpoint = call->endpoint;
    waiter->answer->unconfirmed = (reply->fields & REPLY_UNCONFIRMED) != 0;
    buffer_append(&waiter->answer->map, reply->map);
    sem_post(&waiter->ended);
}

TideStatus call_run(TideClient *client, Call *call, Answer *answer)
{
    Waiter waiter = {.answer = answer};
    TideStatus status = client_may_block();

    *answer = (Answer){0};
    if (status != TIDE_OK) {
        call_free(call);
        return status;
    }
    sem_init(&waiter.ended, 0, 0);
    call->end = wake_waiter;
    call->context = &waiter;
    status = client_submit(client, call);
    if (status == TIDE_OK) {
        while (sem_wait(&waiter.ended) != 0) {
            ASSERT(errno == EINTR);
        }
        status = waiter.status;
        if (status != TIDE_OK) {
            failure_restore(&answer->map);
        }
    }
    sem_destroy(&waiter.ended);
    return status;
}

TideStatus call_run_for_commit(TideClient *client, Call *call, uint64_t *commit)
{
    Answer answer;
    TideStatus status = call_run(client, call, &answer);

    give_number(commit, status == TIDE_OK ? answer.commit : 0);
    buffer_free(&answer.map);
    return status;
}

TideStatus call_run_for_reply(TideClient *client, Call *call, TideValue *reply)
{
    Answer answer;
    TideStatus status = call_run(client, call, &answer);

    if (reply != NULL) {
        *reply = value_of(buffer_bytes(&answer.map));
    } else {
        buffer_free(&answer.map);
    }
    return status;
}

static void call_back(const Call *call, const Reply *reply)
{
    TideResult result = {.status = reply->status, .reply = value_of(reply->map)};

    if (reply->status == TIDE_OK) {
        result.entry = reply->entry.key.size > 0 ? &reply->entry : NULL;
        result.view = reply->view;
        result.commit = reply->commit;
        call->callback(call->context, &result);
    } else {
        Failure failure = {0};

        failure_set(&failure, reply->map);
        result.error = &failure.error;
        call->callback(call->context, &result);
        buffer_free(&failure.storage);
    }
}

TideStatus call_run_async(TideClient *client, Call *call, TideCallback *callback, void *context)
{
    call->asynchronous = true;
    call->end = callback != NULL ? call_back : NULL;
    call->callback = callback;
    call->context = context;
    return client_submit(client, call);
}

TideStatus tide_call(TideClient *client, TideValue request, const TideCallOptions *options,
                     TideValue *reply)
{
    Call *call;

    if (reply != NULL) {
        *reply = (TideValue){0};
    }
    TIDE_TRY(call_from_request(request, options, &call));
    return call_run_for_reply(client, call, reply);
}

TideStatus tide_call_async(TideClient *client, TideValue request, const TideCallOptions *options,
                           TideCallback *callback, void *context)
{
    Call *call;

    TIDE_TRY(call_from_request(request, options, &call));
    return call_run_async(client, call, callback, context);
}
