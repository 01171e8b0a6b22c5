#include "node/server/systemd.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static const char *const MESSAGES[] = {
    [SYSTEMD_READY] = "READY=1",
    [SYSTEMD_STOPPING] = "STOPPING=1",
};

/* A thread runs for as long as `sent` is behind `count`. */
static struct {
    pthread_mutex_t lock;
    SystemdState states[SYSTEMD_STATE_COUNT];
    size_t count;
    size_t sent;
} backlog = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Returns 0, or why it failed. */
static int send_datagram(const char *path, const char *message, int flags)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t path_size = strlen(path);
    int failure;

    if (path_size >= sizeof address.sun_path) {
        return ENAMETOOLONG;
    }
    memcpy(address.sun_path, path, path_size + 1);
    if (path[0] == '@') {
        address.sun_path[0] = '\0';
    }
    int sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (sender < 0) {
        return errno;
    }
    do {
        ssize_t size = sendto(sender, message, strlen(message), flags, (struct sockaddr *)&address,
                              (socklen_t)(offsetof(struct sockaddr_un, sun_path) + path_size));

        failure = size < 0 ? errno : 0;
    } while (failure == EINTR);
    close(sender);
    return failure;
}

/* False if the socket is full. */
static bool tell(SystemdState state, int flags)
{
    const char *path = getenv("NOTIFY_SOCKET");
    int failure = path != NULL && path[0] != '\0' ? send_datagram(path, MESSAGES[state], flags) : 0;

    if (failure != 0 && failure != EAGAIN) {
        log_write(LOG_LEVEL_WARNING, "cannot send %s to NOTIFY_SOCKET, %s: %s", MESSAGES[state],
                  path, strerror(failure));
    }
    return failure != EAGAIN;
}

static void *send_backlog(void *unused)
{
    pthread_mutex_lock(&backlog.lock);
    while (backlog.sent < backlog.count) {
        SystemdState state = backlog.states[backlog.sent];

        pthread_mutex_unlock(&backlog.lock);
        tell(state, 0);
        pthread_mutex_lock(&backlog.lock);
        backlog.sent++;
    }
    pthread_mutex_unlock(&backlog.lock);
    return unused;
}

void systemd_notify(SystemdState state)
{
    pthread_mutex_lock(&backlog.lock);
    bool idle = backlog.sent == backlog.count;

    if (!idle || !tell(state, MSG_DONTWAIT)) {
        ASSERT(backlog.count < COUNT_OF(backlog.states));
        backlog.states[backlog.count++] = state;
        if (idle) {
            pthread_detach(process_start_thread("systemd", send_backlog, NULL));
        }
    }
    pthread_mutex_unlock(&backlog.lock);
}
