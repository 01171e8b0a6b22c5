#include "node/replica/tests/fixture.h"

#include "engine/view.h"
#include "node/api/parse.h"
#include "node/json/json.h"
#include "node/replica/log/consensus.h"
#include "node/replica/task.h"
#include "wal/base/pack.h"

#include <stdio.h>

#define CLUSTER 7

static Millis read_ms(void *node)
{
    return ((Node *)node)->clock_ms;
}

static uint64_t read_us(void *node)
{
    return read_ms(node) * 1000;
}

static uint64_t draw(void *node)
{
    return ++((Node *)node)->draws;
}

static void keep_line(void *node, LogLevel level, const char *line)
{
    (void)level;
    buffer_printf(&((Node *)node)->log, "%s\n", line);
}

static void keep_job(void *node, Lane lane, Job *job)
{
    (void)lane;
    list_append(&((Node *)node)->jobs, &job->queue);
}

static bool keep_message(void *node, MemberId peer, Bytes message)
{
    (void)peer;
    pack_bin(&((Node *)node)->outbox, message);
    return true;
}

static Status refuse_batch(void *context, const Batch *batch, Error *error)
{
    (void)context, (void)batch;
    return FAIL(error, STATUS_DAMAGED, "a new directory has no WAL");
}

static void open_host(Node *node, MemberId id)
{
    node->settings = (ReplicaSettings){.id = id,
                                       .data = "memory",
                                       .solitary = true,
                                       .heartbeat_ms = ELECTION_MS / 5,
                                       .election_ms = ELECTION_MS,
                                       .disk_stall_ms = 3000,
                                       .max_memory = GIB,
                                       .segment_bytes = SEGMENT_BYTES};
    node->disk = memory_disk_create(id);
    node->clock_ms = 1000;
    node->host = (Host){node,
                        memory_disk_interface(node->disk),
                        .single_threaded = true,
                        .monotonic_ms = read_ms,
                        .monotonic_us = read_us,
                        .wall_ms = read_ms,
                        .random = draw,
                        .log = keep_line,
                        .start_job = keep_job,
                        .send = keep_message};
    list_init(&node->jobs);
    node->context.host = &node->host;
    node->context.settings = &node->settings;
    context_read_clock(&node->context);
}

static Member open_store(Node *node)
{
    StoreOptions options = {node->settings.id, 100 + node->settings.id, SEGMENT_BYTES};
    Recovery recovery = {0};
    StoreState state;
    Error error;

    assert_int_equal(store_open(node->host.disk, &options, &node->store, &state, &error),
                     STATUS_OK);
    assert_int_equal(store_recover(node->store, refuse_batch, NULL, &recovery, &error), STATUS_OK);
    node->context.incarnation = state.incarnation;
    return (Member){.id = node->settings.id, .incarnation = state.incarnation, .address = "memory"};
}

static void open_parts(Node *node, const Membership *members)
{
    Context *context = &node->context;

    node->service.clock = (Clock){node, read_ms, read_us};
    node->service.readers = readers_create(1);
    founders_choose(&node->founders, CLUSTER, members);
    assert_true(founders_take_effect(&node->founders, &node->service));
    node->raft = consensus_create_raft(context, (Vote){0}, (LogPosition){0}, members);
    contacts_init(&node->contacts, context, node->raft, &node->founders);
    leadership_init(&node->leadership, context, node->raft, &node->contacts);
    staging_init(&node->staging, context, &node->service, node->raft,
                 staging_create_engine(context), 0);
    calls_init(&node->calls, context, &node->contacts);
    raft_tick(node->raft, context->running_ms);
}

static void introduce(const Node *from, Node *to)
{
    PeerMessage hello = {PEER_HELLO, CLUSTER, from->settings.id, from->context.incarnation};

    assert_non_null(contacts_admit(&to->contacts, &hello));
}

void pair_open(Pair *pair)
{
    Membership members = {.count = 2};

    open_host(&pair->leader, 1);
    open_host(&pair->follower, 2);
    members.members[0] = open_store(&pair->leader);
    members.members[0].voter = true;
    members.members[1] = open_store(&pair->follower);
    open_parts(&pair->leader, &members);
    open_parts(&pair->follower, &members);
    introduce(&pair->leader, &pair->follower);
    introduce(&pair->follower, &pair->leader);
    pair_exchange(pair);
    node_catch_up(&pair->leader);
    node_catch_up(&pair->follower);
    assert_true(raft_state(pair->leader.raft).accepting);
    assert_int_equal(pair->follower.leadership.leader, pair->leader.context.incarnation);
}

static void close_node(Node *node)
{
    assert_true(list_is_empty(&node->jobs));
    assert_int_equal(node->context.failure.status, STATUS_OK);
    readers_destroy(node->service.readers);
    calls_close(&node->calls);
    staging_close(&node->staging);
    contacts_close(&node->contacts);
    founders_free(&node->founders);
    raft_destroy(node->raft);
    store_close(node->store);
    memory_disk_free(node->disk);
    buffer_free(&node->outbox);
    buffer_free(&node->log);
}

