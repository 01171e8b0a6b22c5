/* The one file that knows every part. It gives each the parts below it that it uses, routes events
 * to them, hands on what they report, and orders a step. */
#include "node/replica/replica.h"

#include "node/api/operations.h"
#include "node/replica/checkpoints/checkpoint_receive.h"
#include "node/replica/checkpoints/checkpoints.h"
#include "node/replica/cluster/hellos.h"
#include "node/replica/inspect.h"
#include "node/replica/log/appender.h"
#include "node/replica/log/consensus.h"
#include "node/replica/log/rollback.h"
#include "node/replica/log/wal_reader.h"
#include "node/replica/recovery.h"
#include "node/replica/requests/deadlines.h"
#include "node/replica/requests/forwarding.h"
#include "node/replica/requests/member_requests.h"
#include "node/replica/status.h"
#include "node/replica/stopping.h"
#include "node/replica/upkeep/sweeper.h"
#include "node/replica/upkeep/vacuum.h"
#include "node/replica/upkeep/verify_request.h"
#include "wal/base/memory.h"

/* The engine's share of a step: a millisecond or two. */
#define STEP_BUDGET 2048

/* From the bottom. A part is given only parts that stand before it here. */
struct Replica {
    Context context;
    Service service;
    Store *store;
    Raft *raft;

    Founders founders;
    Contacts contacts;
    Leadership leadership;
    Forming forming;
    Hellos hellos;
    Upgrade upgrade;
    MemberChanges member_changes;
    Verdict verdict;

    Staging staging;
    Appender appender;
    Consensus consensus;
    Rollback rollback;

    Calls calls;
    Chores chores;
    Pending pending;
    Writes writes;
    Forwarding forwarding;
    MemberRequests member_requests;
    Reads reads;
    Feeds feeds;
    Freshness freshness;
    Deadlines deadlines;

    Backups backups;
    CheckpointSender sender;
    CheckpointReceiver receiver;
    Checkpoints checkpoints;

    Vacuum vacuum;
    Sweeper sweeper;
    Scrubber scrubber;
    VerifyAnswers verify_answers;
    VerifyRequests verify_requests;

    Stopping stopping;
};

/* Opening and closing. */

static void init_cluster(Replica *replica)
{
    Context *context = &replica->context;

    contacts_init(&replica->contacts, context, replica->raft, &replica->founders);
    leadership_init(&replica->leadership, context, replica->raft, &replica->contacts);
    forming_init(&replica->forming, context, &replica->service, replica->store, &replica->founders,
                 &replica->contacts);
    hellos_init(&replica->hellos, context, replica->raft, &replica->founders, &replica->contacts,
                &replica->forming, &replica->leadership);
    upgrade_init(&replica->upgrade, context, replica->raft, &replica->contacts,
                 &replica->leadership, replica->staging.engine);
    member_changes_init(&replica->member_changes, context, replica->raft, &replica->contacts);
    verdict_init(&replica->verdict, context, &replica->service, replica->store);
}

static void init_log(Replica *replica, Format format)
{
    Context *context = &replica->context;

    appender_init(&replica->appender, context, replica->store, replica->raft, &replica->staging,
                  format);
    consensus_init(&replica->consensus, context, replica->raft, &replica->contacts,
                   &replica->leadership, &replica->staging);
    rollback_init(&replica->rollback, context, replica->store, replica->raft, &replica->contacts,
                  &replica->leadership, &replica->verdict, &replica->staging);
}

static void init_requests(Replica *replica, uint64_t run)
{
    Context *context = &replica->context;

    calls_init(&replica->calls, context, &replica->contacts);
    chores_init(&replica->chores, context, &replica->leadership, &replica->upgrade,
                &replica->staging);
    pending_init(&replica->pending, &replica->staging, &replica->calls);
    writes_init(&replica->writes, context, replica->raft, &replica->leadership, &replica->staging,
                &replica->chores, &replica->pending);
    forwarding_init(&replica->forwarding, context, replica->raft, &replica->contacts,
                    &replica->leadership, &replica->calls, &replica->writes, run);
    member_requests_init(&replica->member_requests, context, replica->raft, &replica->contacts,
                         &replica->leadership, &replica->member_changes, &replica->calls,
                         &replica->pending, &replica->writes);
    reads_init(&replica->reads, replica->raft, &replica->staging);
    feeds_init(&replica->feeds, &replica->staging);
    freshness_init(&replica->freshness, context, replica->raft, &replica->staging, &replica->reads,
                   &replica->feeds);
    deadlines_init(&replica->deadlines, context, &replica->founders, &replica->leadership,
                   &replica->calls, &replica->writes, &replica->feeds, &replica->freshness);
}

