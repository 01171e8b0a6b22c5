/* Values as clients that know only bytes see them. */
#pragma once

#include "wal/base/bytes.h"

/* The bytes of a string or a bin, and the JSON text of any other stored value.
 * The result lies in `value`, or in `scratch`, whose former contents it replaces. Any thread. */
Bytes plain_value(Bytes value, Buffer *scratch);
/* The same as a PlainValue. */
Bytes plain_start(Bytes value, size_t bytes, Buffer *scratch);
/* What plain_value takes, as the bytes that could be copied meanwhile. */
size_t plain_cost(Bytes value);
