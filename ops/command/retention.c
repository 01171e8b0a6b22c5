/* pin create, drop and list, and vacuum: how much of the past is kept. */
#include "ops/command/command.h"
#include "ops/command/flags.h"
#include "ops/command/output.h"

#include <inttypes.h>

static const Flag VACUUM_TO = {"--to", FLAG_TEXT, "N|PIN",
                               "Up to this commit, whatever the retention window"};

static Status run_pin_create(Console *console, const Arguments *arguments, Error *error)
{
    const char *name = arguments->operands[0];
    const char *at = arguments_text(arguments, &AT_FLAG);
    TideView meaning;
    CommitId commit = console->view.commit;
    CommitId view = 0;

    if (view_parse(name, &meaning, error) != STATUS_OK || meaning.kind != TIDE_VIEW_PINNED) {
        return FAIL_USAGE(error, "put a letter in it",
                          "--at would take this pin's name for a commit id");
    }
    if (at != NULL) {
        TRY(view_resolve(console, at, &commit, error));
    }
    bool newest = at == NULL && console->view.kind == TIDE_VIEW_LINEARIZABLE;
    TRY(console_check(
        console, tide_pin_create(console->client, name, newest ? NULL : &commit, &view), error));
    output_number(console, "view", view);
    return STATUS_OK;
}

const Command PIN_CREATE_COMMAND = {
    .name = "pin create",
    .operands = "NAME",
    .summary = "Keep a view from vacuum, under a name",
    .details = "Without --at it is the newest view. Every --at then accepts the name.",
    .example = "pin create nightly",
    .flags = {&AT_FLAG},
    .places = PLACE_NO_TRANSACTION,
    .run = run_pin_create,
};

static Status run_pin_drop(Console *console, const Arguments *arguments, Error *error)
{
    Map request = map_request("pin_drop");
    TideValue reply;

    map_add_string(&request, "name", arguments->operands[0]);
    TRY(console_call(console, &request, &reply, error));
    output_number(console, "commit", field_number(reply, "commit"));
    return STATUS_OK;
}

const Command PIN_DROP_COMMAND = {
    .name = "pin drop",
    .operands = "NAME",
    .summary = "Let go of a named pin",
    .example = "pin drop nightly",
    .places = PLACE_NO_TRANSACTION,
    .run = run_pin_drop,
};

static Status run_pin_list(Console *console, const Arguments *arguments, Error *error)
{
    static const char *const columns[] = {"name", "view", NULL};
    Map request;
    TideValue reply;

    TRY(flags_read_request(console, arguments, "pin_list", &request, error));
    TRY(console_call(console, &request, &reply, error));
    output_table(console, tide_field(reply, "pins"), columns);
    return STATUS_OK;
}

const Command PIN_LIST_COMMAND = {
    .name = "pin list",
    .summary = "List the named pins",
    .example = "pin list",
    .flags = {VIEW_FLAGS},
    .places = PLACE_NO_TRANSACTION,
    .run = run_pin_list,
};

static Status run_vacuum(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(map_free) Map request = map_request("vacuum");
    const char *target = arguments_text(arguments, &VACUUM_TO);
    CommitId to = 0;
    TideValue reply;

    if (target != NULL) {
        TRY(view_resolve(console, target, &to, error));
        map_add_number(&request, "to", to);
    }
    TRY(console_call(console, &request, &reply, error));

    CommitId horizon = field_number(reply, "horizon");
    output_number(console, "horizon", horizon);
    if (horizon < to) {
        output_remark("note",
                      "the horizon stopped below %" PRIu64
                      ", at the newest commit or at a pin; see \"pin list\" and \"readers\"",
                      to);
    }
    return STATUS_OK;
}

const Command VACUUM_COMMAND = {
    .name = "vacuum",
    .summary = "Remove old versions now, and print the horizon",
    .details = "The horizon is the oldest view that can still be read. It never passes a pin.",
    .example = "vacuum --to 5000",
    .flags = {&VACUUM_TO},
    .places = PLACE_NO_TRANSACTION,
    .run = run_vacuum,
};