static void init_checkpoints(Replica *replica, Checkpoint durable, uint64_t jitter)
{
    Context *context = &replica->context;

    backups_init(&replica->backups, context, replica->store, &replica->calls);
    checkpoint_send_init(&replica->sender, context, replica->store, replica->raft,
                         &replica->contacts);
    checkpoint_receive_init(&replica->receiver, context, replica->store, replica->raft,
                            &replica->contacts);
    checkpoints_init(&replica->checkpoints, context, replica->store, replica->raft,
                     &replica->staging, &replica->calls, &replica->backups, &replica->sender);
    checkpoints_start(&replica->checkpoints, durable, jitter);
}

static void init_upkeep(Replica *replica)
{
    Context *context = &replica->context;

    vacuum_init(&replica->vacuum, context, replica->raft, &replica->contacts, &replica->leadership,
                &replica->staging, &replica->calls, &replica->chores, &replica->writes);
    sweeper_init(&replica->sweeper, context, &replica->staging, replica->service.readers);
    scrubber_init(&replica->scrubber, context, replica->store, &replica->verdict);
    verify_answer_init(&replica->verify_answers, context, replica->raft, &replica->contacts,
                       &replica->verdict, &replica->staging, &replica->scrubber);
    verify_request_init(&replica->verify_requests, context, replica->raft, &replica->contacts,
                        &replica->staging, &replica->calls, &replica->verify_answers);
}

/* Every queue in which a call can wait. */
static void watch_deadlines(Replica *replica)
{
    CallQueue *queues[] = {
        &replica->writes.queue,
        &replica->forwarding.returned,
        &replica->forwarding.sent,
        &replica->pending.unpublished,
        &replica->pending.builds,
        &replica->member_requests.waiting,
        &replica->member_requests.transfers,
        &replica->vacuum.waiting,
        &replica->vacuum.surveyed,
        &replica->checkpoints.waiting,
        &replica->verify_requests.waiting,
        &replica->verify_requests.served,
        &replica->backups.waiting,
        &replica->reads.barriers,
        &replica->reads.confirmed,
        &replica->reads.behind,
    };

    for (size_t i = 0; i < COUNT_OF(queues); i++) {
        deadlines_watch(&replica->deadlines, queues[i]);
    }
}

static Status start(Replica *replica, Error *error)
{
    Context *context = &replica->context;
    uint64_t run = context_random(context);
    uint64_t jitter = context_random(context);
    Recovered recovered;

    context_read_clock(context);
    TRY(recovery_run(context, &replica->service, &replica->founders, &replica->staging, &recovered,
                     error));
    context_read_clock(context);
    context->started_ms = context->now_ms;
    replica->store = recovered.store;
    replica->raft = recovered.raft;

    init_cluster(replica);
    init_log(replica, recovered.format);
    init_requests(replica, run);
    init_checkpoints(replica, recovered.checkpoint, jitter);
    init_upkeep(replica);
    watch_deadlines(replica);
    stopping_init(&replica->stopping, context, replica->raft, &replica->contacts,
                  &replica->leadership, &replica->appender, &replica->deadlines);
    return STATUS_OK;
}

Status replica_open(const Host *host, const ReplicaSettings *settings, Replica **replica,
                    Error *error)
{
    Replica *opened = NEW(Replica);

    opened->context.host = host;
    opened->context.settings = settings;
    opened->service.clock = (Clock){host->context, host->monotonic_ms, host->monotonic_us};
    opened->service.readers = readers_create(context_random(&opened->context));
    Status status = start(opened, error);
    if (status != STATUS_OK) {
        context_fail(&opened->context, error);
        *error = opened->context.failure;
        readers_destroy(opened->service.readers);
        founders_free(&opened->founders);
        free(opened);
        return status;
    }
    *replica = opened;
    return STATUS_OK;
}

void replica_close(Replica *replica)
{
    readers_destroy(replica->service.readers);
    verify_request_close(&replica->verify_requests);
    checkpoints_close(&replica->checkpoints);
    backups_close(&replica->backups);
    checkpoint_send_close(&replica->sender);
    checkpoint_receive_close(&replica->receiver);
    calls_close(&replica->calls);
    consensus_close(&replica->consensus);
    appender_close(&replica->appender);
    staging_close(&replica->staging);
    contacts_close(&replica->contacts);
    founders_free(&replica->founders);
    raft_destroy(replica->raft);
    store_close(replica->store);
    free(replica);
}

