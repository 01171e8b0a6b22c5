/* All that commands print. Results go to standard output, and everything else to standard error.
 * Users' bytes never reach a terminal unescaped. */
#pragma once

#include "ops/command/console.h"

/* Appends the bytes as one word of the shell: as they are if they can be, else in double quotes,
 * with \xNN for control characters and invalid UTF-8. */
void format_word(Bytes bytes, Buffer *out);
/* As JSON, or "(deleted)". */
void format_entry_value(const TideEntry *entry, Buffer *out);
/* The key, and unless it came alone, a tab and the value. */
void format_entry(const TideEntry *entry, Buffer *out);

/* Each of these prints one line. */
void output_line(const Buffer *line);
void output_json(TideValue value);
/* A string as it is, and anything else as JSON. */
void output_value(TideValue value);
/* A map: as JSON, or as "name value, name value". */
void output_fields(const Console *console, TideValue map);
/* The map {name: number}. */
void output_number(const Console *console, const char *name, uint64_t number);
/* The same, but as text the number alone, for a script to take. */
void output_answer(const Console *console, const char *name, uint64_t number);

/* The bytes alone, with no newline. */
void output_raw(Bytes bytes);

/* Adds the fields that the entry has on the wire. */
void entry_to_map(const TideEntry *entry, Map *map);

/* A list of maps: each as a line of JSON, or as a table of the `columns`, which end with NULL. */
void output_table(const Console *console, TideValue rows, const char *const *columns);

/* STATUS_DISK if anything printed so far could not be written. Only the second flushes. */
MUST_USE Status output_check(Error *error);
MUST_USE Status output_flush(Error *error);

/* Prints "LABEL: TEXT" on standard error. */
void output_remark(const char *label, const char *format, ...) PRINTF_LIKE(2, 3);
/* Prints the error on standard error, and forgets the console's refusal. */
void output_error(Console *console, const Error *error);
