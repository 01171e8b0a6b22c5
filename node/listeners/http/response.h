/* Responses: their codes, their headers, and replies as JSON. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <microhttpd.h>

/* With its quotes. */
typedef struct EntityTag {
    char text[48];
} EntityTag;

typedef struct HttpResponse {
    unsigned code;
    const char *type;
    Buffer body;
    char allow[32];        /* the methods to name in a 405 */
    const char *confirmed; /* "true" or "false" for a read at a named pin; else NULL */
    EntityTag tag;         /* empty if there is none */
    bool closes;
} HttpResponse;

/* A reply, or an error with its code. */
void http_response_of_reply(HttpResponse *response, Bytes reply);
void http_response_of_error(HttpResponse *response, const Error *error);
/* Appends the JSON of a value that the node has packed. */
void http_append_json(Buffer *out, Bytes value);

/* Takes over the body. */
enum MHD_Result http_response_send(struct MHD_Connection *http, HttpResponse *response);
/* A 200 whose body the reader gives as it comes, unless only its head is wanted. */
enum MHD_Result http_response_stream(struct MHD_Connection *http, const char *type, bool head_only,
                                     MHD_ContentReaderCallback reader, void *context);
