/* Reads lines from a terminal, with editing, and a history in ~/.tidemark_history. One at a time.
 */
#pragma once

#include "wal/base/bytes.h"

typedef struct Editor Editor;

Editor *editor_open(void);
/* False at the end of the input. Ctrl-C gives an empty line. The line lasts until the next call. */
MUST_USE bool editor_read(Editor *editor, const char *prompt, Bytes *line);
void editor_close(Editor *editor);
