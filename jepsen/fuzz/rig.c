#include "jepsen/fuzz/rig.h"

#include "jepsen/fuzz/target.h"
#include "node/json/json.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <stdio.h>

#define TURN_MS 5

static Rig *rig_of(void *node)
{
    return ((RigNode *)node)->rig;
}

static Millis read_ms(void *node)
{
    return rig_of(node)->now_ms;
}

static uint64_t read_us(void *node)
{
    return read_ms(node) * 1000;
}

static uint64_t draw(void *node)
{
    return ++rig_of(node)->draws * UINT64_C(0x9e3779b97f4a7c15);
}

static void log_line(void *node, LogLevel level, const char *line)
{
    (void)node;
    ASSERT(level <= LOG_LEVEL_ERROR && strlen(line) > 0);
}

static void start_job(void *node, Lane lane, Job *job)
{
    (void)lane;
    list_append(&((RigNode *)node)->jobs, &job->queue);
}

/* Messages go by id, so no address is ever dialed. */
static void route(void *node, MemberId peer, const char *address)
{
    (void)node;
    (void)peer;
    (void)address;
}

static bool send_message(void *node, MemberId peer, Bytes message)
{
    Rig *rig = rig_of(node);

    if (rig->cut || peer > rig->count) {
        return !rig->cut;
    }
    pack_bin(&rig->nodes[peer - 1].inbox, message);
    return true;
}

static void note_reply(RigNode *node, Bytes reply)
{
    Bytes name;

    target_check_value(reply);
    node->reply.size = 0;
    buffer_append(&node->reply, reply);
    node->rig->refusals += unpack_field(reply, bytes_of_string("error"), &name);
}

static void answer(Call *call, Bytes reply)
{
    RigNode *node = call->origin;

    note_reply(node, reply);
    node->calls--;
    call_free(call);
}

static void resume_later(Call *call)
{
    list_append(&((RigNode *)call->origin)->resumed, &call->queue);
}

static void resume(RigNode *node, Call *call)
{
    Buffer reply = {0};

    if (service_resume(replica_service(node->replica), call, true, &reply) == SERVED_ANSWERED) {
        answer(call, buffer_bytes(&reply));
    } else {
        replica_submit(node->replica, call);
    }
    buffer_free(&reply);
}

static void finish_work(RigNode *node)
{
    while (!list_is_empty(&node->jobs) || !list_is_empty(&node->resumed)) {
        bool is_job = !list_is_empty(&node->jobs);
        List *first = is_job ? node->jobs.next : node->resumed.next;

        list_remove(first);
        if (is_job) {
            Job *job = CONTAINER_OF(first, Job, queue);

            job->run(job);
            replica_finish_job(node->replica, job);
        } else {
            resume(node, CONTAINER_OF(first, Call, queue));
        }
    }
}

static void take_turn(RigNode *node)
{
    Bytes message;

    for (Bytes unread = buffer_bytes(&node->inbox); unpack_bytes(&unread, &message);) {
        replica_receive(node->replica, message);
    }
    node->inbox.size = 0;
    if (!node->rig->halted && !replica_has_stopped(node->replica)) {
        replica_step(node->replica);
        finish_work(node);
    }
}

void rig_run(Rig *rig, Millis duration_ms)
{
    for (Millis end_ms = rig->now_ms + duration_ms; rig->now_ms < end_ms; rig->now_ms += TURN_MS) {
        for (size_t i = 0; i < rig->count; i++) {
            take_turn(&rig->nodes[i]);
        }
    }
}

void rig_ask(RigNode *node, Bytes request)
{
    static const Listener listener = {answer, resume_later};
    Buffer reply = {0};
    Call *call = NULL;
    Served served =
        service_serve(replica_service(node->replica), &(Caller){"fuzz"}, request, &reply, &call);

    if (served == SERVED_ANSWERED) {
        note_reply(node, buffer_bytes(&reply));
    } else {
        node->calls++;
        call->listener = &listener;
        call->origin = node;
        if (served == SERVED_WAITS) {
            replica_submit(node->replica, call);
        } else {
            resume_later(call);
        }
    }
    buffer_free(&reply);
    rig_run(node->rig, (Millis)4 * TURN_MS);
}

