/* A MessagePack map's fields by name, for readers that treat a field of the wrong type, or a broken
 * map, as an absent field. Results point into the map. */
#pragma once

#include "wal/base/bytes.h"

/* Still encoded; empty if it is absent. */
Bytes lookup_field(Bytes map, const char *name);
/* The content of a str or a bin; empty if it is absent. */
Bytes lookup_bytes(Bytes map, const char *name);
uint64_t lookup_number_or(Bytes map, const char *name, uint64_t otherwise);
/* 0 if it is absent. */
uint64_t lookup_number(Bytes map, const char *name);
/* False if it is absent. */
bool lookup_flag(Bytes map, const char *name);
