/* Is told what the nodes do, and hands each thing on to the checks that it concerns. What commits
 * goes from the ledger to the model here. */
#pragma once

#include "jepsen/sim/checks/held_pins.h"
#include "jepsen/sim/checks/refill.h"
#include "jepsen/sim/checks/rounds.h"
#include "jepsen/sim/model/errands.h"
#include "jepsen/sim/model/model.h"

typedef struct Observer {
    const Errands *errands;
    Model *model;
    Ledger *ledger;
    const HeldPins *pins;
    Refill *refill;
    Rounds rounds;
} Observer;

void observer_free(Observer *observer);

/* The node has recovered. */
void observer_note_start(Observer *observer, const Machine *machine);
/* After each event on the node's core thread, since the next may hide what this one did. */
void observer_look(Observer *observer, const Machine *machine);
/* Also if the message is lost. */
void observer_note_message(Observer *observer, const Parcel *parcel);

/* Just before the entry is written, unless the observer has given up. */
void observer_note_write(Observer *observer, const Machine *machine, LogIndex index,
                         const LogEntry *entry);
void observer_note_sync(Observer *observer, const Machine *machine, LogPosition position);
/* Just after the file has been given this name. */
void observer_note_rename(Observer *observer, const Machine *machine, const char *path);

/* With no one history left, it only keeps track of the nodes' states. */
static inline bool observer_has_given_up(const Observer *observer)
{
    return observer->ledger->forked;
}
