/* Keys in order, each with a record of the caller's, which starts as zeros and never moves. */
#pragma once

#include "wal/base/bytes.h"

/* A list of records. All zeros is empty. */
typedef struct Pointers {
    void **items;
    size_t count;
    size_t capacity;
} Pointers;

void pointers_add(Pointers *pointers, void *record);
void pointers_free(Pointers *pointers);

/* Set `record_bytes`, and leave the rest zero. */
typedef struct Ledger {
    size_t record_bytes;
    void *root;
} Ledger;

/* Adds the key if it is new. */
void *ledger_record(Ledger *ledger, Bytes key);
Bytes ledger_key(const void *record);
void ledger_remove(Ledger *ledger, void *record);
/* In order of key. */
Pointers ledger_list(const Ledger *ledger);
void ledger_free(Ledger *ledger);
