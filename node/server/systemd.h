/* What the node tells a service manager that has set NOTIFY_SOCKET. */
#pragma once

typedef enum SystemdState {
    SYSTEMD_READY,
    SYSTEMD_STOPPING,
    SYSTEMD_STATE_COUNT,
} SystemdState;

/* Each state at most once. Never blocks: states that find the socket full are sent, in order, when
 * it has room. */
void systemd_notify(SystemdState state);
