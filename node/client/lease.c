/* Leases. A renewal cannot wait for a silent node as long as other calls do, and cannot tell that
 * node from a slow cluster. So while it is unanswered further ones leave, through other nodes, and
 * the first answer counts. To renew twice does no harm. */
#include "node/client/lease.h"

#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"

/* The time between a race's renewals is this share of the TTL, within bounds. */
#define GAPS_PER_TTL 6
#define GAP_MS_MIN 50
#define GAP_MS_MAX 1000
/* A renewal after the first is given up after so many gaps, which bounds those in flight. */
#define GAPS_PER_DETOUR 12
/* For a lease whose TTL the client has not seen. */
#define TTL_MS_ASSUMED 1000

/* Shared by the thread that waits and the calls in flight. The last of them frees it. */
typedef struct Race {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    size_t users;
    bool is_decided;
    TideStatus status; /* with `reply`, the most telling outcome so far */
    Buffer reply;
    Millis asked_at_ms;
} Race;

static void remember_ttl(TideClient *client, uint64_t lease, Millis ttl_ms)
{
    pthread_mutex_lock(&client->mutex);
    client->leases[lease % LEASES_REMEMBERED] = (KnownLease){lease, ttl_ms};
    pthread_mutex_unlock(&client->mutex);
}

static Millis recall_ttl_ms(TideClient *client, uint64_t lease)
{
    pthread_mutex_lock(&client->mutex);
    KnownLease known = client->leases[lease % LEASES_REMEMBERED];
    pthread_mutex_unlock(&client->mutex);
    return known.id == lease && known.ttl_ms != 0 ? known.ttl_ms : TTL_MS_ASSUMED;
}

/* Releases the mutex. */
static void leave_race(Race *race)
{
    bool is_last = --race->users == 0;

    pthread_cond_signal(&race->changed);
    pthread_mutex_unlock(&race->mutex);
    if (is_last) {
        pthread_cond_destroy(&race->changed);
        pthread_mutex_destroy(&race->mutex);
        buffer_free(&race->reply);
        free(race);
    }
}

static void end_renewal(const Call *call, const Reply *reply)
{
    Race *race = call->context;
    bool decides = reply->status == TIDE_OK || reply->status == TIDE_NOT_FOUND;

    pthread_mutex_lock(&race->mutex);
    /* One renewal's refusal does not lift the doubt about another. */
    if (!race->is_decided && (decides || race->status != TIDE_UNKNOWN_OUTCOME)) {
        race->is_decided = decides;
        race->status = reply->status;
        race->asked_at_ms = call->started_ms;
        buffer_assign(&race->reply, reply->map);
    }
    leave_race(race);
}

/* Holds the race's mutex before and after, but not throughout. */
static TideStatus start_renewal(TideClient *client, Race *race, uint64_t lease, unsigned detour,
                                Millis timeout_ms)
{
    Call *call = call_new(OPERATION_LEASE_RENEW, timeout_ms);

    fields_number(&call->fields, "lease", lease);
    call->detour = detour;
    call->end = end_renewal;
    call->context = race;
    race->users++;
    pthread_mutex_unlock(&race->mutex);

    TideStatus status = client_submit(client, call);
    pthread_mutex_lock(&race->mutex);
    race->users -= status != TIDE_OK;
    return status;
}

/* Holds the race's mutex. Returns once it is decided, or no renewal is in flight. */
static TideStatus run_race(TideClient *client, Race *race, uint64_t lease, Millis gap_ms)
{
    Millis until_ms = time_after_ms(clock_now_ms(), client->timeout_ms);
    Millis due_ms = clock_now_ms() + gap_ms;
    unsigned detours = 0;

    TIDE_TRY(start_renewal(client, race, lease, 0, client->timeout_ms));
    while (!race->is_decided && race->users > 1) {
        Millis now_ms = clock_now_ms();

        if (now_ms < due_ms || now_ms >= until_ms) {
            condition_wait_until(&race->changed, &race->mutex, now_ms < due_ms ? due_ms : NEVER);
            continue;
        }
        due_ms = now_ms + gap_ms;
        TIDE_TRY(start_renewal(client, race, lease, ++detours,
                               min_u64(until_ms - now_ms, GAPS_PER_DETOUR * gap_ms)));
    }
    if (race->status != TIDE_OK) {
        failure_record(buffer_bytes(&race->reply));
    }
    return race->status;
}

TideStatus lease_renew(TideClient *client, uint64_t lease, Millis ttl_ms, Millis *asked_at_ms)
{
    Millis gap_ms = min_u64(max_u64(ttl_ms / GAPS_PER_TTL, GAP_MS_MIN), GAP_MS_MAX);
    Race *race = NEW(Race);

    pthread_mutex_init(&race->mutex, NULL);
    condition_init(&race->changed);
    race->users = 1;
    pthread_mutex_lock(&race->mutex);

    TideStatus status = run_race(client, race, lease, gap_ms);
    Millis granted_ms = lookup_number(buffer_bytes(&race->reply), "ttl_ms");

    give_number(asked_at_ms, race->asked_at_ms);
    leave_race(race);
    if (status == TIDE_OK) {
        remember_ttl(client, lease, granted_ms);
    }
    return status;
}

TideStatus tide_lease_renew(TideClient *client, uint64_t lease)
{
    TIDE_TRY(client_check(client));
    TIDE_TRY(client_may_block());
    return lease_renew(client, lease, recall_ttl_ms(client, lease), NULL);
}

TideStatus tide_lease_grant(TideClient *client, uint64_t ttl_ms, uint64_t *lease)
{
    Call *call = call_new(OPERATION_LEASE_GRANT, 0);
    Answer answer;

    give_number(lease, 0);
    fields_number(&call->fields, "ttl_ms", ttl_ms);
    TIDE_TRY(call_run(client, call, &answer));

    uint64_t granted = lookup_number(buffer_bytes(&answer.map), "lease");
    remember_ttl(client, granted, ttl_ms);
    give_number(lease, granted);
    buffer_free(&answer.map);
    return TIDE_OK;
}

TideStatus tide_lease_revoke(TideClient *client, uint64_t lease, uint64_t *commit)
{
    Call *call = call_new(OPERATION_LEASE_REVOKE, 0);

    fields_number(&call->fields, "lease", lease);
    return call_run_for_commit(client, call, commit);
}
