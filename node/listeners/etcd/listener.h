/* etcd's v3 API: gRPC and its JSON gateway on one port. */
#pragma once

#include "node/listeners/kind.h"

extern const ListenerKind ETCD_LISTENER;
