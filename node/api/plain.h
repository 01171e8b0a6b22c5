/* Values as clients that know only bytes see them. */
#pragma once

#include "wal/base/bytes.h"

/* A PlainValue: the bytes of a string or a bin, and the JSON text of any other stored value.
 * The result lies in `value`, or in `scratch`, whose former contents it replaces. Any thread. */
Bytes plain_value(Bytes value, Buffer *scratch);
