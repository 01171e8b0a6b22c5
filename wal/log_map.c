#include "wal/log_map.h"

#define MARK_SPACING_BYTES (128 * KIB)

static const Mark *marks_of(const LogMap *map)
{
    return (const void *)map->marks.data;
}

static size_t mark_count(const LogMap *map)
{
    return map->marks.size / sizeof(Mark);
}

/* How many marks have `key_of(mark) < key`. */
static size_t count_below(const LogMap *map, uint64_t (*key_of)(const Mark *), uint64_t key)
{
    size_t low = 0;
    size_t high = mark_count(map);

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (key_of(&marks_of(map)[middle]) < key) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static uint64_t index_of(const Mark *mark)
{
    return mark->first;
}

static uint64_t segment_of(const Mark *mark)
{
    return mark->place.segment;
}

static LogIndex first_or_end(const LogMap *map, size_t mark)
{
    return mark < mark_count(map) ? marks_of(map)[mark].first : map->end;
}

static bool is_near_last_mark(const LogMap *map, Place place)
{
    if (mark_count(map) == 0) {
        return false;
    }
    Place last = marks_of(map)[mark_count(map) - 1].place;

    return last.segment == place.segment && place.offset - last.offset < MARK_SPACING_BYTES;
}

void log_map_add(LogMap *map, Place place, const Batch *batch)
{
    Mark mark = {batch->entries.first, place, batch->commit_before};
    bool overrides = mark.first < map->end;

    if (overrides || !is_near_last_mark(map, place)) {
        map->marks.size = count_below(map, index_of, mark.first) * sizeof mark;
        buffer_append(&map->marks, bytes_of(&mark, sizeof mark));
    }
    map->overrides += overrides;
    map->end = mark.first + batch->entries.count;
}

bool log_map_find(const LogMap *map, LogIndex index, Span *span)
{
    size_t count = index < map->end ? count_below(map, index_of, index + 1) : 0;

    if (count == 0) {
        return false;
    }
    *span = (Span){marks_of(map)[count - 1], first_or_end(map, count), map->overrides};
    return true;
}

LogIndex log_map_first_from(const LogMap *map, uint64_t segment)
{
    return first_or_end(map, count_below(map, segment_of, segment));
}

void log_map_drop_before(LogMap *map, uint64_t segment)
{
    size_t dropped_bytes = count_below(map, segment_of, segment) * sizeof(Mark);

    if (dropped_bytes > 0) {
        map->marks.size -= dropped_bytes;
        memmove(map->marks.data, map->marks.data + dropped_bytes, map->marks.size);
    }
}

void log_map_restart(LogMap *map, LogIndex next)
{
    map->marks.size = 0;
    map->end = next;
    map->overrides++;
}

void log_map_free(LogMap *map)
{
    buffer_free(&map->marks);
}
