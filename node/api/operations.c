#include "node/api/operations.h"

#include "node/api/confine.h"
#include "node/api/proposals.h"
#include "node/api/reads.h"
#include "wal/base/text.h"

#define ANY (HAS(OP) | HAS(TIMEOUT_MS) | HAS(CLUSTER) | HAS(TOKEN))
#define READ (ANY | VIEW_FIELDS)
#define PAGED (READ | HAS(LIMIT) | HAS(CURSOR))
#define LISTING (PAGED | HAS(REVERSE) | HAS(KEYS_ONLY) | HAS(COUNT_ONLY))
#define WRITE (ANY | HAS(SESSION) | HAS(SEQ) | HAS(DONE))

/* An operation with neither of these is for admins. */
#define FOR_READERS(confinement) .role = ROLE_READ, .confine = (confinement)
#define FOR_WRITERS(confinement) .role = ROLE_WRITE, .confine = (confinement)

/* Searched in order, so the most frequent come first. */
static const Operation operations[] = {
    {{"get", HAS(KEY), READ},
     ROUTE_READ,
     NULL,
     answer_get,
     .brief = true,
     FOR_READERS(confine_key)},
    {{"put", HAS(KEY) | HAS(VALUE), WRITE | HAS(LEASE) | HAS(IF)},
     ROUTE_WRITE,
     prepare_put,
     FOR_WRITERS(confine_transaction)},
    {{"commit", 0, WRITE | HAS(WRITES) | HAS(SNAPSHOT) | HAS(READS) | HAS(IF)},
     ROUTE_WRITE,
     prepare_commit,
     FOR_WRITERS(confine_transaction)},
    {{"txn", HAS(TXN), WRITE},
     ROUTE_WRITE,
     prepare_txn,
     .proposal = PROPOSE_TXN,
     .internal = true,
     FOR_WRITERS(confine_txn)},
    {{"begin", 0, READ},
     ROUTE_READ,
     NULL,
     answer_begin,
     .brief = true,
     FOR_READERS(confine_in_answer)},
    {{"release", HAS(PIN_ID), ANY},
     ROUTE_LOCAL,
     NULL,
     answer_release,
     FOR_READERS(confine_in_answer)},
    {{"delete", HAS(KEY), WRITE | HAS(IF)},
     ROUTE_WRITE,
     prepare_delete,
     FOR_WRITERS(confine_transaction)},
    {{"scan", 0, LISTING | RANGE_FIELDS},
     ROUTE_READ,
     prepare_paged,
     answer_scan,
     FOR_READERS(confine_range)},
    {{"query", HAS(INDEX), LISTING | INDEX_RANGE_FIELDS},
     ROUTE_READ,
     prepare_paged,
     answer_query,
     FOR_READERS(confine_in_answer)},
    {{"history", HAS(KEY), PAGED},
     ROUTE_READ,
     prepare_paged,
     answer_history,
     FOR_READERS(confine_key)},
    {{"changes", 0, PAGED | RANGE_FIELDS | HAS(AFTER)},
     ROUTE_READ,
     prepare_changes,
     answer_changes,
     FOR_READERS(confine_range)},
    {{"log", 0, PAGED | HAS(UNTIL_MS)}, ROUTE_READ, prepare_paged, answer_log, FOR_READERS(NULL)},
    {{"digest", 0, READ}, ROUTE_READ, NULL, answer_digest, FOR_READERS(NULL)},
    {{"index_list", 0, READ}, ROUTE_READ, NULL, answer_index_list, FOR_READERS(confine_in_answer)},
    {{"pin_list", 0, READ}, ROUTE_READ, NULL, answer_pin_list, FOR_READERS(NULL)},
    {{"readers", 0, ANY}, ROUTE_LOCAL, NULL, answer_readers, FOR_READERS(confine_in_answer)},
    {{"status", 0, ANY}, ROUTE_STATUS, FOR_READERS(confine_in_answer)},
    {{"checkpoint", 0, ANY}, ROUTE_CHECKPOINT},
    {{"verify", 0, ANY}, ROUTE_VERIFY},
    {{"backup", 0, ANY | HAS(AT_LEAST)}, ROUTE_READ, NULL, answer_backup},
    {{"backup_yielding", 0, ANY}, ROUTE_READ, NULL, answer_backup, .internal = true},
    {{"backup_read", HAS(BACKUP), ANY | HAS(OFFSET)}, ROUTE_BACKUP_READ},
    {{"index_create", HAS(NAME) | HAS(FIELD), WRITE | HAS(PREFIX) | HAS(UNIQUE)},
     ROUTE_WRITE,
     prepare_index,
     .proposal = PROPOSE_INDEX_CREATE},
    {{"index_drop", HAS(NAME), WRITE}, ROUTE_WRITE, prepare_index, .proposal = PROPOSE_INDEX_DROP},
    {{"pin_create", HAS(NAME), WRITE | HAS(AT)},
     ROUTE_WRITE,
     prepare_pin,
     .proposal = PROPOSE_PIN_CREATE},
    {{"pin_drop", HAS(NAME), WRITE}, ROUTE_WRITE, prepare_pin, .proposal = PROPOSE_PIN_DROP},
    {{"lease_grant", HAS(TTL_MS), WRITE},
     ROUTE_WRITE,
     prepare_lease,
     .proposal = PROPOSE_LEASE_GRANT,
     FOR_WRITERS(confine_in_answer)},
    {{"lease_renew", HAS(LEASE), WRITE},
     ROUTE_WRITE,
     prepare_lease,
     .proposal = PROPOSE_LEASE_RENEW,
     FOR_WRITERS(confine_in_answer)},
    {{"lease_revoke", HAS(LEASE), WRITE},
     ROUTE_WRITE,
     prepare_lease,
     .proposal = PROPOSE_LEASE_REVOKE,
     FOR_WRITERS(confine_in_answer)},
    {{"lease_create", HAS(LEASE) | HAS(LONG_TTL_MS), WRITE},
     ROUTE_WRITE,
     prepare_lease,
     .proposal = PROPOSE_LEASE_CREATE,
     .internal = true,
     FOR_WRITERS(confine_in_answer)},
    {{"lease_remaining", HAS(LEASE), WRITE},
     ROUTE_WRITE,
     prepare_lease,
     .proposal = PROPOSE_LEASE_REMAINING,
     .internal = true,
     FOR_READERS(confine_in_answer)},
    {{"compact", HAS(TO_COMMIT), WRITE},
     ROUTE_WRITE,
     prepare_compact,
     .proposal = PROPOSE_COMPACT,
     .internal = true,
     FOR_WRITERS(NULL)},
    {{"vacuum", 0, WRITE | HAS(TO_COMMIT)},
     ROUTE_VACUUM,
     prepare_attempt,
     .proposal = PROPOSE_VACUUM},
    {{"member_add", HAS(ID) | HAS(PEER), ANY | HAS(LEARNER)}, ROUTE_MEMBER_ADD},
    {{"member_promote", HAS(ID), ANY}, ROUTE_MEMBER_PROMOTE},
    {{"member_update", HAS(ID) | HAS(PEER), ANY}, ROUTE_MEMBER_UPDATE},
    {{"member_remove", HAS(ID), ANY}, ROUTE_MEMBER_REMOVE},
    {{"transfer", 0, ANY | HAS(ID)}, ROUTE_TRANSFER},
};

Status operation_find(Bytes name, bool with_internal, const Operation **operation, Error *error)
{
    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        if (bytes_equal(name, bytes_of_string(operations[i].shape.name)) &&
            (with_internal || !operations[i].internal)) {
            *operation = &operations[i];
            return STATUS_OK;
        }
    }
    return FAIL(error, STATUS_BAD_REQUEST, "\"op\" names no operation: %s", text_quote(name).text);
}
