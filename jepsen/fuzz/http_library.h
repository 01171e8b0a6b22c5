/* Stands for libmicrohttpd, which splits a request and answers lookups in it. The linker sends the
 * listener's lookups here. */
#pragma once

#include "node/listeners/http/request.h"

#define SPLIT_FIELDS_MAX 32

typedef struct SplitField {
    enum MHD_ValueKind kind;
    const char *name;
    const char *value; /* NULL for a parameter without "=" */
} SplitField;

typedef struct SplitRequest {
    char *head; /* owns every string */
    const char *path;
    SplitField fields[SPLIT_FIELDS_MAX];
    size_t count;
    HttpRequest request;
} SplitRequest;

/* The text is "METHOD PATH?QUERY", a line for each header, an empty line and the body, which stays
 * borrowed. The caller frees `head`. */
void http_library_split(Bytes text, SplitRequest *split);