Service *replica_service(Replica *replica)
{
    return &replica->service;
}

Inspection replica_inspect(const Replica *replica)
{
    return (Inspection){&replica->context, replica->founders.cluster, replica->raft,
                        &replica->staging, .deciding = replica->writes.proposal != NULL};
}

/* What one part reports, and others must know. */

static void drop_log_from(Replica *replica, LogIndex index)
{
    writes_lose(&replica->writes, index);
    staging_truncate(&replica->staging, index);
    appender_note_truncation(&replica->appender, index);
}

static void enter_cluster(Replica *replica)
{
    consensus_bootstrap(&replica->consensus, &replica->founders.members);
    leadership_restart(&replica->leadership);
    reads_ask_again(&replica->reads);
    freshness_ask_again(&replica->freshness);
    hellos_greet_all(&replica->hellos);
}

static void switch_to_checkpoint(Replica *replica, ReceivedCheckpoint received)
{
    drop_log_from(replica, replica->staging.published + 1);
    staging_replace_engine(&replica->staging, received.engine, received.index);
    appender_offer_checkpoint(&replica->appender, received.draft);
    checkpoints_note_received(&replica->checkpoints);
    writes_answer_published(&replica->writes);
    checkpoint_receive_end(&replica->receiver);
}

static void pass_on_installed(Replica *replica)
{
    if (appender_take_installed(&replica->appender)) {
        checkpoints_note_installed(&replica->checkpoints);
    }
}

/* Events. */

static void read_clock(Replica *replica)
{
    if (context_read_clock(&replica->context)) {
        raft_tick(replica->raft, replica->context.running_ms);
    }
}

static void receive_for_raft(Replica *replica, Contact *from, const PeerMessage *message)
{
    LogIndex cut = consensus_receive(&replica->consensus, from, message);

    if (cut != 0) {
        drop_log_from(replica, cut);
    }
}

static void route_message(Replica *replica, Contact *from, const PeerMessage *message)
{
    switch (message->kind) {
    case PEER_HELLO:
        hellos_receive(&replica->hellos, replica->staging.engine, from, message);
        break;
    case PEER_RAFT:
        receive_for_raft(replica, from, message);
        break;
    case PEER_FORWARD:
        forwarding_receive(&replica->forwarding, from, message);
        break;
    case PEER_FORWARD_REPLY:
        forwarding_receive_reply(&replica->forwarding, message);
        break;
    case PEER_SURVEY:
        vacuum_answer_survey(&replica->vacuum, message);
        break;
    case PEER_SURVEY_REPLY:
        vacuum_take_reply(&replica->vacuum, from, message);
        break;
    case PEER_CHUNK:
        checkpoint_receive_chunk(&replica->receiver, message);
        break;
    case PEER_CHUNK_REPLY:
        checkpoint_send_take_reply(&replica->sender, message);
        break;
    case PEER_COMPARE:
        verify_answer_take_question(&replica->verify_answers, message);
        break;
    case PEER_COMPARE_REPLY:
        verify_request_take_reply(&replica->verify_requests, message);
        break;
    case PEER_DIGESTS:
        verify_answer_take_digests(&replica->verify_answers, message);
        break;
    default:
        break;
    }
}

void replica_receive(Replica *replica, Bytes encoded)
{
    PeerMessage message;

    if (replica->context.stopped || !peer_message_decode(encoded, &message)) {
        return;
    }
    read_clock(replica);
    Contact *from = contacts_admit(&replica->contacts, &message);
    if (from != NULL) {
        route_message(replica, from, &message);
    }
}

void replica_peer_found(Replica *replica, MemberId peer)
{
    hellos_greet(&replica->hellos, peer);
}

void replica_peer_lost(Replica *replica, MemberId peer)
{
    Contact *contact = contacts_find(&replica->contacts, peer);

    if (contact != NULL && !replica->context.stopped) {
        read_clock(replica);
        contacts_note_lost(contact);
        raft_peer_lost(replica->raft, contact->incarnation);
        forwarding_peer_lost(&replica->forwarding, peer);
    }
}

void replica_peer_busy(Replica *replica, MemberId peer)
{
    const Contact *contact = contacts_find(&replica->contacts, peer);

    if (contact != NULL && !replica->context.stopped) {
        raft_peer_busy(replica->raft, contact->incarnation);
    }
}

