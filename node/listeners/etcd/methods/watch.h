/* The stream Watch. ../README.md has its invariants. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

extern const Method METHOD_WATCH;
