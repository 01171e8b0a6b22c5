/* The input is a file of settings. */
#include "jepsen/fuzz/target.h"
#include "node/server/setting.h"
#include "wal/base/memory.h"

#include <sys/mman.h>
#include <unistd.h>

void fuzz_settings(Bytes input)
{
    Configuration *configuration = NEW(Configuration);
    int file = memfd_create("settings", MFD_CLOEXEC);
    char path[32];
    Error error;

    ASSERT(file >= 0 && write(file, input.data, input.size) == (ssize_t)input.size);
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    Status status = settings_read_file(path, configuration, &error);
    ASSERT(status == STATUS_OK || (status == STATUS_USAGE && strstr(error.message, path) != NULL));
    close(file);
    free(configuration);
}