static void route_read(Replica *replica, Request *request)
{
    if (request->reading.has_after) {
        freshness_note_feed(&replica->freshness, request);
    }
    switch (request->reading.need) {
    case NEED_BARRIER:
        reads_await_barrier(&replica->reads, request);
        break;
    case NEED_COMMIT:
        reads_await_commit(&replica->reads, request);
        break;
    case NEED_CHANGE:
        feeds_add(&replica->feeds, request);
        break;
    case NEED_CHECKPOINT:
        checkpoints_submit(&replica->checkpoints, request);
        break;
    }
}

static void answer_status(Replica *replica, Request *request)
{
    StatusSources sources = {&replica->context, &replica->service,     replica->store,
                             replica->raft,     &replica->founders,    &replica->contacts,
                             &replica->staging, &replica->checkpoints, &replica->verify_answers};
    Buffer *reply = calls_reply(&replica->calls);

    status_encode(&sources, reply);
    calls_answer(&replica->calls, request, buffer_bytes(reply));
}

void replica_submit(Replica *replica, Call *call)
{
    Request *request = request_of(call);
    Route route = request->operation->route;

    read_clock(replica);
    calls_admit(&replica->calls, request);
    if (context_is_ending(&replica->context)) {
        calls_end(&replica->calls, request, route == ROUTE_READ ? ENDING_READ : ENDING_UNDONE,
                  "this node is stopping");
    } else if (route == ROUTE_READ) {
        route_read(replica, request);
    } else if (route == ROUTE_STATUS) {
        answer_status(replica, request);
    } else if (route == ROUTE_CHECKPOINT) {
        checkpoints_submit(&replica->checkpoints, request);
    } else if (route == ROUTE_VERIFY) {
        verify_request_submit(&replica->verify_requests, request);
    } else if (route == ROUTE_BACKUP_READ) {
        backups_read(&replica->backups, request);
    } else {
        writes_submit(&replica->writes, request);
    }
}

void replica_finish_job(Replica *replica, Job *job)
{
    ReceivedCheckpoint received;

    read_clock(replica);
    task_finish(job);
    pass_on_installed(replica);
    if (forming_take_formed(&replica->forming)) {
        enter_cluster(replica);
    }
    if (checkpoint_receive_take(&replica->receiver, &received)) {
        switch_to_checkpoint(replica, received);
    }
    if (scrubber_take_damage(&replica->scrubber)) {
        verify_answer_report_damage(&replica->verify_answers);
        verify_request_note_damage(&replica->verify_requests);
    }
}

/* A step. */

static void tick(Replica *replica)
{
    Context *context = &replica->context;

    context->tick_ms = context->now_ms + max_u64(context->settings->heartbeat_ms / 2, 1);
    forming_tick(&replica->forming);
    leadership_tick(&replica->leadership);
    contacts_tick(&replica->contacts);
    hellos_tick(&replica->hellos);
    rollback_tick(&replica->rollback);
    upgrade_tick(&replica->upgrade, replica->staging.engine);
    staging_tick(&replica->staging);
    checkpoint_receive_tick(&replica->receiver);
    verify_request_tick(&replica->verify_requests);
    scrubber_tick(&replica->scrubber);
    backups_tick(&replica->backups);
    sweeper_tick(&replica->sweeper);
}

/* A leader decides the writes that wait, and any other node forwards them. */
static void work_on_writes(Replica *replica, size_t *budget)
{
    List set_aside;

    list_init(&set_aside);
    writes_work(&replica->writes, budget, &set_aside);
    LIST_EACH (node, &set_aside) {
        if (request_in(node)->operation->route == ROUTE_VACUUM) {
            vacuum_submit(&replica->vacuum, request_in(node));
        } else {
            member_requests_submit(&replica->member_requests, request_in(node));
        }
    }
    if (raft_state(replica->raft).role != RAFT_LEADER) {
        member_requests_yield(&replica->member_requests);
        vacuum_yield(&replica->vacuum);
        forwarding_send(&replica->forwarding);
    }
}

