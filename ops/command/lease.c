/* lease grant, renew and revoke. */
#include "ops/command/command.h"
#include "ops/command/output.h"

static const Flag TTL = {"TTL", FLAG_DURATION, .least = 1};
static const Flag ID = {"ID", FLAG_NUMBER};

static Status run_grant(Console *console, const Arguments *arguments, Error *error)
{
    Millis ttl_ms = 0;
    uint64_t lease = 0;

    TRY(flag_parse(&TTL, arguments->operands[0], &ttl_ms, error));
    TRY(console_check(console, tide_lease_grant(console->client, ttl_ms, &lease), error));
    output_answer(console, "lease", lease);
    return STATUS_OK;
}

const Command LEASE_GRANT_COMMAND = {
    .name = "lease grant",
    .operands = "TTL",
    .summary = "Start a lease, and print its id",
    .details = "Keys put with --lease ID are deleted when the lease goes unrenewed for TTL.",
    .example = "lease grant 30s",
    .places = PLACE_NO_TRANSACTION,
    .run = run_grant,
};

static Status run_renew(Console *console, const Arguments *arguments, Error *error)
{
    uint64_t lease = 0;
    TideValue reply;

    TRY(flag_parse(&ID, arguments->operands[0], &lease, error));
    Map request = map_request("lease_renew");
    map_add_number(&request, "lease", lease);
    TRY(console_call(console, &request, &reply, error));
    output_number(console, "ttl_ms", field_number(reply, "ttl_ms"));
    return STATUS_OK;
}

const Command LEASE_RENEW_COMMAND = {
    .name = "lease renew",
    .operands = "ID",
    .summary = "Start a lease's time again",
    .example = "lease renew 12",
    .places = PLACE_NO_TRANSACTION,
    .run = run_renew,
};

static Status run_revoke(Console *console, const Arguments *arguments, Error *error)
{
    uint64_t lease = 0;
    CommitId commit = 0;

    TRY(flag_parse(&ID, arguments->operands[0], &lease, error));
    TRY(console_check(console, tide_lease_revoke(console->client, lease, &commit), error));
    output_number(console, "commit", commit);
    return STATUS_OK;
}

const Command LEASE_REVOKE_COMMAND = {
    .name = "lease revoke",
    .operands = "ID",
    .summary = "End a lease, and delete its keys in one commit",
    .example = "lease revoke 12",
    .places = PLACE_NO_TRANSACTION,
    .run = run_revoke,
};
