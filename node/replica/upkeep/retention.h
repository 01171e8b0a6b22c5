/* How much history to keep, by the retention window and the memory quota. Pins are not counted
 * here. `now_ms` is the cluster time. */
#pragma once

#include "engine/engine.h"
#include "node/settings/settings.h"

/* The oldest commit within the retention window. */
CommitId retention_window_start(const ReplicaSettings *settings, Engine *engine, Millis now_ms);
/* The same, or a later commit if the quota calls for that. */
CommitId retention_horizon(const ReplicaSettings *settings, Engine *engine, Millis now_ms);

/* Whether history is near the quota or above the high-water mark, so that a pass should not wait.
 */
bool retention_is_urgent(const ReplicaSettings *settings, Engine *engine);
/* Whether a vacuum record is worth writing even if the horizon stays. */
bool retention_has_housekeeping(const ReplicaSettings *settings, Engine *engine, Millis now_ms);
