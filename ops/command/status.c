/* status and member list: the cluster, as one node sees it. */
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/command/strays.h"
#include "wal/base/format.h"
#include "wal/base/pack.h"

#include <inttypes.h>

static const Flag CHECK = {"--check", FLAG_SWITCH, NULL,
                           "Exit with 3 if a member is down or there is no leader"};

static void copy_fields(TideValue from, const char *const *names, Map *to)
{
    for (; *names != NULL; names++) {
        TideValue value = tide_field(from, *names);

        if (value.size > 0) {
            buffer_append(map_field(to, *names), value_encoding(&value));
        }
    }
}

static void copy_or_unknown(TideValue from, const char *name, bool is_fresh, Map *to)
{
    if (is_fresh && field_is_known(from, name)) {
        copy_fields(from, (const char *const[]){name, NULL}, to);
    } else {
        map_add_string(to, name, "unknown");
    }
}

static bool is_down(TideValue member)
{
    return field_is_false(member, "reachable");
}

/* A node of the first release gives no roles, and hears of commits only along the leader's links:
 * what one follower says of another may be of any age. */
static void describe_member(TideValue status, TideValue member, Map *row)
{
    static const char *const plain[] = {"id", "voter", "reachable", "client", "peer", "http", NULL};
    uint64_t id = field_number(member, "id");
    uint64_t asked = field_number(status, "id");
    uint64_t leader = field_number(status, "leader");
    bool has_roles = tide_field(member, "role").size > 0;
    bool is_heard = has_roles || id == asked || id == leader || asked == leader;

    copy_fields(member, plain, row);
    copy_or_unknown(member, "commit", is_heard && !is_down(member), row);
    if (!has_roles && id == leader && !is_down(member)) {
        map_add_string(row, "role", "leader");
    } else {
        copy_or_unknown(!has_roles && id == asked ? status : member, "role", true, row);
    }
    copy_or_unknown(member, "lag", true, row);
    copy_or_unknown(member, "format", true, row);
}

static void print_members(const Console *console, TideValue status)
{
    static const char *const columns[] = {"id",   "voter", "reachable", "commit", "client", "peer",
                                          "http", "role",  "lag",       "format", NULL};
    SCOPED(buffer_free) Buffer rows = {0};
    TideItems members = tide_items(tide_field(status, "members"));
    TideValue member;

    pack_array(&rows, members.count);
    while (tide_items_next(&members, &member)) {
        SCOPED(map_free) Map row = {0};

        if (!console->json) {
            describe_member(status, member, &row);
            member = map_value(&row);
        }
        buffer_append(&rows, value_encoding(&member));
    }
    output_table(console, value_in(&rows), columns);
}

/* Appends "node 2" or "nodes 2, 3", and returns how many there are. */
static size_t name_members(TideValue status, bool (*is_meant)(TideValue member), Buffer *out)
{
    SCOPED(buffer_free) Buffer ids = {0};
    TideValue member;
    size_t count = 0;

    for (TideItems items = tide_items(tide_field(status, "members"));
         tide_items_next(&items, &member);) {
        if (is_meant(member)) {
            buffer_printf(&ids, "%s%" PRIu64, count++ > 0 ? ", " : "", field_number(member, "id"));
        }
    }
    if (count > 0) {
        buffer_printf(out, "node%s %s", count > 1 ? "s" : "", (const char *)ids.data);
    }
    return count;
}

static bool holds_upgrade_back(TideValue member)
{
    return is_down(member) || field_number(member, "format") < FORMAT_NEWEST;
}

static void note_upgrade(const Console *console, TideValue status)
{
    SCOPED(buffer_free) Buffer names = {0};

    if (console->json || !field_is_known(status, "format") || !field_is_known(status, "cluster") ||
        field_number(status, "format") >= FORMAT_NEWEST) {
        return;
    }
    if (name_members(status, holds_upgrade_back, &names) > 0) {
        output_remark("note", "format %" PRIu64 " waits for %s (down, or of an older release)",
                      FORMAT_NEWEST, (const char *)names.data);
    } else {
        output_remark("note",
                      "every member reads format %" PRIu64 "; if the cluster's does not rise, the "
                      "leader's log names those that have upgrade.hold",
                      FORMAT_NEWEST);
    }
}

static void print_status(const Console *console, TideValue status)
{
    SCOPED(map_free) Map cluster = {0};
    SCOPED(map_free) Map node = {0};

    copy_fields(status,
                (const char *const[]){"cluster", "leader", "term", "commit", "horizon", NULL},
                &cluster);
    /* A node of the first release names no format, and runs only in the first. */
    map_add_number(&cluster, "format", max_u64(field_number(status, "format"), FORMAT_FIRST));
    output_fields(console, map_value(&cluster));
    copy_fields(status, (const char *const[]){"id", "role", "version", NULL}, &node);
    output_raw(bytes_of_string("as seen by "));
    output_fields(console, map_value(&node));
    output_raw(bytes_of_string("\n"));
    print_members(console, status);
    note_upgrade(console, status);
}

static Status check_health(TideValue status, Error *error)
{
    SCOPED(buffer_free) Buffer reason = {0};
    bool has_leader = field_is_known(status, "leader");
    size_t down = name_members(status, is_down, &reason);

    if (down > 0) {
        buffer_printf(&reason, " %s down%s", down > 1 ? "are" : "is", has_leader ? "" : ", and ");
    }
    if (!has_leader) {
        buffer_printf(&reason, "there is no leader");
    }
    if (reason.size == 0) {
        return STATUS_OK;
    }
    error_format(error, STATUS_UNAVAILABLE, "%s, as node %" PRIu64 " sees it",
                 (const char *)reason.data, field_number(status, "id"));
    error_format_hint(error, "check that every member runs and can reach the others");
    return STATUS_UNAVAILABLE;
}

static Status run_status(Console *console, const Arguments *arguments, Error *error)
{
    Map request = map_request("status");
    TideValue reply;

    TRY(console_call(console, &request, &reply, error));
    if (console->json) {
        output_json(reply);
    } else {
        print_status(console, reply);
    }
    TRY(output_flush(error));
    return strays_check(
        console, arguments_have(arguments, &CHECK) ? check_health(reply, error) : STATUS_OK, error);
}

const Command STATUS_COMMAND = {
    .name = "status",
    .summary = "Show the cluster, as one node sees it",
    .details = "The first endpoint that works answers. With -o json, its counters are included.\n"
               "The exit code is 1 if an endpoint belongs to another cluster.",
    .example = "status --endpoints 127.0.0.1:7410",
    .flags = {&CHECK},
    .places = PLACE_ANY,
    .run = run_status,
};

static Status run_list(Console *console, const Arguments *arguments, Error *error)
{
    Map request = map_request("status");
    TideValue reply;

    (void)arguments;
    TRY(console_call(console, &request, &reply, error));
    print_members(console, reply);
    note_upgrade(console, reply);
    return STATUS_OK;
}

const Command MEMBER_LIST_COMMAND = {
    .name = "member list",
    .summary = "List the members, as one node sees them",
    .example = "member list",
    .places = PLACE_ANY,
    .run = run_list,
};
