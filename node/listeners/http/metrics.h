/* A `status` reply in Prometheus's text format. */
#pragma once

#include "wal/base/bytes.h"

void metrics_write(Bytes status, Buffer *out);
