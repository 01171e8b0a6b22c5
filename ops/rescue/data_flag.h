/* The --data of the commands that change a stopped node's directory. */
#pragma once

#include "ops/command/arguments.h"

extern const Flag DATA_FLAG;

/* Fails if it is absent, or if files made there would not be the directory's owner's. */
MUST_USE Status data_flag_read(const Arguments *arguments, const char **path, Error *error);
