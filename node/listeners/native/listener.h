/* The listener for clients that speak the wire protocol: links, joined to the dispatcher. */
#pragma once

#include "node/listeners/kind.h"

extern const ListenerKind NATIVE_LISTENER;
