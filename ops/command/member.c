/* member add, promote, update and remove, and transfer: who is in the cluster, and who leads.
 */
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"

static const Flag ID = {"ID", FLAG_NUMBER, .least = 1, .most = UINT32_MAX};
static const Flag LEARNER = {"--learner", FLAG_SWITCH, NULL, "No vote until \"member promote\""};

/* The operands are an id and perhaps a peer address. Prints the id under the name `done`. */
static Status change(Console *console, const Arguments *arguments, const char *op, const char *done,
                     Error *error)
{
    uint64_t id = 0;
    TideValue reply;

    TRY(flag_parse(&ID, arguments->operands[0], &id, error));
    Map request = map_request(op);
    map_add_number(&request, "id", id);
    if (arguments->operand_count > 1) {
        map_add_string(&request, "peer", arguments->operands[1]);
    }
    if (arguments_have(arguments, &LEARNER)) {
        pack_bool(map_field(&request, "learner"), true);
    }
    Status status = console_call(console, &request, &reply, error);
    if (status == STATUS_UNKNOWN_OUTCOME) {
        error_format_hint(error, "\"member list\" shows whether it took effect");
    }
    TRY(status);
    output_number(console, done, id);
    return STATUS_OK;
}

static Status run_add(Console *console, const Arguments *arguments, Error *error)
{
    return change(console, arguments, "member_add", "added", error);
}

const Command MEMBER_ADD_COMMAND = {
    .name = "member add",
    .operands = "ID PEER",
    .summary = "Add a node to the cluster",
    .details = "PEER is the address at which the node listens for peers. It joins without a vote,\n"
               "and gets one when it has caught up.",
    .example = "member add 4 tcp://127.0.0.1:7431",
    .flags = {&LEARNER},
    .places = PLACE_NO_TRANSACTION,
    .run = run_add,
};

static Status run_promote(Console *console, const Arguments *arguments, Error *error)
{
    return change(console, arguments, "member_promote", "promoted", error);
}

const Command MEMBER_PROMOTE_COMMAND = {
    .name = "member promote",
    .operands = "ID",
    .summary = "Give a learner a vote",
    .example = "member promote 4",
    .places = PLACE_NO_TRANSACTION,
    .run = run_promote,
};

static Status run_update(Console *console, const Arguments *arguments, Error *error)
{
    return change(console, arguments, "member_update", "updated", error);
}

const Command MEMBER_UPDATE_COMMAND = {
    .name = "member update",
    .operands = "ID PEER",
    .summary = "Change a member's peer address",
    .example = "member update 4 tcp://127.0.0.1:7441",
    .places = PLACE_NO_TRANSACTION,
    .run = run_update,
};

static Status run_remove(Console *console, const Arguments *arguments, Error *error)
{
    return change(console, arguments, "member_remove", "removed", error);
}

const Command MEMBER_REMOVE_COMMAND = {
    .name = "member remove",
    .operands = "ID",
    .summary = "Take a node out of the cluster",
    .example = "member remove 4",
    .places = PLACE_NO_TRANSACTION,
    .run = run_remove,
};

static Status run_transfer(Console *console, const Arguments *arguments, Error *error)
{
    SCOPED(map_free) Map request = map_request("transfer");
    uint64_t id = 0;
    TideValue reply;

    if (arguments->operand_count > 0) {
        TRY(flag_parse(&ID, arguments->operands[0], &id, error));
        map_add_number(&request, "id", id);
    }
    Status status = console_call(console, &request, &reply, error);
    if (status == STATUS_UNKNOWN_OUTCOME) {
        error_format_hint(error, "\"status\" shows who leads");
    }
    TRY(status);
    output_number(console, "leader", field_number(reply, "leader"));
    return STATUS_OK;
}

const Command TRANSFER_COMMAND = {
    .name = "transfer",
    .operands = "[ID]",
    .summary = "Hand the leadership to another voter",
    .details = "Without an ID, the leader chooses its successor.",
    .example = "transfer 2",
    .places = PLACE_NO_TRANSACTION,
    .run = run_transfer,
};
