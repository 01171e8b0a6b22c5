/* The listeners through which clients' requests reach the replicas. */
#pragma once

#include "jepsen/sim/clients/clients.h"

/* Serves the request on a listener's thread; its reply, if any, goes to clients_receive. */
void listeners_accept(Sending *sending);

/* On the core thread. */
void listeners_submit_calls(Machine *machine);
/* Does what the threads for reads have left to do. */
void listeners_resume_calls(Machine *machine);
