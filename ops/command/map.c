#include "ops/command/map.h"

#include "wal/base/pack.h"

static Buffer *opened(Map *map)
{
    if (map->encoded.size == 0) {
        pack_map_open(&map->encoded);
    }
    return &map->encoded;
}

Buffer *map_field_of(Map *map, Bytes name)
{
    map->count++;
    pack_str(opened(map), name);
    return &map->encoded;
}

Buffer *map_field(Map *map, const char *name)
{
    return map_field_of(map, bytes_of_string(name));
}

void map_add_number(Map *map, const char *name, uint64_t number)
{
    pack_uint(map_field(map, name), number);
}

void map_add_string(Map *map, const char *name, const char *string)
{
    pack_key(map_field(map, name), bytes_of_string(string));
}

TideValue map_value(Map *map)
{
    pack_close(opened(map), 0, map->count);
    return value_in(&map->encoded);
}

void map_free(Map *map)
{
    buffer_free(&map->encoded);
    map->count = 0;
}

Map map_request(const char *op)
{
    Map request = {0};

    map_add_string(&request, "op", op);
    return request;
}

uint64_t field_number(TideValue map, const char *name)
{
    uint64_t number = 0;

    tide_as_uint(tide_field(map, name), &number);
    return number;
}

Bytes field_text(TideValue map, const char *name)
{
    TideBytes text;

    return tide_as_bytes(tide_field(map, name), &text) ? bytes_from_tide(text) : (Bytes){0};
}

bool field_is_known(TideValue map, const char *name)
{
    TideValue value = tide_field(map, name);

    return value.size > 0 && !tide_is_nil(value);
}

bool field_is_false(TideValue map, const char *name)
{
    bool flag;

    return tide_as_bool(tide_field(map, name), &flag) && !flag;
}
