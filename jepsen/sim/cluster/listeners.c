#include "jepsen/sim/cluster/listeners.h"

#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/world.h"

static void hand_over_reply(World *world, const Event *event)
{
    clients_receive(world, event->subject, buffer_bytes(&event->payload));
}

/* It is judged as soon as this turn has been, so that the model is no further than the node. */
static void send_reply(Sending *sending, Bytes reply)
{
    World *world = sending->machine->world;

    if (!machine_is_dead(sending->machine)) {
        world_note(world, reply);
        event_schedule(world, 0,
                       (Event){hand_over_reply, .subject = sending, .payload = payload_of(reply)});
    }
}

static void answer_call(Call *call, Bytes reply)
{
    Sending *sending = call->origin;

    sending->was_cut_short = call->abandoned || sending->machine->stopping ||
                             replica_has_stopped(sending->machine->replica);
    send_reply(sending, reply);
    sending->machine->call_count--;
    sending->call = NULL;
    call_free(call);
}

static void submit_later(Machine *machine, Call *call)
{
    list_append(&machine->submitted_calls, &call->queue);
    machine_wake(machine);
}

static void resume_now(Machine *machine, Call *call)
{
    Service *service = replica_service(machine->replica);
    Buffer reply = {0};
    Served served = service_resume(service, call, one_in(&machine->world->dice, 4), &reply);

    if (served == SERVED_SLOW) {
        served = service_resume(service, call, true, &reply);
    }
    if (served == SERVED_ANSWERED) {
        answer_call(call, buffer_bytes(&reply));
    } else {
        submit_later(machine, call);
    }
    buffer_free(&reply);
}

void listeners_resume_calls(Machine *machine)
{
    LIST_EACH (node, &machine->resumed_calls) {
        list_remove(node);
        resume_now(machine, CONTAINER_OF(node, Call, queue));
    }
}

static void resume_calls(World *world, const Event *event)
{
    (void)world;
    if (machine_is_paused(event->machine)) {
        machine_post(event->machine, *event);
    } else {
        listeners_resume_calls(event->machine);
    }
}

static void resume_call(Call *call)
{
    Machine *machine = ((Sending *)call->origin)->machine;
    World *world = machine->world;

    if (call->brief && !one_in(&world->dice, 4)) {
        resume_now(machine, call);
        return;
    }
    list_append(&machine->resumed_calls, &call->queue);
    event_schedule(world, roll_skewed(&world->dice, 8 * world->plan.core_us),
                   (Event){resume_calls, machine});
}

void listeners_submit_calls(Machine *machine)
{
    while (!list_is_empty(&machine->submitted_calls)) {
        Call *call = CONTAINER_OF(machine->submitted_calls.next, Call, queue);

        list_remove(&call->queue);
        replica_submit(machine->replica, call);
    }
}

static void serve(World *world, const Event *event)
{
    static const Listener listener = {.answer = answer_call, .resume = resume_call};
    Sending *sending = event->subject;
    Machine *machine = sending->machine;
    Buffer request = {0};
    Buffer reply = {0};

    wire_pack_errand(sending->errand, &request);
    TRACE(world, "errand %" PRIu64 " reaches node %u: %s", sending->errand->id, machine->id,
          wire_describe(buffer_bytes(&request)));
    sending->floor = model_newest(&world->model);
    sending->run = machine->run;
    sending->arrived_us = world->now_us;

    Served served = service_serve(replica_service(machine->replica), &(Caller){"simulated"},
                                  buffer_bytes(&request), &reply, &sending->call);
    if (served == SERVED_ANSWERED) {
        send_reply(sending, buffer_bytes(&reply));
    } else {
        machine->call_count++;
        sending->call->listener = &listener;
        sending->call->origin = sending;
        if (served == SERVED_WAITS) {
            submit_later(machine, sending->call);
        } else {
            resume_now(machine, sending->call);
        }
    }
    buffer_free(&request);
    buffer_free(&reply);
}

void listeners_accept(Sending *sending)
{
    Event event = {serve, .subject = sending};

    /* It must not overtake the requests that came during a pause. */
    if (machine_is_paused(sending->machine) || sending->machine->inbox.size > 0) {
        machine_post(sending->machine, event);
    } else {
        serve(sending->machine->world, &event);
    }
}
