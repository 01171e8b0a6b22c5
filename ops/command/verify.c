/* verify: the nodes compare their data, and read their files. */
#include "ops/command/command.h"
#include "ops/command/output.h"
#include "ops/command/strays.h"

#include <inttypes.h>

typedef struct Tally {
    uint64_t faulty;   /* a node that has stopped, or 0 */
    uint64_t doubtful; /* one of which nothing is proven, or 0 */
    bool divided;      /* two digests differ */
} Tally;

static bool has_verdict(TideValue node, const char *verdict)
{
    return bytes_equal(field_text(node, "verdict"), bytes_of_string(verdict));
}

static Tally count_verdicts(TideValue nodes)
{
    Tally tally = {0};
    Bytes previous = {0};
    TideValue node;

    for (TideItems items = tide_items(nodes); tide_items_next(&items, &node);) {
        Bytes digest = field_text(node, "digest");

        if (has_verdict(node, "differs") || has_verdict(node, "damaged")) {
            tally.faulty = field_number(node, "id");
        } else if (!has_verdict(node, "agrees") && (tally.doubtful == 0 || digest.size == 0)) {
            tally.doubtful = field_number(node, "id");
        }
        if (digest.size > 0) {
            tally.divided |= previous.size > 0 && !bytes_equal(digest, previous);
            previous = digest;
        }
    }
    return tally;
}

static Status sum_up(Tally tally, Error *error)
{
    if (tally.faulty != 0) {
        error_format(error, STATUS_DAMAGED, "node %" PRIu64 " has bad data, and stops",
                     tally.faulty);
        error_format_hint(error, "its log says more; \"tidemark repair --data DIR\" on its machine "
                                 "refills it from its peers");
    } else if (tally.divided) {
        error_format(error, STATUS_DAMAGED,
                     "the nodes differ, and no majority of the voters agrees");
        error_format_hint(error, "start any that are down and verify again; or compare their "
                                 "exports, and repair those that are wrong");
    } else if (tally.doubtful != 0) {
        error_format(error, STATUS_UNAVAILABLE, "node %" PRIu64 " could not be verified",
                     tally.doubtful);
        error_format_hint(error, "see its log, and verify again once it runs and has caught up");
    } else {
        return STATUS_OK;
    }
    return error->status;
}

static Status run_verify(Console *console, const Arguments *arguments, Error *error)
{
    static const char *const columns[] = {"id", "verdict", "digest", NULL};
    Map request = map_request("verify");
    TideValue reply;

    (void)arguments;
    console_be_patient(console, &request);
    TRY(console_call(console, &request, &reply, error));
    if (console->json) {
        output_json(reply);
    } else {
        output_number(console, "view", field_number(reply, "view"));
        output_table(console, tide_field(reply, "nodes"), columns);
    }
    TRY(output_flush(error));
    return strays_check(console, sum_up(count_verdicts(tide_field(reply, "nodes")), error), error);
}

const Command VERIFY_COMMAND = {
    .name = "verify",
    .summary = "Have the nodes compare their data and check their files",
    .details = "A node that differs from a majority of the voters, or finds damage, stops.",
    .example = "verify",
    .places = PLACE_NO_TRANSACTION,
    .run = run_verify,
};
