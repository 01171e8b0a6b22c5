/* Tells jepsen/soak how many bytes a node has allocated and not freed. The resident size cannot:
 * a small leak hides in pages that are already resident.
 *
 * JEPSEN_HEAP_SOCKET is a descriptor, on which each byte is answered with a uint64_t. */
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

static int channel;

static void *answer(void *unused)
{
    char question;

    while (read(channel, &question, 1) == 1) {
        struct mallinfo2 heap = mallinfo2();
        uint64_t bytes = heap.uordblks + heap.hblkhd;

        if (write(channel, &bytes, sizeof bytes) != sizeof bytes) {
            break;
        }
    }
    return unused;
}

__attribute__((constructor)) static void attach(void)
{
    const char *number = getenv("JEPSEN_HEAP_SOCKET");
    pthread_t thread;
    sigset_t all;
    sigset_t usual;

    if (number == NULL) {
        return;
    }
    channel = (int)strtol(number, NULL, 10);
    /* The node's signals are for its own threads. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    if (pthread_create(&thread, NULL, answer, NULL) != 0) {
        abort();
    }
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
}
