/* The INI file of settings, as editors on any system save it. */
#pragma once

#include "node/settings/configuration.h"

MUST_USE Status settings_read_file(const char *path, Configuration *configuration, Error *error);
