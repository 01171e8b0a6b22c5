/* index create, drop and list. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"

static const Flag FIELD = {"--field", FLAG_TEXT, "PATH", "The field to index, as in address.city"};
static const Flag UNIQUE = {"--unique", FLAG_SWITCH, NULL, "Refuse a second holder of a value"};

static Status run_create(Console *console, const Arguments *arguments, Error *error)
{
    const char *field = arguments_text(arguments, &FIELD);
    TideBytes prefix = bytes_to_tide(arguments_bytes(arguments, &PREFIX_FLAG));
    CommitId commit = 0;

    if (field == NULL) {
        return FAIL(error, STATUS_USAGE, "index create needs --field");
    }
    TRY(console_check(console,
                      tide_index_create(console->client, arguments->operands[0], prefix, field,
                                        arguments_have(arguments, &UNIQUE), &commit),
                      error));
    output_number(console, "commit", commit);
    return STATUS_OK;
}

const Command INDEX_CREATE_COMMAND = {
    .name = "index create",
    .operands = "NAME",
    .summary = "Index a field, and wait until the index is built",
    .example = "index create by_age --prefix users/ --field age",
    .flags = {&PREFIX_FLAG, &FIELD, &UNIQUE},
    .places = PLACE_NO_TRANSACTION,
    .run = run_create,
};

static Status run_drop(Console *console, const Arguments *arguments, Error *error)
{
    CommitId commit = 0;

    TRY(console_check(console, tide_index_drop(console->client, arguments->operands[0], &commit),
                      error));
    output_number(console, "commit", commit);
    return STATUS_OK;
}

const Command INDEX_DROP_COMMAND = {
    .name = "index drop",
    .operands = "NAME",
    .summary = "Remove an index",
    .example = "index drop by_age",
    .places = PLACE_NO_TRANSACTION,
    .run = run_drop,
};

static Status run_list(Console *console, const Arguments *arguments, Error *error)
{
    static const char *const columns[] = {"name", "prefix", "field", "unique", "state", NULL};
    Map request;
    TideValue reply;

    TRY(flags_read_request(console, arguments, "index_list", &request, error));
    TRY(console_call(console, &request, &reply, error));
    output_table(console, tide_field(reply, "indexes"), columns);
    return STATUS_OK;
}

const Command INDEX_LIST_COMMAND = {
    .name = "index list",
    .summary = "List the indexes",
    .example = "index list",
    .flags = {VIEW_FLAGS},
    .places = PLACE_NO_TRANSACTION,
    .run = run_list,
};
