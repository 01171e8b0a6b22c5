#include "jepsen/sim/cluster/listeners.h"

#include "jepsen/sim/base/wire.h"
#include "node/api/operations.h"

static Listeners *listeners_of(const Call *call)
{
    return CONTAINER_OF(call->listener, Listeners, interface);
}

static Machine *machine_of(const Call *call)
{
    return ((const Sending *)call->origin)->machine;
}

static void bring_reply_back(const Event *event)
{
    Listeners *listeners = event->part;

    ASSERT(listeners->replied == NULL);
    listeners->replied = event->subject;
}

Sending *listeners_take_replied(Listeners *listeners)
{
    Sending *sending = listeners->replied;

    listeners->replied = NULL;
    return sending;
}

/* It is checked as soon as this turn has been, so that the model is no further than the node. */
static void send_reply(Listeners *listeners, Sending *sending, Bytes reply)
{
    if (!machine_is_dead(sending->machine)) {
        sim_add_to_fingerprint(listeners->sim, reply);
        sending->reply = payload_of(reply);
        sim_schedule(listeners->sim, 0, (Event){bring_reply_back, listeners, sending});
    }
}

static void answer_call(Call *call, Bytes reply)
{
    Listeners *listeners = listeners_of(call);
    Sending *sending = call->origin;

    sending->was_cut_short = call->abandoned || sending->machine->stopping ||
                             replica_has_stopped(sending->machine->replica);
    send_reply(listeners, sending, reply);
    listeners_calls(listeners, sending->machine)->count--;
    sending->call = NULL;
    call_free(call);
}

static void submit_later(Call *call)
{
    list_append(&listeners_calls(listeners_of(call), machine_of(call))->submitted, &call->queue);
    machine_wake(machine_of(call));
}

static void resume_now(Call *call)
{
    const Machine *machine = machine_of(call);
    Service *service = replica_service(machine->replica);
    Buffer reply = {0};
    Served served = service_resume(service, call, one_in(&machine->sim->dice, 4), &reply);

    if (served == SERVED_SLOW) {
        served = service_resume(service, call, true, &reply);
    }
    if (served == SERVED_ANSWERED) {
        answer_call(call, buffer_bytes(&reply));
    } else {
        submit_later(call);
    }
    buffer_free(&reply);
}

void listeners_resume_calls(Listeners *listeners, const Machine *machine)
{
    Calls *calls = listeners_calls(listeners, machine);

    LIST_EACH (node, &calls->resumed) {
        list_remove(node);
        resume_now(CONTAINER_OF(node, Call, queue));
    }
}

static void resume_calls(const Event *event)
{
    Machine *machine = event->subject;

    if (machine_is_paused(machine)) {
        machine_post(machine, *event);
    } else {
        listeners_resume_calls(event->part, machine);
    }
}

static void resume_call(Call *call)
{
    Listeners *listeners = listeners_of(call);
    Machine *machine = machine_of(call);
    Sim *sim = listeners->sim;

    if (call->brief && !one_in(&sim->dice, 4)) {
        resume_now(call);
        return;
    }
    list_append(&listeners_calls(listeners, machine)->resumed, &call->queue);
    machine_schedule(machine, roll_skewed(&sim->dice, 8 * sim->plan.core_us),
                     (Event){resume_calls, listeners, machine});
}

void listeners_submit_calls(Listeners *listeners, const Machine *machine)
{
    Calls *calls = listeners_calls(listeners, machine);

    while (!list_is_empty(&calls->submitted)) {
        Call *call = CONTAINER_OF(calls->submitted.next, Call, queue);

        list_remove(&call->queue);
        replica_submit(machine->replica, call);
    }
}

/* As etcd's listener does, it names an internal operation itself. */
static Served ask(Sending *sending, Bytes request, Buffer *reply)
{
    Service *service = replica_service(sending->machine->replica);
    Caller caller = {"simulated"};
    Question question = {0};
    Error error;

    if (!errand_is_internal(sending->errand)) {
        return service_serve(service, &caller, request, reply, &sending->call);
    }
    Status found = operation_find(wire_op(sending->errand), true, &question.operation, &error);
    ASSERT(found == STATUS_OK);
    return service_ask(service, &caller, &question, request, reply, &sending->call);
}

static void serve(const Event *event)
{
    Listeners *listeners = event->part;
    Sending *sending = event->subject;
    Machine *machine = sending->machine;
    Buffer request = {0};
    Buffer reply = {0};

    wire_pack_errand(sending->errand, &request);
    TRACE(listeners->sim, "errand %" PRIu64 " reaches node %u: %s", sending->errand->id,
          machine->id, wire_describe(buffer_bytes(&request)));
    sending->floor = model_newest(listeners->model);
    sending->run = machine->run;
    sending->arrived_us = listeners->sim->now_us;

    Served served = ask(sending, buffer_bytes(&request), &reply);
    if (served == SERVED_ANSWERED) {
        send_reply(listeners, sending, buffer_bytes(&reply));
    } else {
        listeners_calls(listeners, machine)->count++;
        sending->call->listener = &listeners->interface;
        sending->call->origin = sending;
        if (served == SERVED_WAITS) {
            submit_later(sending->call);
        } else {
            resume_now(sending->call);
        }
    }
    buffer_free(&request);
    buffer_free(&reply);
}

void listeners_accept(Listeners *listeners, Sending *sending)
{
    Event event = {serve, listeners, sending};

    /* It must not overtake the requests that came during a pause. */
    if (machine_is_paused(sending->machine) || sending->machine->inbox.size > 0) {
        machine_post(sending->machine, event);
    } else {
        serve(&event);
    }
}

void listeners_init(Listeners *listeners, Sim *sim, const Model *model)
{
    *listeners = (Listeners){sim, model, {.answer = answer_call, .resume = resume_call}};
    for (size_t i = 0; i < MACHINES_MAX; i++) {
        list_init(&listeners->calls[i].submitted);
        list_init(&listeners->calls[i].resumed);
    }
}
