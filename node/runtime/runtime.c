#include "node/runtime/runtime.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"
#include "node/settings/listen_policy.h"

static Millis host_monotonic_ms(void *runtime)
{
    (void)runtime;
    return process_monotonic_ms();
}

static uint64_t host_monotonic_us(void *runtime)
{
    (void)runtime;
    return process_monotonic_us();
}

static Millis host_wall_ms(void *runtime)
{
    (void)runtime;
    return process_wall_ms();
}

static uint64_t host_random(void *runtime)
{
    (void)runtime;
    return process_random();
}

static void host_log(void *runtime, LogLevel level, const char *line)
{
    (void)runtime;
    log_write(level, "%s", line);
}

static uint64_t host_log_lines_dropped(void *runtime)
{
    (void)runtime;
    return log_dropped_lines();
}

static void host_start_job(void *runtime, Lane lane, Job *job)
{
    core_start_job(((Runtime *)runtime)->core, lane, job);
}

static void host_route(void *runtime, MemberId peer, const char *address)
{
    peers_route(((Runtime *)runtime)->peers, peer, address);
}

static bool host_send(void *runtime, MemberId peer, Bytes message)
{
    return peers_send(((Runtime *)runtime)->peers, peer, message);
}

static Status host_check_address(void *runtime, const char *address, Error *error)
{
    if (listen_policy_check_peer(((Runtime *)runtime)->configuration, address, error) !=
        STATUS_OK) {
        error->status = STATUS_BAD_REQUEST;
        return STATUS_BAD_REQUEST;
    }
    return STATUS_OK;
}

void runtime_init(Runtime *runtime, const Configuration *configuration, const PeerSelf *self)
{
    runtime->configuration = configuration;
    runtime->inbox = inbox_create();
    runtime->core = core_create(runtime->inbox);
    runtime->peers = peers_create(runtime->inbox, self, configuration->replica.heartbeat_ms);
    runtime->host = (Host){.context = runtime,
                           .monotonic_ms = host_monotonic_ms,
                           .monotonic_us = host_monotonic_us,
                           .wall_ms = host_wall_ms,
                           .random = host_random,
                           .log = host_log,
                           .log_lines_dropped = host_log_lines_dropped,
                           .start_job = host_start_job,
                           .route = host_route,
                           .send = host_send,
                           .check_address = host_check_address};
}

Status runtime_open_disk(Runtime *runtime, Error *error)
{
    return disk_open_directory(runtime->configuration->replica.data, &runtime->host.disk, error);
}

void runtime_destroy(Runtime *runtime)
{
    peers_destroy(runtime->peers);
    core_destroy(runtime->core);
    inbox_destroy(runtime->inbox);
    if (runtime->host.disk != NULL) {
        disk_close(runtime->host.disk);
    }
}
