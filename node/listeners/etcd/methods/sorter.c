#include "node/listeners/etcd/methods/sorter.h"

#include "node/api/plain.h"

#include <stdlib.h>

typedef struct Row {
    uint64_t number;
    size_t offset; /* in the texts, so it rises with the key */
    uint32_t key_size;
    uint32_t value_size;
} Row;

static uint64_t number_of(const Sorter *sorter, const Entry *entry)
{
    switch (sorter->target) {
    case ETCD__RANGE_REQUEST__TARGET__KEY:
        return sorter->texts.size;
    case ETCD__RANGE_REQUEST__TARGET__VERSION:
        return entry->version;
    case ETCD__RANGE_REQUEST__TARGET__CREATE:
        return entry->created;
    case ETCD__RANGE_REQUEST__TARGET__MOD:
        return entry->commit;
    default:
        return 0;
    }
}

void sorter_add(Sorter *sorter, const Entry *entry, Buffer *scratch)
{
    Bytes value = sorter->target == ETCD__RANGE_REQUEST__TARGET__VALUE
                      ? plain_value(entry->value, scratch)
                      : (Bytes){0};
    Row row = {number_of(sorter, entry), sorter->texts.size, (uint32_t)entry->key.size,
               (uint32_t)value.size};

    buffer_append(&sorter->rows, bytes_of(&row, sizeof row));
    buffer_append(&sorter->texts, entry->key);
    buffer_append(&sorter->texts, value);
}

size_t sorter_bytes(const Sorter *sorter)
{
    return sorter->rows.size + sorter->texts.size;
}

static Bytes value_of(const Sorter *sorter, const Row *row)
{
    return bytes_of(sorter->texts.data + row->offset + row->key_size, row->value_size);
}

static int order_of(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_rows(const void *first, const void *second, void *context)
{
    const Sorter *sorter = context;
    const Row *a = sorter->descends ? second : first;
    const Row *b = sorter->descends ? first : second;
    int order = a->number != b->number ? order_of(a->number, b->number)
                                       : bytes_compare(value_of(sorter, a), value_of(sorter, b));

    return order != 0 ? order
                      : order_of(((const Row *)first)->offset, ((const Row *)second)->offset);
}

size_t sorter_sort(Sorter *sorter)
{
    size_t count = sorter->rows.size / sizeof(Row);

    if (count > 1) {
        qsort_r(sorter->rows.data, count, sizeof(Row), compare_rows, sorter);
    }
    return count;
}

Bytes sorter_key(const Sorter *sorter, size_t place)
{
    const Row *row = (const Row *)(const void *)sorter->rows.data + place;

    return bytes_of(sorter->texts.data + row->offset, row->key_size);
}

void sorter_free(Sorter *sorter)
{
    buffer_free(&sorter->rows);
    buffer_free(&sorter->texts);
}
