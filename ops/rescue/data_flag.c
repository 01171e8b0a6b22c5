#include "ops/rescue/data_flag.h"

#include <sys/stat.h>
#include <unistd.h>

const Flag DATA_FLAG = {"--data", FLAG_TEXT, "DIR", "The node's data directory. Required"};

Status data_flag_read(const Arguments *arguments, const char **path, Error *error)
{
    struct stat facts;

    *path = arguments_text(arguments, &DATA_FLAG);
    if (*path == NULL || **path == '\0') {
        return FAIL_USAGE(error, "name the directory that the node is started with",
                          "--data is required");
    }
    if (geteuid() == 0 && stat(*path, &facts) == 0 && facts.st_uid != 0) {
        return FAIL_USAGE(error, "run this as that user, as with \"sudo -u tidemark\"",
                          "%s belongs to user %u, who could not read what root writes there", *path,
                          facts.st_uid);
    }
    return STATUS_OK;
}
