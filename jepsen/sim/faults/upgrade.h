/* An operator who holds the cluster at the first format and then lets it rise. */
#pragma once

#include "jepsen/sim/cluster/cluster.h"

/* Gives some machines `upgrade.hold`, if the plan has that, and lifts it from each at some time
 * while faults go on. Before they first start. */
void upgrade_start(Cluster *cluster);
/* Restarts without it the machines that still have it. */
void upgrade_lift_holds(Cluster *cluster);
