/* The world as a replica sees it. The server gives it threads, sockets and clocks; the simulator
 * gives it a seed. */
#pragma once

#include "node/settings/settings.h"
#include "wal/base/bounds.h"
#include "wal/base/list.h"
#include "wal/disk.h"

/* Jobs of one lane run one at a time, in order. Lanes run beside each other. */
typedef enum Lane {
    LANE_APPEND,     /* the vote and the WAL */
    LANE_FILES,      /* short work: preparing and trimming segments, feeding followers */
    LANE_CHECKPOINT, /* long work */
    LANE_VERIFY,     /* digests and scrubbing, for which nothing else should wait */
    LANE_COUNT,
} Lane;

typedef struct Job Job;

/* Work that may block. The host runs it on its lane, and then gives it to replica_finish_job. */
struct Job {
    List queue; /* the host's to use */
    void (*run)(Job *job);
};

#define PEER_MESSAGE_BYTES_MAX (RECORD_BYTES_MAX + 8 * MIB)

typedef struct Host {
    void *context;
    Disk *disk;
    bool single_threaded;

    /* Any thread. */
    Millis (*monotonic_ms)(void *context);
    uint64_t (*monotonic_us)(void *context); /* for measurements only */
    Millis (*wall_ms)(void *context);
    uint64_t (*random)(void *context);
    void (*log)(void *context, LogLevel level, const char *line);
    uint64_t (*log_lines_dropped)(void *context); /* may be NULL */

    /* Core thread. None of these blocks or calls back. */
    void (*start_job)(void *context, Lane lane, Job *job);
    /* Keeps a connection to the peer at this address from now on; with NULL, no longer. */
    void (*route)(void *context, MemberId peer, const char *address);
    /* Copies the message. False if it certainly was not sent: no connection, or a full queue. */
    bool (*send)(void *context, MemberId peer, Bytes message);
    /* Whether a member may be given this address. May be NULL. */
    Status (*check_address)(void *context, const char *address, Error *error);
} Host;
