/* The types that a user can give a column. Nothing is guessed: a cell that could mean two numbers
 * is refused. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

typedef enum CellType {
    CELL_STRING,
    CELL_INT,
    CELL_FLOAT,
    CELL_BOOL,
    CELL_JSON,
} CellType;

/* Takes the first "COLUMN:TYPE", and its comma, off the list. */
MUST_USE Status cell_type_take(Bytes *list, Bytes *column, CellType *type, Error *error);

/* Appends the cell's value. An empty cell is null, unless it is a string. */
MUST_USE Status cell_pack(Bytes cell, CellType type, bool decimal_comma, Buffer *out, Error *error);
