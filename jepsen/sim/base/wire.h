/* Errands as the requests of docs/protocol.md, and help with reading replies. */
#pragma once

#include "jepsen/sim/base/errand.h"

/* Also for the key past the last. */
Bytes wire_key(size_t key);
Bytes wire_index(IndexName index);
/* INDEX_NAMES if there is none of that name. */
IndexName wire_index_named(Bytes name);
/* With `moved`, a second address that leads to the same machine. */
void wire_address(MemberId member, bool moved, char *address, size_t size);

typedef struct PlainText {
    char text[48];
} PlainText;

/* What a txn puts. With an odd number it is not UTF-8. */
PlainText wire_plain_text(uint64_t errand, uint64_t number);

Bytes wire_op(const Errand *errand);
void wire_pack_errand(const Errand *errand, Buffer *request);

/* Whether the field is there, and has this value. */
bool wire_flag_is(Bytes map, const char *name, bool value);
/* Takes the next item off a list's items. */
Bytes wire_next(Bytes *items);
/* The length of a list field, or SIZE_MAX if there is none. */
size_t wire_list(Bytes map, const char *name, Bytes *items);

/* For people. It lasts until the call after the next. */
const char *wire_describe(Bytes encoded);
