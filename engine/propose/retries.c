#include "engine/propose/retries.h"

#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

static void explain_verdict(SessionVerdict verdict, const Attempt *attempt, Error *error)
{
    Quoted session = text_quote(attempt->session);

    if (verdict == SESSION_DONE) {
        error_format(error, STATUS_BAD_REQUEST,
                     "seq %" PRIu64 " of session %s is at or below an earlier \"done\"; give each "
                     "new write a higher seq",
                     attempt->sequence, session.text);
    } else if (verdict == SESSION_FORGOTTEN) {
        error_format(error, STATUS_UNKNOWN_OUTCOME,
                     "the answer to seq %" PRIu64 " of session %s is no longer kept; read the data "
                     "to learn whether the write took effect",
                     attempt->sequence, session.text);
    } else {
        error_format(error, STATUS_OVERLOADED,
                     "the table of sessions is full; send \"done\" to free answers, or try later");
    }
}

bool propose_answer_retry(Proposer *proposer, Status *status)
{
    const Attempt *attempt = &proposer->proposal->attempt;
    SessionAnswer first = {0};
    SessionVerdict verdict = sessions_lookup(proposer->change->database->sessions, attempt, &first);

    if (verdict == SESSION_NEW) {
        return false;
    }
    if (verdict != SESSION_ANSWERED) {
        Error error;

        explain_verdict(verdict, attempt, &error);
        pack_error(&proposer->answer, &error, 0);
        *status = error.status;
    } else if (first.bytes.size > 0) {
        buffer_append(&proposer->answer, first.bytes);
        *status = first.status;
    } else {
        proposer_answer(proposer, first.commit);
        *status = STATUS_OK;
    }
    return true;
}
