#include "ops/command/strays.h"

#include "ops/command/output.h"
#include "wal/base/text.h"

/* How long a silent endpoint holds the command up. */
#define WAIT_MS 1000

static void describe(TideValue stray, Bytes cluster, Error *error)
{
    Bytes url = field_text(stray, "endpoint");

    error_format(error, STATUS_BAD_REQUEST, "endpoint %.*s belongs to cluster %s, not to %s",
                 (int)url.size, (const char *)url.data,
                 text_quote(field_text(stray, "cluster")).text, text_quote(cluster).text);
    error_format_hint(error, "take it off the endpoints; if it is a member that was emptied, stop "
                             "it, and start it empty with the members in its --cluster");
}

Status strays_check(Console *console, Status found, Error *error)
{
    Millis wait_ms = console->timeout_ms != 0 ? min_u64(console->timeout_ms, WAIT_MS) : WAIT_MS;
    TideValue survey;
    TideValue endpoint;

    TRY(console_check(console, tide_endpoint_list(console->client, wait_ms, &survey), error));

    Bytes cluster = field_text(survey, "cluster");
    for (TideItems items = tide_items(tide_field(survey, "endpoints"));
         cluster.size > 0 && tide_items_next(&items, &endpoint);) {
        Bytes other = field_text(endpoint, "cluster");
        Error stray;

        if (other.size == 0 || bytes_equal(other, cluster)) {
            continue;
        }
        describe(endpoint, cluster, &stray);
        if (found != STATUS_OK) {
            output_error(console, found == STATUS_DAMAGED ? &stray : error);
        }
        if (found != STATUS_DAMAGED) {
            *error = stray;
            found = stray.status;
        }
    }
    tide_reply_free(survey);
    return found;
}
