/* The door through which clients' requests reach a machine's replica. */
#pragma once

#include "jepsen/sim/clients.h"

/* Serves the request on a thread of the door's; its reply, if any, goes to clients_receive. */
void door_knock(Sending *sending);

/* On the core thread. */
void door_submit_calls(Machine *machine);
/* Does what the threads for reads have left to do. */
void door_resume_calls(Machine *machine);
