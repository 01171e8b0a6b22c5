/* Puts the keys of a range in the order of a sort target. Ties stay in ascending order of keys. */
#pragma once

#include "node/listeners/etcd/methods/keys.h"

/* Starts as its first two fields. */
typedef struct Sorter {
    Etcd__RangeRequest__Target target;
    bool descends;
    Buffer rows;
    Buffer texts; /* each row's key, and its value if that is the target */
} Sorter;

/* In ascending order of keys. It copies what it needs. */
void sorter_add(Sorter *sorter, const Entry *entry, Buffer *scratch);
size_t sorter_bytes(const Sorter *sorter);
/* Returns how many keys there are. */
size_t sorter_sort(Sorter *sorter);
Bytes sorter_key(const Sorter *sorter, size_t place);
void sorter_free(Sorter *sorter);
