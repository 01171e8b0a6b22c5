#include "ops/rescue/etcd/ledger.h"

#include "wal/base/memory.h"

#include <search.h>

/* The key's bytes follow the record. */
typedef struct Line {
    Bytes key;
    uint64_t record[];
} Line;

void pointers_add(Pointers *pointers, void *record)
{
    if (pointers->count == pointers->capacity) {
        pointers->capacity = 2 * pointers->capacity + 1;
        pointers->items = memory_resize(pointers->items, pointers->capacity, sizeof(void *));
    }
    pointers->items[pointers->count++] = record;
}

void pointers_free(Pointers *pointers)
{
    free(pointers->items);
    *pointers = (Pointers){0};
}

static int compare_lines(const void *a, const void *b)
{
    return bytes_compare(((const Line *)a)->key, ((const Line *)b)->key);
}

void *ledger_record(Ledger *ledger, Bytes key)
{
    Line wanted = {key};
    Line **place = tsearch(&wanted, &ledger->root, compare_lines);

    if (place == NULL) {
        abort_with("tidemark: out of memory\n");
    }
    if (*place == &wanted) {
        Line *line = memory_zeroed(1, sizeof(Line) + ledger->record_bytes + key.size);
        uint8_t *copy = (uint8_t *)line->record + ledger->record_bytes;

        line->key = bytes_of(memcpy(copy, key.data, key.size), key.size);
        *place = line;
    }
    return (*place)->record;
}

Bytes ledger_key(const void *record)
{
    return CONTAINER_OF(record, Line, record)->key;
}

void ledger_remove(Ledger *ledger, void *record)
{
    Line *line = CONTAINER_OF(record, Line, record);

    tdelete(line, &ledger->root, compare_lines);
    free(line);
}

static void list_line(const void *place, VISIT visit, void *records)
{
    if (visit == postorder || visit == leaf) {
        pointers_add(records, (*(Line *const *)place)->record);
    }
}

Pointers ledger_list(const Ledger *ledger)
{
    Pointers records = {0};

    twalk_r(ledger->root, list_line, &records);
    return records;
}

void ledger_free(Ledger *ledger)
{
    tdestroy(ledger->root, free);
    *ledger = (Ledger){ledger->record_bytes};
}
