/* A replica's life, and the routing of its events to its parts. */
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#include <stdarg.h>
#include <stdio.h>

/* The engine's share of a step: a millisecond or two. */
#define STEP_BUDGET 2048
#define REPEAT_MS 30000
#define READERS_REVIEW_MS 1000

void replica_read_clock(Replica *replica)
{
    Millis now_ms = max_u64(replica->host->monotonic_ms(replica->host->context), 1);

    if (now_ms > replica->now_ms) {
        Millis elapsed_ms = now_ms - replica->now_ms;

        replica->now_ms = now_ms;
        consensus_advance_clock(replica, elapsed_ms);
    }
}

void replica_wake_at(Replica *replica, Millis at_ms)
{
    replica->wake_ms = min_u64(replica->wake_ms, at_ms);
}

void replica_log(Replica *replica, LogLevel level, const char *format, ...)
{
    char line[1024];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    replica->host->log(replica->host->context, level, line);
}

bool replica_may_repeat(Replica *replica, Millis *next_ms)
{
    if (replica->now_ms < *next_ms) {
        return false;
    }
    *next_ms = replica->now_ms + REPEAT_MS;
    return true;
}

void replica_fail(Replica *replica, const Error *error)
{
    if (replica->failure.status == STATUS_OK) {
        replica->failure = *error;
        recovery_add_hint(replica, &replica->failure);
    }
    replica->stopping.stopped = true;
}

static void init_lists(Replica *replica)
{
    List *lists[] = {
        &replica->staging.retired, &replica->writes.queue,        &replica->writes.unpublished,
        &replica->writes.builds,   &replica->forwarding.sent,     &replica->forwarding.returned,
        &replica->waits.barriers,  &replica->waits.confirmed,     &replica->waits.behind,
        &replica->members.changes, &replica->members.transfers,   &replica->vacuum.waiting,
        &replica->vacuum.surveyed, &replica->checkpoints.waiting, &replica->shipments.all,
        &replica->backups.open,    &replica->backups.waiting,
    };

    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        list_init(lists[i]);
    }
    list_init(&replica->comparison.waiting);
    list_init(&replica->comparison.served);
    for (size_t i = 0; i < WATCHER_BUCKETS; i++) {
        list_init(&replica->watchers.buckets[i]);
    }
}

Status replica_open(const Host *host, const ReplicaSettings *settings, Replica **replica,
                    Error *error)
{
    Replica *opened = NEW(Replica);

    opened->host = host;
    opened->settings = settings;
    opened->engine = staging_create_engine(opened);
    opened->service.clock = (Clock){host->context, host->monotonic_ms, host->monotonic_us};
    opened->service.engine = opened->engine;
    opened->service.readers = readers_create(host->random(host->context));
    opened->forwarding.run = host->random(host->context);
    opened->checkpoints.jitter = host->random(host->context);
    init_lists(opened);
    replica_read_clock(opened);

    Status status = recovery_run(opened, error);
    if (status != STATUS_OK) {
        recovery_add_hint(opened, error);
        replica_close(opened);
        return status;
    }
    replica_read_clock(opened);
    opened->started_ms = opened->consensus.leader_since_ms = opened->now_ms;
    *replica = opened;
    return STATUS_OK;
}

Service *replica_service(Replica *replica)
{
    return &replica->service;
}

void replica_receive(Replica *replica, Bytes encoded)
{
    PeerMessage message;

    if (replica->stopping.stopped || !peer_message_decode(encoded, &message)) {
        return;
    }
    replica_read_clock(replica);
    Contact *from = contacts_admit(replica, &message);
    if (from == NULL) {
        return;
    }
    switch (message.kind) {
    case PEER_RAFT:
        consensus_receive(replica, from, &message);
        break;
    case PEER_FORWARD:
        forwarding_receive(replica, from, &message);
        break;
    case PEER_FORWARD_REPLY:
        forwarding_receive_reply(replica, &message);
        break;
    case PEER_SURVEY:
        vacuum_receive_survey(replica, &message);
        break;
    case PEER_SURVEY_REPLY:
        vacuum_receive_reply(replica, from, &message);
        break;
    case PEER_CHUNK:
        receipt_receive(replica, &message);
        break;
    case PEER_CHUNK_REPLY:
        shipments_receive_reply(replica, &message);
        break;
    case PEER_COMPARE:
    case PEER_COMPARE_REPLY:
    case PEER_DIGESTS:
        comparison_receive(replica, &message);
        break;
    default:
        break;
    }
}

void replica_peer_found(Replica *replica, MemberId peer)
{
    Contact *contact = contacts_find(replica, peer);

    if (contact != NULL) {
        contact->hello_due = true;
    }
}

void replica_peer_lost(Replica *replica, MemberId peer)
{
    Contact *contact = contacts_find(replica, peer);

    if (contact != NULL && !replica->stopping.stopped) {
        replica_read_clock(replica);
        contact->heard_ms = 0;
        contact->offers = 0;
        raft_peer_lost(replica->raft, contact->incarnation);
        forwarding_peer_lost(replica, peer);
    }
}

