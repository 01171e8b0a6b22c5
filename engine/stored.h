/* What every release has stored, and so what records and images may hold. This does not follow
 * document_check if that comes to refuse more. Both take unchecked bytes. */
#pragma once

#include "wal/base/bytes.h"

/* Exactly one value, within VALUE_DEPTH_MAX, whose strings are UTF-8. */
bool stored_value_is_sound(Bytes value);
/* Exactly one map, within that depth. A message may have been cut inside a character. */
bool stored_reply_is_sound(Bytes reply);
