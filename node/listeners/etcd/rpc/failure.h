/* How an RPC ends badly. Clients match etcd's texts exactly, so those stand here once. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* gRPC's status codes. */
typedef enum Code {
    CODE_OK = 0,
    CODE_CANCELLED = 1,
    CODE_UNKNOWN = 2,
    CODE_INVALID_ARGUMENT = 3,
    CODE_DEADLINE_EXCEEDED = 4,
    CODE_NOT_FOUND = 5,
    CODE_ALREADY_EXISTS = 6,
    CODE_PERMISSION_DENIED = 7,
    CODE_RESOURCE_EXHAUSTED = 8,
    CODE_FAILED_PRECONDITION = 9,
    CODE_OUT_OF_RANGE = 11,
    CODE_UNIMPLEMENTED = 12,
    CODE_INTERNAL = 13,
    CODE_UNAVAILABLE = 14,
    CODE_UNAUTHENTICATED = 16,
} Code;

/* Functions return one by pointer, and NULL for success. */
typedef struct Failure {
    Code code;
    const char *text;
} Failure;

extern const Failure FAILURE_COMPACTED;
extern const Failure FAILURE_FUTURE_REVISION;
extern const Failure FAILURE_TTL_TOO_LARGE;
extern const Failure FAILURE_LEASE_NOT_FOUND;
extern const Failure FAILURE_LEASE_EXISTS;
extern const Failure FAILURE_AUTH_NOT_ENABLED;
extern const Failure FAILURE_EMPTY_KEY;
extern const Failure FAILURE_KEY_NOT_FOUND;
extern const Failure FAILURE_VALUE_PROVIDED;
extern const Failure FAILURE_LEASE_PROVIDED;
extern const Failure FAILURE_DUPLICATE_KEY;
extern const Failure FAILURE_INVALID_SORT;
extern const Failure FAILURE_REQUEST_TOO_LARGE;
extern const Failure FAILURE_TOO_MANY_OPS;
extern const Failure FAILURE_USER_EMPTY;
extern const Failure FAILURE_NO_SPACE;
extern const Failure FAILURE_TOO_MANY_REQUESTS;
extern const Failure FAILURE_NO_LEADER;
extern const Failure FAILURE_TIMED_OUT;
extern const Failure FAILURE_INVALID_TOKEN;
extern const Failure FAILURE_PERMISSION_DENIED;
extern const Failure FAILURE_DEADLINE;

/* A reply of the wire protocol that is an error, and what it is to etcd's clients. */
typedef struct Refusal {
    Status status;
    Failure failure; /* its text may point here, so do not copy this */
    char text[sizeof(((Error *)NULL)->message) + 16];
} Refusal;

/* False if the reply is no error. An error that etcd has no text for keeps its own. */
bool refusal_read(Refusal *refusal, Bytes reply, bool has_token);