void rig_ask_json(RigNode *node, const char *request)
{
    Buffer encoded = {0};
    Error error;

    Status status = json_to_msgpack(bytes_of_string(request), &encoded, &error);
    ASSERT(status == STATUS_OK);
    rig_ask(node, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

static void configure(ReplicaSettings *settings, MemberId id, size_t count)
{
    *settings = (ReplicaSettings){.id = id,
                                  .data = "memory",
                                  .heartbeat_ms = 20,
                                  .election_ms = 100,
                                  .disk_stall_ms = 3000,
                                  .max_memory = GIB,
                                  .segment_bytes = 32 * KIB,
                                  .checkpoint_wal_bytes = GIB,
                                  .vacuum = {.interval_ms = 5000,
                                             .retention_window_ms = 60000,
                                             .log_high_water_bytes = GIB,
                                             .max_versions_per_pass = 1000,
                                             .max_millis_per_pass = 50,
                                             .reader_timeout_ms = 60000}};
    for (Member member = {.id = 1}; member.id <= count; member.id++) {
        (void)snprintf(member.address, sizeof member.address, "tcp://127.0.0.1:%u", member.id);
        bool added = membership_put(&settings->cluster, &member);
        ASSERT(added);
    }
}

static Rig *open_rig(size_t count, const MemoryDisk *disk, bool serves_etcd)
{
    Rig *rig = NEW(Rig);
    Error error;

    rig->count = count;
    rig->now_ms = 1000;
    for (MemberId id = 1; id <= count; id++) {
        RigNode *node = &rig->nodes[id - 1];

        node->rig = rig;
        node->disk = id == 1 && disk != NULL ? memory_disk_clone(disk, id) : memory_disk_create(id);
        node->host = (Host){.context = node,
                            .disk = memory_disk_interface(node->disk),
                            .single_threaded = !serves_etcd,
                            .monotonic_ms = read_ms,
                            .monotonic_us = read_us,
                            .wall_ms = read_ms,
                            .random = draw,
                            .log = log_line,
                            .start_job = start_job,
                            .route = route,
                            .send = send_message};
        list_init(&node->jobs);
        list_init(&node->resumed);
        configure(&node->settings, id, count);
        if (serves_etcd) {
            (void)snprintf(node->settings.etcd_address, sizeof node->settings.etcd_address,
                           "127.0.0.1:3");
        }
        Status status = replica_open(&node->host, &node->settings, &node->replica, &error);
        ASSERT(status == STATUS_OK || disk != NULL);
    }
    return rig;
}

Rig *rig_open(size_t count, const MemoryDisk *disk)
{
    return open_rig(count, disk, false);
}

Rig *rig_open_for_etcd(void)
{
    return open_rig(1, NULL, true);
}

void rig_halt(Rig *rig)
{
    for (RigNode *node = rig->nodes; node < rig->nodes + rig->count && !rig->halted; node++) {
        if (node->replica != NULL) {
            replica_halt(node->replica);
            finish_work(node);
        }
    }
    rig->halted = true;
}

void rig_close(Rig *rig, MemoryDisk **kept)
{
    rig->cut = true;
    rig_halt(rig);
    for (size_t i = 0; i < rig->count; i++) {
        RigNode *node = &rig->nodes[i];

        if (node->replica != NULL) {
            replica_close(node->replica);
        }
        ASSERT(node->calls == 0);
        buffer_free(&node->reply);
        buffer_free(&node->inbox);
        if (i == 0 && kept != NULL) {
            *kept = node->disk;
        } else {
            memory_disk_free(node->disk);
        }
    }
    free(rig);
}
