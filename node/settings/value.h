/* The values of settings, from text. */
#pragma once

#include "node/settings/table.h"

/* What stands for the value in --help, such as "DURATION". */
const char *setting_placeholder(const Setting *setting);
MUST_USE Status setting_assign(const Setting *setting, Source source, const char *text,
                               Configuration *configuration, Error *error);