void replica_peer_busy(Replica *replica, MemberId peer)
{
    const Contact *contact = contacts_find(replica, peer);

    if (contact != NULL && !replica->stopping.stopped) {
        raft_peer_busy(replica->raft, contact->incarnation);
    }
}

void replica_submit(Replica *replica, Call *call)
{
    Request *request = request_of(call);
    Route route = request->operation->route;

    replica_read_clock(replica);
    list_init(&call->queue);
    calls_note_arrival(replica, request);
    if (replica->stopping.requested || replica->stopping.stopped) {
        calls_end(replica, request, route == ROUTE_READ ? ENDING_READ : ENDING_UNDONE,
                  "this node is stopping");
    } else if (route == ROUTE_READ) {
        waits_submit(replica, request);
    } else if (route == ROUTE_STATUS) {
        status_answer(replica, request);
    } else if (route == ROUTE_CHECKPOINT) {
        checkpoints_submit(replica, request);
    } else if (route == ROUTE_VERIFY) {
        list_append(&replica->comparison.waiting, &call->queue);
    } else if (route == ROUTE_BACKUP_READ) {
        backups_read(replica, request);
    } else {
        list_append(&replica->writes.queue, &call->queue);
    }
}

void replica_finish_job(Replica *replica, Job *job)
{
    job->finish(replica, job);
}

static void review_readers(Replica *replica)
{
    Millis timeout_ms = replica->settings->vacuum.reader_timeout_ms;

    replica->readers_ms = replica->now_ms + min_u64(READERS_REVIEW_MS, timeout_ms / 4);
    size_t lapsed = readers_review(replica->service.readers, replica->now_ms, timeout_ms).lapsed;
    if (lapsed > 0) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "%zu pins went unused for vacuum.reader_timeout, and have lapsed", lapsed);
    }
}

static void tick(Replica *replica)
{
    replica->tick_ms = replica->now_ms + max_u64(replica->settings->heartbeat_ms / 2, 1);
    charter_tick(replica);
    consensus_tick(replica);
    contacts_tick(replica);
    rollback_tick(replica);
    upgrade_tick(replica);
    staging_tick(replica);
    receipt_tick(replica);
    comparison_tick(replica);
    scrubber_tick(replica);
    backups_tick(replica);
    if (replica->now_ms >= replica->readers_ms) {
        review_readers(replica);
    }
}

/* A commit's way through a step: staged, shipped and written, and in a later step published and
 * answered. */
static void advance_log(Replica *replica)
{
    size_t budget = STEP_BUDGET;
    Error error;

    if (staging_work(replica, raft_state(replica->raft).last, &budget, &error) != STATUS_OK) {
        replica_fail(replica, &error);
        return;
    }
    if (forwarding_settle(replica)) {
        writes_work(replica, &budget);
        forwarding_step(replica);
    }
    if (budget == 0) {
        replica_wake_at(replica, replica->now_ms);
    }
    freshness_ask(replica);
    consensus_act(replica);
    if (staging_publish(replica)) {
        writes_answer_published(replica);
        contacts_step(replica);
    }
    freshness_step(replica);
    waits_step(replica);
    watchers_step(replica);
}

Millis replica_step(Replica *replica)
{
    replica_read_clock(replica);
    replica->wake_ms = UINT64_MAX;
    /* First, as a vote that it reports may make this node the leader. */
    appender_step(replica);
    consensus_observe(replica);
    if (replica->now_ms >= replica->tick_ms) {
        tick(replica);
    }
    contacts_step(replica);
    advance_log(replica);
    if (replica->stopping.stopped) {
        return 0;
    }
    members_step(replica);
    vacuum_step(replica);
    sweeper_step(replica);
    checkpoints_step(replica);
    shipments_step(replica);
    if (replica->now_ms >= replica->expiry_ms) {
        calls_expire(replica);
    }
    inquiries_step(replica);
    rollback_step(replica);
    stopping_step(replica);

    Millis wake_ms = min_u64(replica->wake_ms, min_u64(replica->tick_ms, replica->expiry_ms));
    return wake_ms - min_u64(wake_ms, replica->now_ms);
}

const Error *replica_failure(const Replica *replica)
{
    return replica->failure.status != STATUS_OK ? &replica->failure : NULL;
}

void replica_close(Replica *replica)
{
    readers_destroy(replica->service.readers);
    checkpoints_close(replica);
    backups_close(replica);
    shipments_close(replica);
    receipt_close(replica);
    comparison_close(replica);
    staging_close(replica);
    raft_destroy(replica->raft);
    appender_close(replica);
    if (replica->store != NULL) {
        store_close(replica->store);
    }
    buffer_free(&replica->charter.encoded);
    buffer_free(&replica->consensus.table);
    buffer_free(&replica->message);
    buffer_free(&replica->reply);
    free(replica);
}
