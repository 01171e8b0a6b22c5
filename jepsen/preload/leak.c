/* Plants a leak in a node, to show that jepsen/soak finds it: each accepted connection loses
 * JEPSEN_LEAK_BYTES of memory, or without that variable, one in a hundred loses a descriptor. */
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CONNECTIONS_FOR_A_DESCRIPTOR 100

static void *_Atomic lost;
static atomic_uint accepted;

static void leak(void)
{
    const char *bytes = getenv("JEPSEN_LEAK_BYTES");

    if (bytes != NULL) {
        lost = malloc(strtoul(bytes, NULL, 10));
    } else if (++accepted % CONNECTIONS_FOR_A_DESCRIPTOR == 0) {
        (void)eventfd(0, EFD_CLOEXEC);
    }
}

static int leaky_accept(int listener, struct sockaddr *address, socklen_t *size, int flags)
{
    int connection = (int)syscall(SYS_accept4, listener, address, size, flags);

    if (connection >= 0) {
        leak();
    }
    return connection;
}
extern __typeof__(accept4) accept4 __attribute__((alias("leaky_accept"), visibility("default")));

static int leaky_plain_accept(int listener, struct sockaddr *address, socklen_t *size)
{
    return leaky_accept(listener, address, size, 0);
}
extern __typeof__(accept) accept
    __attribute__((alias("leaky_plain_accept"), visibility("default")));
