/* The names of columns and fields, as people type them. */
#pragma once

#include "wal/base/bytes.h"

/* Without spaces, tabs and no-break spaces at either end. */
Bytes name_trim(Bytes name);
/* Equal but for letter case, in any script and whatever the locale. */
bool name_matches(Bytes one, Bytes other);

/* Quoted names for a hint, cut with "..." when they are many. All zeros is an empty list. */
typedef struct NameList {
    char text[160];
    bool full;
} NameList;

void name_list_add(NameList *list, Bytes name);
