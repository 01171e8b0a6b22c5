#include "wal/base/lookup.h"

#include "wal/base/unpack.h"

Bytes lookup_field(Bytes map, const char *name)
{
    Bytes value;

    return unpack_field(map, bytes_of_string(name), &value) ? value : (Bytes){0};
}

Bytes lookup_bytes(Bytes map, const char *name)
{
    Bytes value = lookup_field(map, name);
    Bytes bytes;

    return unpack_bytes(&value, &bytes) ? bytes : (Bytes){0};
}

uint64_t lookup_number_or(Bytes map, const char *name, uint64_t otherwise)
{
    Bytes value = lookup_field(map, name);
    uint64_t number;

    return unpack_uint(&value, &number) ? number : otherwise;
}

uint64_t lookup_number(Bytes map, const char *name)
{
    return lookup_number_or(map, name, 0);
}

bool lookup_flag(Bytes map, const char *name)
{
    Bytes value = lookup_field(map, name);
    bool flag;

    return unpack_bool(&value, &flag) && flag;
}
