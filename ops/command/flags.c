#include "ops/command/flags.h"

#include "node/json/json.h"
#include "ops/command/output.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

const Flag AT_FLAG = {"--at", FLAG_TEXT, "N|PIN", "Use the view of this commit id or named pin"};
const Flag AT_LEAST_FLAG = {"--at-least", FLAG_NUMBER, "N",
                            "Use a node's newest view, once it has this commit"};
const Flag PREFIX_FLAG = {"--prefix", FLAG_TEXT, "P", "Keys that start with P"};
const Flag FROM_FLAG = {"--from", FLAG_TEXT, "KEY", "Keys from this one"};
const Flag TO_FLAG = {"--to", FLAG_TEXT, "KEY", "Keys below this one"};
const Flag LIMIT_FLAG = {"--limit", FLAG_NUMBER, "N", "Stop after N", 1};
const Flag JSON_FLAG = {"--json", FLAG_SWITCH, NULL, "The values given are JSON, not strings"};

Status view_parse(const char *text, TideView *view, Error *error)
{
    static const Flag commit_id = {"a commit id", FLAG_NUMBER};

    if (text[strspn(text, "-0123456789")] != '\0') {
        *view = tide_pinned(text);
        return STATUS_OK;
    }
    *view = tide_at(0);
    return flag_parse(&commit_id, text, &view->commit, error);
}

Map view_request(const char *op, TideView view)
{
    Map request = map_request(op);

    if (view.kind == TIDE_VIEW_PINNED) {
        map_add_string(&request, "pin", view.pin);
    } else if (view.kind != TIDE_VIEW_LINEARIZABLE) {
        map_add_number(&request, view.kind == TIDE_VIEW_AT ? "at" : "at_least", view.commit);
    }
    return request;
}

Status view_confirm(Console *console, TideView *view, Error *error)
{
    Map request = view_request("index_list", *view);
    TideValue reply;

    TRY(console_call(console, &request, &reply, error));
    if (view->kind == TIDE_VIEW_PINNED && field_is_false(reply, "confirmed")) {
        output_remark("warning",
                      "no node could confirm the pin %s; using view %" PRIu64
                      ", though the pin may have been dropped or made anew",
                      text_quote(bytes_of_string(view->pin)).text, field_number(reply, "view"));
    }
    *view = tide_at(field_number(reply, "view"));
    return STATUS_OK;
}

Status view_resolve(Console *console, const char *text, CommitId *commit, Error *error)
{
    TideView view;

    TRY(view_parse(text, &view, error));
    if (view.kind == TIDE_VIEW_PINNED) {
        TRY(view_confirm(console, &view, error));
    }
    *commit = view.commit;
    return STATUS_OK;
}

Status flags_view(Console *console, const Arguments *arguments, TideView *view, Error *error)
{
    bool at = arguments_have(arguments, &AT_FLAG);
    bool at_least = arguments_have(arguments, &AT_LEAST_FLAG);

    TRY(arguments_exclude(arguments, &AT_FLAG, &AT_LEAST_FLAG, error));
    if (console->transaction != NULL && (at || at_least)) {
        return FAIL_USAGE(error, "commit or rollback first", "a transaction keeps its own view");
    }
    if (at) {
        *view = tide_at(0);
        return view_resolve(console, arguments_text(arguments, &AT_FLAG), &view->commit, error);
    }
    *view =
        at_least ? tide_at_least(arguments_number(arguments, &AT_LEAST_FLAG, 0)) : console->view;
    return STATUS_OK;
}

Status flags_read_request(Console *console, const Arguments *arguments, const char *op,
                          Map *request, Error *error)
{
    TideView view;

    TRY(flags_view(console, arguments, &view, error));
    *request = view_request(op, view);
    return STATUS_OK;
}

Status flags_range(const Arguments *arguments, TideRange *range, Error *error)
{
    TRY(arguments_exclude(arguments, &PREFIX_FLAG, &FROM_FLAG, error));
    TRY(arguments_exclude(arguments, &PREFIX_FLAG, &TO_FLAG, error));
    *range = (TideRange){
        .prefix = bytes_to_tide(arguments_bytes(arguments, &PREFIX_FLAG)),
        .from = bytes_to_tide(arguments_bytes(arguments, &FROM_FLAG)),
        .to = bytes_to_tide(arguments_bytes(arguments, &TO_FLAG)),
    };
    return STATUS_OK;
}

Status word_as_json(Bytes word, Buffer *value, Error *error)
{
    if (json_to_msgpack(word, value, error) != STATUS_OK) {
        error->status = STATUS_USAGE;
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status flags_value(const Arguments *arguments, Bytes word, Buffer *value, Error *error)
{
    if (arguments_have(arguments, &JSON_FLAG)) {
        return word_as_json(word, value, error);
    }
    pack_key(value, word);
    return STATUS_OK;
}
