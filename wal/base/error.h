/* How a function says that it failed: a Status for programs and an Error for people. */
#pragma once

#include "wal/base/base.h"

typedef enum Status {
    STATUS_OK,
    /* The errors of the wire protocol. */
    STATUS_BAD_REQUEST,
    STATUS_TOO_LARGE,
    STATUS_UNAUTHORIZED,
    STATUS_FORBIDDEN,
    STATUS_NOT_FOUND,
    STATUS_CONFLICT,
    STATUS_UNIQUE_VIOLATION,
    STATUS_CONDITION_FAILED,
    STATUS_SNAPSHOT_TOO_OLD,
    STATUS_OVERLOADED,
    STATUS_NO_SPACE,
    STATUS_NOT_CAUGHT_UP,
    STATUS_UNAVAILABLE,
    STATUS_UNKNOWN_OUTCOME,
    /* The errors that stop a node. */
    STATUS_USAGE,   /* exit code 2 */
    STATUS_DAMAGED, /* exit code 65 */
    STATUS_DISK,    /* exit code 74 */
} Status;

typedef struct Error {
    Status status;
    char message[512]; /* the fact */
    char hint[256];    /* the remedy; may be empty */
} Error;

/* Fills in the error, with no hint. */
void error_format(Error *error, Status status, const char *format, ...) PRINTF_LIKE(3, 4);
void error_format_hint(Error *error, const char *format, ...) PRINTF_LIKE(2, 3);
/* Puts text before the message, to say where it happened. */
void error_prefix(Error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Fills in the error and has the value `status`: `return FAIL(error, STATUS_DISK, "...")`. */
#define FAIL(error, status, ...) (error_format((error), (status), __VA_ARGS__), (status))

/* Returns from the calling function if `call` fails. */
#define TRY(call)                  \
    do {                           \
        Status tried_ = (call);    \
        if (tried_ != STATUS_OK) { \
            return tried_;         \
        }                          \
    } while (0)

/* The name on the wire, such as "snapshot_too_old". */
const char *status_name(Status status);
