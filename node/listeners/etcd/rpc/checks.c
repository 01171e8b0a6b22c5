#include "node/listeners/etcd/rpc/checks.h"

#include "node/api/confine.h"

#define SHAPE(name)                                             \
    {                                                           \
        (name), 0, HAS(TIMEOUT_MS) | HAS(TOKEN) | HAS(AT_LEAST) \
    }

static Status answer_nothing(Answering *answering, Error *error)
{
    (void)answering, (void)error;
    return STATUS_OK;
}

const Operation READ_NOTHING = {SHAPE("a check"),
                                ROUTE_READ,
                                NULL,
                                answer_nothing,
                                .brief = true,
                                .role = ROLE_READ,
                                .confine = confine_in_answer};
const Operation READ_NOTHING_AS_ADMIN = {SHAPE("maintenance"), ROUTE_READ, NULL, answer_nothing,
                                         .brief = true};
const Operation READ_NOTHING_AFTER_FIRST_COMMIT = {
    OWN_READ("a check", answer_nothing, confine_in_answer), .brief = true};
