#include "jepsen/sim/base/event.h"

#include "jepsen/sim/world.h"

static bool is_earlier(const Event *a, const Event *b)
{
    return a->due_us != b->due_us ? a->due_us < b->due_us : a->order < b->order;
}

void event_schedule(World *world, Micros delay_us, Event event)
{
    size_t place = world->agenda.size / sizeof event;

    event.due_us = world->now_us + delay_us;
    event.order = world->scheduled++;
    event.run = event.machine != NULL ? event.machine->run : 0;
    buffer_extend(&world->agenda, sizeof event);

    Event *heap = (void *)world->agenda.data;
    for (; place > 0 && is_earlier(&event, &heap[(place - 1) / 2]); place = (place - 1) / 2) {
        heap[place] = heap[(place - 1) / 2];
    }
    heap[place] = event;
}

static Event take_earliest(Buffer *agenda)
{
    Event *heap = (void *)agenda->data;
    size_t place = 0;

    ASSERT(agenda->size > 0);
    agenda->size -= sizeof(Event);
    size_t count = agenda->size / sizeof(Event);
    Event earliest = heap[0];

    for (size_t child = 1; child < count; child = 2 * place + 1) {
        child += child + 1 < count && is_earlier(&heap[child + 1], &heap[child]);
        if (!is_earlier(&heap[child], &heap[count])) {
            break;
        }
        heap[place] = heap[child];
        place = child;
    }
    heap[place] = heap[count];
    return earliest;
}

void event_run_next(World *world)
{
    Event event = take_earliest(&world->agenda);

    world->now_us = max_u64(world->now_us, event.due_us);
    if (event.machine == NULL ||
        (event.machine->run == event.run && machine_is_up(event.machine))) {
        event.happen(world, &event);
    }
    buffer_free(&event.payload);
}

void event_drop_all(World *world)
{
    while (world->agenda.size > 0) {
        Event event = take_earliest(&world->agenda);

        buffer_free(&event.payload);
    }
    buffer_free(&world->agenda);
}
