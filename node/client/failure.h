/* Errors as users see them. Each is a map {error, message, ...}, whether a node or the library
 * made it. */
#pragma once

#include "node/client/support.h"
#include "wal/base/error.h"

#define TIDE_TRY(call)              \
    do {                            \
        TideStatus tried_ = (call); \
        if (tried_ != TIDE_OK) {    \
            return tried_;          \
        }                           \
    } while (0)

/* A TideError and the memory that it points to. All zeros is empty. */
typedef struct Failure {
    TideError error;
    Buffer storage;
} Failure;

TideStatus status_from_name(Bytes name);
/* Whether another node, or a later attempt, may fare better. */
bool status_is_passing(TideStatus status);

/* Copies a well-formed error reply. */
void failure_set(Failure *failure, Bytes reply);

/* These set the thread's last error. */
void failure_record(Bytes reply);
void failure_record_error(const Error *error);
void failure_format(TideStatus status, const char *format, ...) PRINTF_LIKE(2, 3);

/* Sets the thread's last error and has the value `status`. */
#define REFUSE(status, ...) (failure_format((status), __VA_ARGS__), (status))

/* Returns from a public function that was given NULL, as for a handle that failed to open. */
#define TIDE_REQUIRE(argument) \
    TIDE_TRY((argument) != NULL ? TIDE_OK : REFUSE(TIDE_BAD_REQUEST, NULL_MESSAGE, #argument))
#define NULL_MESSAGE "the argument \"%s\" is NULL; check the call that should have made it"

/* Records an error of the library's that names a key. */
void failure_record_key(const Error *error, Bytes key);

/* The thread's last error, kept across clean-up that may fail in its turn. */
Buffer failure_save(void);
void failure_restore(Buffer *saved);