static void carry_out(Replica *replica, const RaftAction *action)
{
    switch (action->kind) {
    case RAFT_SEND:
        consensus_send(&replica->consensus, action);
        break;
    case RAFT_PERSIST:
        appender_persist(&replica->appender, &action->persist);
        break;
    case RAFT_LOAD:
        wal_reader_start(&replica->context, replica->store, replica->raft, action);
        break;
    case RAFT_SEND_CHECKPOINT:
        /* The hello lets a node that holds another history stop before it is replaced. */
        hellos_greet_all(&replica->hellos);
        checkpoint_send_start(&replica->sender, action->peer, action->term);
        break;
    case RAFT_READ:
        reads_confirm(&replica->reads, action->ticket, action->index);
        freshness_confirm(&replica->freshness, action->ticket, action->index);
        break;
    }
}

/* A commit's way through a step: staged, shipped and written, and in a later step published and
 * answered. */
static void advance_log(Replica *replica)
{
    Context *context = &replica->context;
    size_t budget = STEP_BUDGET;
    RaftAction action;
    Error error;

    if (staging_work(&replica->staging, raft_state(replica->raft).last, &budget, &error) !=
        STATUS_OK) {
        context_fail(context, &error);
        return;
    }
    if (!verdict_is_kept(&replica->verdict) && forwarding_settle(&replica->forwarding)) {
        work_on_writes(replica, &budget);
    }
    if (budget == 0) {
        context_wake(context);
    }
    freshness_ask(&replica->freshness);
    while (raft_next_action(replica->raft, &action)) {
        carry_out(replica, &action);
    }
    if (raft_state(replica->raft).owes_notice) {
        context_wake_at(context, context->now_ms + NOTICE_MS);
    }
    if (staging_publish(&replica->staging)) {
        writes_answer_published(&replica->writes);
        hellos_send(&replica->hellos, replica->staging.engine);
    }
    freshness_finish(&replica->freshness);
    reads_resume_ready(&replica->reads);
    feeds_wake(&replica->feeds);
}

static void show_standing(Replica *replica)
{
    const Leadership *leadership = &replica->leadership;
    Millis since_ms = leadership->leader == 0 ? leadership->since_ms : UINT64_MAX;
    Format format = engine_published_format(replica->staging.engine);

    /* Readers share these cache lines, so they are written only when they change. */
    if (replica->service.format != format) {
        replica->service.format = format;
    }
    if (replica->service.term != leadership->term ||
        replica->service.leaderless_since_ms != since_ms) {
        replica->service.term = leadership->term;
        replica->service.leaderless_since_ms = since_ms;
    }
}

/* The disk comes first, as a vote that it reports may make this node the leader. */
static void begin_step(Replica *replica)
{
    read_clock(replica);
    replica->context.wake_ms = UINT64_MAX;
    appender_step(&replica->appender);
    pass_on_installed(replica);
    appender_prepare_segment(&replica->appender);
    raft_tick(replica->raft, replica->context.running_ms);
    leadership_observe(&replica->leadership);
    show_standing(replica);
    writes_abandon_if_outdated(&replica->writes);
}

Millis replica_step(Replica *replica)
{
    const Context *context = &replica->context;

    begin_step(replica);
    if (context->now_ms >= context->tick_ms) {
        tick(replica);
    }
    hellos_send(&replica->hellos, replica->staging.engine);
    advance_log(replica);
    if (context->stopped) {
        return 0;
    }
    member_requests_step(&replica->member_requests);
    vacuum_step(&replica->vacuum);
    sweeper_step(&replica->sweeper);
    checkpoints_step(&replica->checkpoints);
    if (!verdict_is_kept(&replica->verdict)) {
        checkpoint_send_step(&replica->sender);
    }
    if (context->now_ms >= replica->calls.review_ms) {
        deadlines_expire(&replica->deadlines);
    }
    verdict_step(&replica->verdict);
    rollback_step(&replica->rollback);
    stopping_step(&replica->stopping);

    Millis wake_ms = min_u64(context->wake_ms, min_u64(context->tick_ms, replica->calls.review_ms));
    return wake_ms - min_u64(wake_ms, context->now_ms);
}

/* Stopping. */

void replica_stop(Replica *replica)
{
    read_clock(replica);
    stopping_begin(&replica->stopping);
}

bool replica_has_stopped(const Replica *replica)
{
    return replica->context.stopped;
}

const Error *replica_failure(const Replica *replica)
{
    return replica->context.failure.status != STATUS_OK ? &replica->context.failure : NULL;
}

void replica_halt(Replica *replica)
{
    replica->context.stopped = true;
    atomic_store(&replica->context.halted, true);
    writes_abandon(&replica->writes);
    deadlines_expire(&replica->deadlines);
}
