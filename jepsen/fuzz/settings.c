/* The files that configure a node. */
#include "jepsen/fuzz/target.h"
#include "node/security/tokens.h"
#include "node/settings/file.h"
#include "wal/base/memory.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct MemoryFile {
    int descriptor;
    char path[32];
} MemoryFile;

static MemoryFile file_holding(Bytes input)
{
    MemoryFile file = {memfd_create("input", MFD_CLOEXEC)};

    ASSERT(file.descriptor >= 0);
    bool made_private = fchmod(file.descriptor, S_IRUSR | S_IWUSR) == 0;
    ssize_t written_bytes = write(file.descriptor, input.data, input.size);
    ASSERT(made_private && written_bytes == (ssize_t)input.size);
    (void)snprintf(file.path, sizeof file.path, "/proc/self/fd/%d", file.descriptor);
    return file;
}

void fuzz_settings(Bytes input)
{
    Configuration *configuration = NEW(Configuration);
    MemoryFile file = file_holding(input);
    Error error;

    if (settings_read_file(file.path, configuration, &error) != STATUS_OK) {
        ASSERT(error.status == STATUS_USAGE && strstr(error.message, file.path) != NULL);
    }
    close(file.descriptor);
    free(configuration);
}

void fuzz_tokens(Bytes input)
{
    MemoryFile file = file_holding(input);
    Tokens tokens = {0};
    Error error;

    if (tokens_read(file.path, &tokens, &error) != STATUS_OK) {
        ASSERT(strstr(error.message, file.path) != NULL);
    }
    tokens_free(&tokens);
    close(file.descriptor);
}
