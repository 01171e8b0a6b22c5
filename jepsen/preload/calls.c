/* Stands between a node and the C library, to give it a faulty disk and a wrong wall clock.
 *
 * JEPSEN_DATA names the directory whose files are affected, and JEPSEN_LEDGER one on the same file
 * system for ledger.h. The ledger stands for the device, so no sync reaches the real one. */
#include "jepsen/preload/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define HUNG_POLL_US 2000
#define NS_PER_SECOND 1000000000

/* Gives the function that precedes it the name of one of the C library's. */
#define REPLACES(name, function) \
    extern __typeof__(name)(name) __attribute__((alias(#function), visibility("default")))

/* The ledger's file "controls", which jepsen/harness/disk.py maps too. */
typedef struct Controls {
    _Atomic int64_t wall_offset_ms;
    _Atomic int64_t sync_delay_us;
    _Atomic int64_t hung;           /* syncs wait while this is set */
    _Atomic int64_t fail_next_sync; /* cleared by the sync that fails */
    _Atomic int64_t write_errno;    /* for every write, after half of it if it spans sectors */
    _Atomic int64_t growth_errno;   /* for writes that make a file longer */
    _Atomic int64_t syncs_begun;
    _Atomic int64_t errors_given;
    _Atomic int64_t hang_marker; /* text of up to eight bytes; a write that holds it sets `hung` */
} Controls;

static Controls *controls;
static const char *data_path;
static pthread_mutex_t ledger_lock = PTHREAD_MUTEX_INITIALIZER;

__attribute__((constructor)) static void attach(void)
{
    const char *ledger_path = getenv("JEPSEN_LEDGER");

    data_path = getenv("JEPSEN_DATA");
    ledger_require(ledger_path != NULL && data_path != NULL, "find JEPSEN_LEDGER and JEPSEN_DATA");
    int file = openat(ledger_open(ledger_path), "controls", O_RDWR | O_CLOEXEC);

    controls = mmap(NULL, sizeof *controls, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    ledger_require(controls != MAP_FAILED, "map its controls");
    (void)close(file);
}

static bool is_data(int handle)
{
    char link[32];
    char path[PATH_MAX] = "";
    size_t length = strlen(data_path);

    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", handle);
    return readlink(link, path, sizeof path - 1) > 0 && strncmp(path, data_path, length) == 0 &&
           (path[length] == '/' || path[length] == '\0');
}

static int fail_with(int64_t code)
{
    controls->errors_given++;
    errno = (int)code;
    return -1;
}

static void hang_on_marker(const void *data, size_t size)
{
    int64_t marker = controls->hang_marker;
    size_t length = strnlen((const char *)&marker, sizeof marker);

    if (length > 0 && memmem(data, size, &marker, length) != NULL) {
        controls->hang_marker = 0;
        controls->hung = 1;
    }
}

static ssize_t faulty_write(int file, const void *data, size_t size, off_t offset)
{
    struct stat facts;
    int64_t code = controls->write_errno;
    int64_t growth_code = controls->growth_errno;

    if (!is_data(file) || fstat(file, &facts) < 0) {
        return syscall(SYS_pwrite64, file, data, size, offset);
    }
    if (growth_code != 0 && offset + (off_t)size > facts.st_size) {
        return fail_with(growth_code);
    }
    hang_on_marker(data, size);
    if (code != 0) {
        size = size / 2 / UNDO_SECTOR_BYTES * UNDO_SECTOR_BYTES;
    }
    pthread_mutex_lock(&ledger_lock);
    ledger_note_write(file, offset, size);
    ssize_t written = syscall(SYS_pwrite64, file, data, size, offset);

    pthread_mutex_unlock(&ledger_lock);
    return code != 0 ? fail_with(code) : written;
}
REPLACES(pwrite, faulty_write);
REPLACES(pwrite64, faulty_write);

static int faulty_sync(int handle)
{
    if (!is_data(handle)) {
        return 0;
    }
    controls->syncs_begun++;
    usleep((useconds_t)controls->sync_delay_us);
    while (controls->hung) {
        usleep(HUNG_POLL_US);
    }
    bool fails = atomic_exchange(&controls->fail_next_sync, 0);

    pthread_mutex_lock(&ledger_lock);
    (fails ? ledger_drop_writes : ledger_note_sync)(handle);
    pthread_mutex_unlock(&ledger_lock);
    return fails ? fail_with(EIO) : 0;
}
REPLACES(fsync, faulty_sync);
REPLACES(fdatasync, faulty_sync);

/* Names stay still while the ledger copies them. */
static int locked_rename(int from_base, const char *from, int to_base, const char *to)
{
    pthread_mutex_lock(&ledger_lock);
    int result = renameat2(from_base, from, to_base, to, 0);

    pthread_mutex_unlock(&ledger_lock);
    return result;
}
REPLACES(renameat, locked_rename);

static int locked_unlink(int base, const char *path, int flags)
{
    pthread_mutex_lock(&ledger_lock);
    int result = (int)syscall(SYS_unlinkat, base, path, flags);

    pthread_mutex_unlock(&ledger_lock);
    return result;
}
REPLACES(unlinkat, locked_unlink);

static int shifted_clock(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    bool is_wall = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE;

    /* Another library's constructor may ask before this one's has run. */
    if (result == 0 && is_wall && controls != NULL) {
        int64_t ns =
            now->tv_sec * NS_PER_SECOND + now->tv_nsec + controls->wall_offset_ms * 1000000;

        *now = (struct timespec){ns / NS_PER_SECOND, ns % NS_PER_SECOND};
    }
    return result;
}
REPLACES(clock_gettime, shifted_clock);