void pair_close(Pair *pair)
{
    close_node(&pair->leader);
    close_node(&pair->follower);
}

void pair_wait(Pair *pair, Millis duration_ms)
{
    pair->leader.clock_ms += duration_ms;
    pair->follower.clock_ms += duration_ms;
    context_read_clock(&pair->leader.context);
    context_read_clock(&pair->follower.context);
}

/* With no peer, messages are lost. False if there was nothing to do. */
static bool act(Node *node, Node *peer)
{
    RaftAction action;
    bool acted = false;

    while (raft_next_action(node->raft, &action)) {
        acted = true;
        if (action.kind == RAFT_PERSIST) {
            raft_persisted(node->raft);
        } else if (action.kind == RAFT_READ) {
            node->read = action;
        } else if (action.kind == RAFT_SEND && peer != NULL) {
            raft_receive(peer->raft, node->context.incarnation, &action.message);
        }
    }
    leadership_observe(&node->leadership);
    return acted;
}

/* Raft's clock moves a heartbeat, so that the leader sends again what was lost. */
void pair_exchange(Pair *pair)
{
    act(&pair->leader, &pair->follower);
    pair_wait(pair, pair->leader.settings.heartbeat_ms);
    raft_tick(pair->leader.raft, pair->leader.context.running_ms);
    for (bool acted = true; acted;) {
        acted = act(&pair->leader, &pair->follower);
        acted |= act(&pair->follower, &pair->leader);
    }
}

void node_sync(Node *node)
{
    act(node, NULL);
}

static Buffer encode(const char *json)
{
    Buffer encoded = {0};
    Error error;

    assert_int_equal(json_to_msgpack(bytes_of_string(json), &encoded, &error), STATUS_OK);
    return encoded;
}

CommitId pair_commit(Pair *pair, const char *request)
{
    Staging *staging = &pair->leader.staging;
    Buffer encoded = encode(request);
    size_t budget = SIZE_MAX;
    bool finished = false;
    Request *parsed;
    Error error;

    assert_int_equal(request_parse(buffer_bytes(&encoded), &parsed, &error), STATUS_OK);
    engine_begin_proposal(staging->engine, &parsed->writing.proposal, (Moment){0});
    assert_int_equal(engine_work(staging->engine, &budget, &finished, &error), STATUS_OK);
    assert_true(finished);
    assert_int_equal(engine_decision(staging->engine).status, STATUS_OK);
    staging_append(staging, engine_decision(staging->engine).record);
    call_free(&parsed->call);
    buffer_free(&encoded);
    node_sync(&pair->leader);
    assert_true(staging_publish(staging));
    return engine_published(staging->engine);
}

void node_catch_up(Node *node)
{
    size_t budget = SIZE_MAX;
    Error error;

    assert_int_equal(staging_work(&node->staging, raft_state(node->raft).last, &budget, &error),
                     STATUS_OK);
    staging_publish(&node->staging);
}

bool node_run_job(Node *node)
{
    if (list_is_empty(&node->jobs)) {
        return false;
    }
    Job *job = CONTAINER_OF(node->jobs.next, Job, queue);

    list_remove(&job->queue);
    job->run(job);
    task_finish(job);
    return true;
}

bool node_has_logged(const Node *node, const char *text)
{
    return node->log.size > 0 && memmem(node->log.data, node->log.size, text, strlen(text)) != NULL;
}

static void take_answer(Call *call, Bytes reply)
{
    Client *client = call->origin;
    Buffer json = {0};
    Error error;

    assert_int_equal(json_from_msgpack(reply, &json, &error), STATUS_OK);
    assert_in_range(json.size, 1, sizeof client->answer - 1);
    memcpy(client->answer, json.data, json.size);
    buffer_free(&json);
    call_free(call);
}

static void take_resumed(Call *call)
{
    ((Client *)call->origin)->resumed = call;
}

Request *client_send(Client *client, Node *node, const char *request)
{
    static const Listener listener = {take_answer, take_resumed};
    Buffer encoded = encode(request);
    Buffer reply = {0};
    Call *call;

    assert_int_equal(
        service_serve(&node->service, &(Caller){"test"}, buffer_bytes(&encoded), &reply, &call),
        SERVED_WAITS);
    buffer_free(&encoded);
    buffer_free(&reply);
    client->node = node;
    call->listener = &listener;
    call->origin = client;
    calls_admit(&node->calls, request_of(call));
    return request_of(call);
}

void client_finish(Client *client)
{
    Buffer reply = {0};

    assert_non_null(client->resumed);
    assert_int_equal(service_resume(&client->node->service, client->resumed, true, &reply),
                     SERVED_ANSWERED);
    take_answer(client->resumed, buffer_bytes(&reply));
    client->resumed = NULL;
    buffer_free(&reply);
}
