#include "jepsen/sim/base/agenda.h"

static bool is_earlier(const Event *a, const Event *b)
{
    return a->due_us != b->due_us ? a->due_us < b->due_us : a->order < b->order;
}

void agenda_add(Agenda *agenda, Micros due_us, Event event)
{
    size_t place = agenda->heap.size / sizeof event;

    event.run = event.live_run != NULL ? *event.live_run : 0;
    event.due_us = due_us;
    event.order = agenda->added++;
    buffer_extend(&agenda->heap, sizeof event);

    Event *heap = (void *)agenda->heap.data;
    for (; place > 0 && is_earlier(&event, &heap[(place - 1) / 2]); place = (place - 1) / 2) {
        heap[place] = heap[(place - 1) / 2];
    }
    heap[place] = event;
}

Event agenda_take_earliest(Agenda *agenda)
{
    Event *heap = (void *)agenda->heap.data;
    size_t place = 0;

    ASSERT(agenda->heap.size > 0);
    agenda->heap.size -= sizeof(Event);
    size_t count = agenda->heap.size / sizeof(Event);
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

void agenda_free(Agenda *agenda)
{
    while (agenda->heap.size > 0) {
        Event event = agenda_take_earliest(agenda);

        buffer_free(&event.payload);
    }
    buffer_free(&agenda->heap);
}
