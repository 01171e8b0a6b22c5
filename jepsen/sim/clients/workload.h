/* What a client does next. */
#pragma once

#include "jepsen/sim/clients/clients.h"

Errand workload_draw(World *world, Client *client);
/* A put with no session and no condition. */
Errand workload_draw_put(World *world, const Client *client);
