#include "node/settings/machine.h"

#include "wal/base/base.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* UINT64_MAX if the file is missing, or says "max". */
static uint64_t read_limit(const char *root, const char *group, const char *name)
{
    char text[PATH_MAX];
    uint64_t limit = 0;

    (void)snprintf(text, sizeof text, "%s%s/%s", root, group, name);
    FILE *file = fopen(text, "re");
    if (file != NULL) {
        limit = fgets(text, sizeof text, file) != NULL ? strtoull(text, NULL, 10) : 0;
        fclose(file);
    }
    return limit > 0 ? limit : UINT64_MAX;
}

/* The limit of any group above this one binds too. Cuts `group` short as it climbs. */
static uint64_t lowest_limit(const char *root, char *group, const char *name)
{
    uint64_t lowest = read_limit(root, group, name);

    for (char *slash = strrchr(group, '/'); slash != NULL; slash = strrchr(group, '/')) {
        *slash = '\0';
        lowest = min_u64(lowest, read_limit(root, group, name));
    }
    return lowest;
}

uint64_t machine_memory_bytes(void)
{
    uint64_t bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    FILE *groups = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX / 2];

    if (groups == NULL) {
        return bytes;
    }
    while (fgets(line, sizeof line, groups) != NULL) {
        char *version_1 = strstr(line, ":memory:");

        line[strcspn(line, "\n")] = '\0';
        if (strncmp(line, "0::", strlen("0::")) == 0) {
            bytes = min_u64(bytes, lowest_limit("/sys/fs/cgroup", line + 3, "memory.max"));
        } else if (version_1 != NULL) {
            bytes =
                min_u64(bytes, lowest_limit("/sys/fs/cgroup/memory", version_1 + strlen(":memory:"),
                                            "memory.limit_in_bytes"));
        }
    }
    fclose(groups);
    return bytes;
}
