#include "node/listeners/etcd/rpc/failure.h"

#include "engine/proposal.h"
#include "wal/base/unpack.h"

#include <stdio.h>

#define ETCD(code, text)                 \
    {                                    \
        CODE_##code, "etcdserver: " text \
    }

const Failure FAILURE_COMPACTED = ETCD(OUT_OF_RANGE, "mvcc: required revision has been compacted");
const Failure FAILURE_FUTURE_REVISION =
    ETCD(OUT_OF_RANGE, "mvcc: required revision is a future revision");
const Failure FAILURE_TTL_TOO_LARGE = ETCD(OUT_OF_RANGE, "too large lease TTL");
const Failure FAILURE_LEASE_NOT_FOUND = ETCD(NOT_FOUND, "requested lease not found");
const Failure FAILURE_LEASE_EXISTS = ETCD(FAILED_PRECONDITION, "lease already exists");
const Failure FAILURE_AUTH_NOT_ENABLED = ETCD(FAILED_PRECONDITION, "authentication is not enabled");
const Failure FAILURE_EMPTY_KEY = ETCD(INVALID_ARGUMENT, "key is not provided");
const Failure FAILURE_KEY_NOT_FOUND = ETCD(INVALID_ARGUMENT, "key not found");
const Failure FAILURE_VALUE_PROVIDED = ETCD(INVALID_ARGUMENT, "value is provided");
const Failure FAILURE_LEASE_PROVIDED = ETCD(INVALID_ARGUMENT, "lease is provided");
const Failure FAILURE_DUPLICATE_KEY = ETCD(INVALID_ARGUMENT, "duplicate key given in txn request");
const Failure FAILURE_INVALID_SORT = ETCD(INVALID_ARGUMENT, "invalid sort option");
const Failure FAILURE_REQUEST_TOO_LARGE = ETCD(INVALID_ARGUMENT, "request is too large");
const Failure FAILURE_TOO_MANY_OPS = ETCD(INVALID_ARGUMENT, "too many operations in txn request");
const Failure FAILURE_USER_EMPTY = ETCD(INVALID_ARGUMENT, "user name is empty");
const Failure FAILURE_NO_SPACE = ETCD(RESOURCE_EXHAUSTED, "mvcc: database space exceeded");
const Failure FAILURE_TOO_MANY_REQUESTS = ETCD(RESOURCE_EXHAUSTED, "too many requests");
const Failure FAILURE_NO_LEADER = ETCD(UNAVAILABLE, "no leader");
const Failure FAILURE_TIMED_OUT = ETCD(UNAVAILABLE, "request timed out");
const Failure FAILURE_INVALID_TOKEN = ETCD(UNAUTHENTICATED, "invalid auth token");
const Failure FAILURE_PERMISSION_DENIED = ETCD(PERMISSION_DENIED, "permission denied");
const Failure FAILURE_DEADLINE = {CODE_DEADLINE_EXCEEDED, "context deadline exceeded"};

static Bytes text_field(Bytes reply, const char *name)
{
    Bytes value;
    Bytes text;

    return unpack_field(reply, bytes_of_string(name), &value) && unpack_bytes(&value, &text)
               ? text
               : (Bytes){0};
}

static Status status_named(Bytes name)
{
    for (Status status = STATUS_BAD_REQUEST; status <= STATUS_DISK; status++) {
        if (bytes_equal(name, bytes_of_string(status_name(status)))) {
            return status;
        }
    }
    return STATUS_UNKNOWN_OUTCOME;
}

static const Failure *failure_of_cause(Bytes cause)
{
    static const Failure format_too_low = {CODE_FAILED_PRECONDITION};
    static const struct {
        const char *cause;
        const Failure *failure;
    } causes[] = {
        {CAUSE_COMPACTED, &FAILURE_COMPACTED},  {CAUSE_FUTURE, &FAILURE_FUTURE_REVISION},
        {CAUSE_NO_KEY, &FAILURE_KEY_NOT_FOUND}, {CAUSE_LEASE_EXISTS, &FAILURE_LEASE_EXISTS},
        {CAUSE_FORMAT, &format_too_low},
    };

    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        if (bytes_equal(cause, bytes_of_string(causes[i].cause))) {
            return causes[i].failure;
        }
    }
    return NULL;
}

/* With no text if etcd has none for it. */
static Failure failure_of_status(Status status, bool has_token)
{
    switch (status) {
    case STATUS_UNAUTHORIZED:
        return has_token ? FAILURE_INVALID_TOKEN : FAILURE_USER_EMPTY;
    case STATUS_FORBIDDEN:
        return FAILURE_PERMISSION_DENIED;
    case STATUS_NOT_FOUND:
        return FAILURE_LEASE_NOT_FOUND;
    case STATUS_SNAPSHOT_TOO_OLD:
        return FAILURE_COMPACTED;
    case STATUS_OVERLOADED:
        return FAILURE_TOO_MANY_REQUESTS;
    case STATUS_NO_SPACE:
        return FAILURE_NO_SPACE;
    case STATUS_UNKNOWN_OUTCOME:
        return FAILURE_TIMED_OUT;
    case STATUS_BAD_REQUEST:
    case STATUS_TOO_LARGE:
        return (Failure){CODE_INVALID_ARGUMENT};
    case STATUS_UNIQUE_VIOLATION:
        return (Failure){CODE_ALREADY_EXISTS};
    case STATUS_NOT_CAUGHT_UP:
    case STATUS_UNAVAILABLE:
        return (Failure){CODE_UNAVAILABLE};
    default:
        return (Failure){CODE_INTERNAL};
    }
}

bool refusal_read(Refusal *refusal, Bytes reply, bool has_token)
{
    Bytes name = text_field(reply, "error");

    if (name.size == 0) {
        return false;
    }
    const Failure *caused = failure_of_cause(text_field(reply, "cause"));
    refusal->status = status_named(name);
    refusal->failure = caused != NULL ? *caused : failure_of_status(refusal->status, has_token);
    if (refusal->failure.text == NULL) {
        Bytes message = text_field(reply, "message");

        (void)snprintf(refusal->text, sizeof refusal->text, "tidemark: %.*s", (int)message.size,
                       message.size > 0 ? (const char *)message.data : "");
        refusal->failure.text = refusal->text;
    }
    return true;
}
